"""Files that are whole or absent however a run ends, and the lock on their folder."""

import errno
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from testbed.errors import InputError, TestbedError


def write_whole(path: Path, data: bytes) -> None:
    """Replace `path` in one step. The caller holds the lock, so the draft's name is free."""
    draft = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise TestbedError(
            f"cannot write {path}: {error.strerror or error}. Check the disk's free space"
        ) from None


def write_json(path: Path, value: Any, indent: int | None = None) -> None:
    """Write `value` as strict JSON, in one step."""
    write_whole(path, json.dumps(value, indent=indent, allow_nan=False).encode() + b"\n")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make `folder` and keep other runs out. The lock ends with the process, however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder} is not a folder. Give --out a folder.") from None
    except PermissionError:
        raise InputError(f"{folder} cannot be written to. Give --out another folder.") from None
    try:
        try:
            _lock(descriptor)
        except OSError as error:  # Some network file systems have no locks.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(
                    f"another run is at work in {folder}. Wait for it to end, or give --out "
                    "another folder."
                ) from None
        yield
    finally:
        os.close(descriptor)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
