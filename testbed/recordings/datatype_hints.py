"""Which type a file's bytes look like. This informs messages; it never decides how to read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.recordings.datatypes import Datatype, datatype_named
from testbed.recordings.storage import Bytes

_FLOATS = [datatype_named(name) for name in ("cf32_le", "cf32_be", "cf64_le", "cf64_be")]
_INTEGERS = [
    datatype_named(name)
    for name in ("ci16_le", "ci8", "cu8", "ci16_be", "cu16_le", "cu16_be", "ci32_le", "ci32_be")
]
_MARGIN_BITS = 0.15  # A byte; chance moves the figure by a tenth of this.


def likely_datatype(data: Bytes, assumed: Datatype | None = None) -> Datatype | None:
    """Return the type that the bytes look like, if that is clear and is not `assumed`."""
    raw = _excerpt(data)
    if len(raw) < 1024 or (assumed and assumed.kind == "f" and _are_floats(raw, assumed)):
        return None
    likely = next((datatype for datatype in _FLOATS if _are_floats(raw, datatype)), None)
    if likely is None:
        likely = min(_INTEGERS, key=lambda datatype: _bits_a_byte(raw, datatype))
        integers = assumed and assumed.kind != "f"
        rival = _bits_a_byte(raw, assumed) if assumed and integers else 8.0
        if _bits_a_byte(raw, likely) > rival - _MARGIN_BITS:
            return None
    return None if assumed and likely.part == assumed.part else likely


def cannot_be_floats(data: Bytes, assumed: Datatype) -> bool:
    """Say whether the values are so wild, both ways, that no signal could have given them."""
    size = _sizes(_excerpt(data), assumed)
    if assumed.kind != "f" or len(size) < 64:
        return False
    absurd = np.isfinite(size) & (size > 0) & ((size < 1e-25) | (size > 1e25))
    return bool(absurd.mean() > 0.25 and (~(size < 1e25)).mean() > 0.1)


def _excerpt(data: Bytes) -> NDArray[np.uint8]:
    """Return up to 16 kB from across the file, aligned for every type, without silence."""
    step = max(data.size // 8 // 16 * 16, 2048)
    spans = [
        (offset, min(2048, data.size - offset) // 16 * 16) for offset in range(0, data.size, step)
    ]
    raw = np.empty(sum(size for _, size in spans), np.uint8)
    data.fill(raw, spans)
    rows = raw.reshape(-1, 16)
    return rows[(rows != rows[:, :1]).any(axis=1)].ravel()


def _sizes(raw: NDArray[np.uint8], datatype: Datatype) -> NDArray[Any]:
    with np.errstate(all="ignore"):
        return np.abs(raw.view(datatype.part).astype(np.float64) - datatype.centre)


def _are_floats(raw: NDArray[np.uint8], datatype: Datatype) -> bool:
    """Other bytes read as floats spread over hundreds of octaves, or have nothing in I."""
    size = _sizes(raw, datatype)
    if np.mean(size[0::2] == 0) > 0.99:
        return False
    size = size[np.isfinite(size) & (size > 0)]
    if not len(size):
        return True
    if size.max() < 1e12 and np.mean(size > 1e-15) > 0.02:
        size = size[size > 1e-15]  # A filter's tail dies away through every tiny value.
    low, high = np.percentile(size, [10, 90])
    return bool(low > 1e-15 and high < 1e12 and high / low < 1e6)


def _bits_a_byte(raw: NDArray[np.uint8], datatype: Datatype) -> float:
    """Return the cost of coding each integer as its length and its digits.

    In the right type most values are short and of like length; in a wrong one they look random.
    """
    size = np.floor(_sizes(raw, datatype))
    # A narrow converter's values may stand at the top of a wider type.
    size /= max(np.gcd.reduce(size.astype(np.int64)), 1)
    lengths = np.frexp(size)[1]
    shares = np.bincount(lengths) / len(lengths)
    shares = shares[shares > 0]
    bits = np.maximum(lengths, 1).mean() - np.sum(shares * np.log2(shares))
    return float(bits) * 8 / datatype.bits
