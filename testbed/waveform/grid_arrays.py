"""Users' grids, which are (symbols, subcarriers), ascending, with DC in column `subcarriers // 2`.

They come from files, and are kept in the descriptions that recordings store.
"""

import base64
import math
import zlib
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes
from testbed.errors import InputError, argument
from testbed.text import Settings, validate
from testbed.waveform.settings import MAX_FRAME_SAMPLES

Keys = TypeVar("Keys", bound=Settings)


def read_grid_array(path: Path, name: str | None, transposed: bool | None) -> Complexes:
    """Return an array of a .npy, .npz or MAT file as (symbols, subcarriers)."""
    from testbed.recordings.formats.matrices import read_matrix

    array = read_matrix(path, name, MAX_FRAME_SAMPLES)
    if len(bad := np.argwhere(~np.isfinite(array))):
        raise InputError(
            f"{name or path.name} holds NaN or infinity at row {bad[0, 0]}, column {bad[0, 1]}, "
            "counted from 0. Put zero where there is nothing."
        )
    return np.ascontiguousarray(array.T if transposed else array)


def centred(array: NDArray[Any], size: int) -> NDArray[Any]:
    """Return the array widened to `size` subcarriers."""
    if (width := array.shape[1]) > size:
        raise InputError(
            f"the grid has {width} subcarriers, which is more than fft_size = {size}. Correct "
            "that, or transposed: a row is a symbol unless transposed = true."
        )
    below = size // 2 - width // 2
    return np.pad(array, ((0, 0), (below, size - width - below)))


def fft_order(array: NDArray[Any]) -> NDArray[Any]:
    """Return a whole grid with DC in its first column."""
    return np.fft.ifftshift(array, axes=1)


def embedded(array: NDArray[Any]) -> dict[str, Any]:
    """Return a matrix as JSON-able values."""
    packed = zlib.compress(array.astype("<c8").tobytes(), 1)
    return {"shape": list(array.shape), "cf32_le_zlib_base64": base64.b64encode(packed).decode()}


def extracted(stored: Any, source: str) -> Complexes:
    """Return the matrix that `embedded` stored."""
    try:
        rows, columns = shape = stored["shape"]
        if min(shape) < 1 or math.prod(map(int, shape)) > MAX_FRAME_SAMPLES:
            raise ValueError(shape)
        packed = base64.b64decode(stored["cf32_le_zlib_base64"])
        raw = zlib.decompressobj().decompress(packed, 8 * rows * columns + 1)
        array = np.frombuffer(raw, "<c8").reshape(shape).astype(np.complex64)
    except (KeyError, TypeError, ValueError, OverflowError, zlib.error):
        raise damaged(source) from None
    if not np.isfinite(array).all():
        raise damaged(source)
    return array


def damaged(source: str) -> InputError:
    """Return the error for a stored description that cannot be read."""
    return InputError(f"{source} is damaged. Give it with {argument('waveform')}.")


def with_payload_key(settings: Keys, changes: dict[str, Any], name: str, table: str) -> Keys:
    """Return `settings` with another `payload`, the one key that a user's file leaves open."""
    if fixed := [key for key in changes if key.lower() != "payload"]:
        raise InputError(
            f"waveform {name} is fixed by its {table} file, so {', '.join(fixed)} cannot be "
            f"changed. Use a preset, or a waveform file with no [{table}]."
        )
    keys = settings.model_dump(exclude_none=True) | {key.lower(): changes[key] for key in changes}
    return validate(type(settings), keys, f"waveform {name}")
