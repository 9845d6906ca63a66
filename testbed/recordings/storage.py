"""Bytes that are read by position: part of a file, or what a compressed file unpacks to."""

import functools
import io
import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, TestbedError
from testbed.text import open_input

PIECE_BYTES = 1 << 20
# Samples never compress a hundredfold; a file that does so may unpack to this much and no more.
MAX_EXPANSION = 100
ALWAYS_UNPACKED_BYTES = 256 << 20


@dataclass(frozen=True)
class _Recipe:
    """How to unpack a file: `produce(*arguments)` yields the bytes."""

    produce: Callable[..., Iterable[bytes]]
    arguments: tuple[Any, ...]
    path: Path
    stamp: tuple[int, ...]


@dataclass(frozen=True)
class Bytes:
    """`size` bytes from `offset` in the file at `path`, or in what `recipe` unpacks from it."""

    path: Path
    offset: int
    size: int
    recipe: _Recipe | None = None

    def part(self, offset: int, size: int) -> "Bytes":
        """Return some of the bytes, unread; fewer than `size` at the end."""
        offset = min(offset, self.size)
        return replace(self, offset=self.offset + offset, size=min(size, self.size - offset))

    def read(self, offset: int, size: int) -> bytes:
        """Return up to `size` bytes."""
        part = self.part(offset, size)
        buffer = np.empty(part.size, np.uint8)
        part.fill(buffer, [(0, part.size)])
        return buffer.tobytes()

    def pieces(self) -> Iterator[bytes]:
        """Yield all the bytes, a piece at a time."""
        return (self.read(offset, PIECE_BYTES) for offset in range(0, self.size, PIECE_BYTES))

    def open(self) -> BinaryIO:
        """Return the bytes as a buffered file."""
        return io.BufferedReader(_Stream(self), 1 << 16)

    def fill(self, buffer: NDArray[np.uint8], spans: Iterable[tuple[int, int]]) -> None:
        """Fill `buffer` with the spans (offset, size), one after another."""
        view, done = buffer.data, 0
        if self.recipe:
            for offset, size in spans:
                done += _spool(self.recipe).read_into(
                    view[done : done + size], self.offset + offset
                )
        else:
            with open_input(self.path) as file:
                for offset, size in spans:
                    file.seek(self.offset + offset)
                    done += file.readinto(view[done : done + size])  # type: ignore[attr-defined]
        if done != len(buffer):
            raise InputError(f"{self.path} has become shorter since it was opened; try again")


class _Stream(io.RawIOBase):
    def __init__(self, data: Bytes) -> None:
        self.data, self.position = data, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.data.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        piece = self.data.read(self.position, len(buffer))
        buffer[: len(piece)] = piece
        self.position += len(piece)
        return len(piece)


def file_bytes(path: Path) -> Bytes:
    """Return the bytes of a file, unread."""
    with open_input(path) as file:
        return Bytes(path.absolute(), 0, file.seek(0, os.SEEK_END))


def unpacked(
    path: Path, produce: Callable[..., Iterable[bytes]], *arguments: Any, size: int | None = None
) -> Bytes:
    """Return what `produce(*arguments)` makes of the file at `path`.

    The bytes wait in a nameless temporary file, which each process makes once for itself.
    If their `size` is known, that is put off until they are read.
    """
    recipe = _Recipe(produce, arguments, path.absolute(), _stamp(path))
    return Bytes(recipe.path, 0, _spool(recipe).size if size is None else size, recipe)


def most_unpacked_bytes(path: Path) -> int:
    """Return how much a file may unpack to."""
    return max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * path.stat().st_size)


def check_unpacked_size(path: Path, size_bytes: int) -> None:
    """Refuse a file that unpacks, or claims to unpack, to absurdly more than its own size."""
    if size_bytes > most_unpacked_bytes(path):
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_EXPANSION} times its size; "
            "if it really holds samples, save it without compression"
        )


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


class _Spool:
    def __init__(self, recipe: _Recipe) -> None:
        if _stamp(recipe.path)[:2] != recipe.stamp[:2]:
            raise InputError(f"{recipe.path} has changed since it was opened; try again")
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - lives as long as self
        weakref.finalize(self, self.file.close)
        self.lock = threading.Lock()
        self.size = 0
        for piece in recipe.produce(*recipe.arguments):
            self.size += len(piece)
            check_unpacked_size(recipe.path, self.size)
            try:
                while piece:
                    piece = piece[self.file.write(piece) :]
            except OSError as error:
                raise TestbedError(
                    f"cannot unpack {recipe.path} in {tempfile.gettempdir()}: {error.strerror}; "
                    "make room, or set TMPDIR to another folder"
                ) from None

    def read_into(self, view: memoryview, offset: int) -> int:
        if not hasattr(os, "preadv"):
            with self.lock:
                self.file.seek(offset)
                return self.file.readinto(view) or 0
        # Forked workers share the file's position, so it must not be used.
        done = 0
        while count := os.preadv(self.file.fileno(), [view[done:][: 1 << 30]], offset + done):
            done += count
        return done


_spool = functools.lru_cache(maxsize=4)(_Spool)
