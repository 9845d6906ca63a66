"""Files that are whole or absent however a run ends, and the lock on their folder."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from testbed.errors import InputError


def replace_whole(path: Path, data: bytes) -> None:
    """Replace `path` in one step, or raise OSError and leave it as it was.

    The draft's name is fixed, so only one process may be writing `path`.
    """
    draft = path.with_name(f".{path.name}.partial")
    try:
        draft.unlink(missing_ok=True)
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise


@contextmanager
def holding(descriptor: int, if_taken: str) -> Iterator[None]:
    """Lock an open file until the block or the process ends, and then close it.

    If another process holds it, raise InputError with the message `if_taken`.
    """
    try:
        try:
            _lock(descriptor)
        except OSError as error:  # Some network file systems have no locks.
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise InputError(if_taken) from None
        yield
    finally:
        os.close(descriptor)


def open_lock(folder: Path) -> int:
    """Return a descriptor of the folder's lock file, for `holding`."""
    return os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o666)


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
