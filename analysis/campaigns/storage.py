"""Writing and locking a campaign's folder, with the errors that its user should see."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from analysis.storage import holding, open_lock, replace_whole
from testbed.errors import InputError, TestbedError


def write_whole(path: Path, data: bytes) -> None:
    """Replace `path` in one step. The caller holds the lock, so the draft's name is free."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_whole(path, data)
    except OSError as error:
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
        descriptor = open_lock(folder)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder} is not a folder. Give --out a folder.") from None
    except PermissionError:
        raise InputError(f"{folder} cannot be written to. Give --out another folder.") from None
    taken = f"another run is at work in {folder}. Wait for it to end, or give --out another folder."
    with holding(descriptor, taken):
        yield
