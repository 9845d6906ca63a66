"""Files that are whole or absent however a run ends, and locks that end with their process."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

from testbed.errors import InputError, TestbedError


def draft_of(path: Path) -> Path:
    """Return the hidden name under which a file is written."""
    return path.with_name(f".{path.name}.partial")


def write_whole(path: Path, data: bytes) -> Path:
    """Replace `path` in one step, or leave it as it was. Writers of one file take turns."""
    draft = draft_of(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with holding_draft(draft):
            try:
                with draft.open("wb") as file:
                    file.write(data)
                    sync(file)
                return draft.replace(path)
            except OSError:
                with suppress(OSError):
                    draft.unlink()
                raise
    except OSError as error:
        raise TestbedError(
            f"cannot write {path}: {error.strerror or error}. Check that place and the disk's "
            "free space, and run again"
        ) from None


def sync(file: BinaryIO) -> None:
    """Put what was written on the disk."""
    file.flush()
    os.fsync(file.fileno())


def holding_draft(draft: Path, if_taken: str | None = None) -> AbstractContextManager[None]:
    """As `holding`, for a file that will be renamed. Windows cannot rename one that is open."""
    return nullcontext() if sys.platform == "win32" else holding(draft, if_taken)


@contextmanager
def holding(path: Path, if_taken: str | None) -> Iterator[None]:
    """Make and lock a file. If it is held, raise InputError(`if_taken`), or else wait."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
        try:
            if _lock(descriptor, wait=if_taken is None) and _is_at(descriptor, path):
                yield
                return
            if if_taken is not None:
                raise InputError(if_taken)
        finally:
            os.close(descriptor)


def _is_at(descriptor: int, path: Path) -> bool:
    """The last holder may have renamed the file since we opened it."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _lock(descriptor: int, wait: bool) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB * (not wait))
    except OSError as error:  # Some network file systems have no locks.
        return wait or error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
