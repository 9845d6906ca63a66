"""The output folder, which keeps each finished batch so that a run can resume."""

import hashlib
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from analysis.paper.measuring import Arrays, Batch
from analysis.paper.plan import PaperPoint, Settings
from analysis.tasks.resumable import (
    check_same,
    check_unused,
    locked,
    read_manifest,
    refusal,
    write_json,
)
from testbed import __version__
from testbed.files import write_whole

FORMAT_VERSION = 1
_SETTINGS, _BATCHES = "reproduction.json", "batches"


@contextmanager
def open_folder(folder: Path, settings: Settings, frames: dict[PaperPoint, int]) -> Iterator[None]:
    """Make the folder or check that it is this run's, and keep other runs out of it meanwhile."""
    points = json.dumps([(point.stem, point.names, count) for point, count in frames.items()])
    wanted = {
        "format_version": FORMAT_VERSION,
        "release": __version__,
        **asdict(settings),
        "plan": hashlib.sha256(points.encode()).hexdigest()[:16],
    }
    _check(folder, wanted)  # Before the lock, so as to leave nothing in a folder that is not ours.
    with locked(folder):
        _check(folder, wanted)
        write_json(folder / _SETTINGS, wanted, indent=1)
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


def _path(folder: Path, batch: Batch) -> Path:
    return folder / _BATCHES / f"{batch.point.stem}-{batch.frames.start:05d}.npz"


def _check(folder: Path, wanted: dict[str, Any]) -> None:
    if not (folder / _SETTINGS).exists():
        check_unused(folder, ["[!.]*"], "reproduction")
        return
    stored = read_manifest(folder / _SETTINGS, FORMAT_VERSION)
    # Other settings make another plan too, and are the cause to name.
    own = {key: stored.get(key) for key in ("release", "plan")}
    check_same(folder, stored, wanted | own, "reproduction")
    if stored != wanted:
        raise refusal(f"{folder} was made by another version of ofdm-testbed")
