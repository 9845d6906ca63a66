"""The output folder, which keeps each finished batch so that a run can resume."""

import hashlib
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from analysis.paper.measuring import Arrays, Batch
from analysis.paper.plan import Point, Settings
from analysis.storage import holding, open_lock, replace_whole
from testbed.errors import InputError
from testbed.text import read_json

FORMAT_VERSION = 1
_SETTINGS, _BATCHES = "reproduction.json", "batches"


@contextmanager
def open_folder(folder: Path, settings: Settings, frames: dict[Point, int]) -> Iterator[None]:
    """Make the folder or check that it is this run's, and keep other runs out of it meanwhile."""
    points = json.dumps([(point.stem, point.names, count) for point, count in frames.items()])
    wanted = {
        "format_version": FORMAT_VERSION,
        "release": version("ofdm-testbed"),
        **asdict(settings),
        "plan": hashlib.sha256(points.encode()).hexdigest()[:16],
    }
    _check(folder, wanted)  # Before the lock, so as to leave nothing in a folder that is not ours.
    folder.mkdir(parents=True, exist_ok=True)
    taken = f"another run is using {folder}. Wait for it, or give --out another folder."
    with holding(open_lock(folder), taken):
        _check(folder, wanted)
        if not (folder / _SETTINGS).exists():
            write_whole(folder / _SETTINGS, json.dumps(wanted, indent=1).encode())
        (folder / _BATCHES).mkdir(exist_ok=True)
        yield


def save_batch(folder: Path, batch: Batch, arrays: Arrays) -> None:
    """Keep a finished batch."""
    content = io.BytesIO()
    named: dict[str, Any] = arrays
    np.savez(content, **named)
    write_whole(_path(folder, batch), content.getvalue())


def load_batch(folder: Path, batch: Batch) -> Arrays | None:
    """Return a kept batch, or None if it is missing or fails its checksums."""
    try:
        with np.load(io.BytesIO(_path(folder, batch).read_bytes())) as stored:
            arrays = dict(stored)
    except Exception:  # Damage shows as many kinds of error, and simulating again mends them all.
        return None
    lengths = {len(array) for array in arrays.values()}
    return arrays if lengths == {len(batch.frames)} else None


def write_whole(path: Path, content: bytes) -> None:
    """Write a file, or leave it as it was, however the process ends."""
    try:
        replace_whole(path, content)
    except OSError as error:
        remedy = "Mend that, and the same command resumes."
        raise OSError(error.errno, f"{error.strerror}. {remedy}", str(path)) from None


def _path(folder: Path, batch: Batch) -> Path:
    return folder / _BATCHES / f"{batch.point.stem}-{batch.frames.start:05d}.npz"


def _check(folder: Path, wanted: dict[str, Any]) -> None:
    remedy = "Give --out another folder"
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if not (folder / _SETTINGS).exists():
        if any(not entry.name.startswith(".") for entry in folder.glob("*")):
            raise InputError(f"{folder} holds files that `reproduce` did not make. {remedy}.")
        return
    try:
        stored = read_json(folder / _SETTINGS)
    except InputError:
        stored = None
    if not isinstance(stored, dict) or "format_version" not in stored:
        raise InputError(f"{folder / _SETTINGS} is damaged. {remedy}, or delete this one.")
    changed = [key for key in wanted if stored.get(key) != wanted[key]]
    if changed == ["plan"] or {"format_version", "release"} & set(changed):
        raise InputError(
            f"{folder} was made by another version of ofdm-testbed. {remedy}, or delete this one."
        )
    if changed:
        before, now = (
            ", ".join(_setting(key, values.get(key)) for key in changed if key != "plan")
            for values in (stored, wanted)
        )
        raise InputError(
            f"{folder} was made with other settings: {before}, where this run has {now}. "
            f"{remedy}, or repeat those settings to resume."
        )


def _setting(key: str, value: Any) -> str:
    if key == "full":
        return "--full" if value else "--quick"
    option = f"--{key.replace('_', '-')}"
    return f"no {option}" if value is None else f"{option} {value}"
