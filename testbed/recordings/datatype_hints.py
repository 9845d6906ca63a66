"""Which type a file's bytes look like. This informs messages; it never decides how to read."""

from typing import Any, NamedTuple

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


class ByteReading(NamedTuple):
    """A type, and how many bytes come before its first whole number."""

    datatype: Datatype
    skip_bytes: int


def likely_reading(data: Bytes, assumed: Datatype | None = None) -> ByteReading | None:
    """Return how the bytes look, if no other reading comes close and it is not the `assumed`."""
    raw = _excerpt(data)
    if len(raw) < 1024 or (assumed and assumed.kind == "f" and _are_floats(raw, assumed)):
        return None
    # Small signed values of either byte order look like the top rail of a wide unsigned type.
    if any(
        _is_clipped(raw, one)
        for one in _INTEGERS
        if one.kind == "i" or one.bits == 8 or one == assumed
    ):
        return None

    def shifted(reading: ByteReading) -> NDArray[np.uint8]:
        return _excerpt(data.part(reading.skip_bytes, data.size)) if reading.skip_bytes else raw

    close = [one for one in _readings(_FLOATS) if _are_floats(shifted(one), one.datatype)]
    close = [one for one in close if one.datatype.bits == close[0].datatype.bits]
    if not close:
        costs = {one: _bits_a_byte(shifted(one), one.datatype) for one in _readings(_INTEGERS)}
        rival = _bits_a_byte(raw, assumed) if assumed and assumed.kind != "f" else 8.0
        if min(costs.values()) > rival - _MARGIN_BITS:
            return None
        close = [one for one, cost in costs.items() if cost < min(costs.values()) + _MARGIN_BITS]
    # Little-endian numbers that are a byte out of step look big-endian. Files end on a number.
    whole = [one for one in close if not (data.size - one.skip_bytes) % (one.datatype.bits // 8)]
    likely, *others = whole or close
    if not whole and (likely.skip_bytes or likely.datatype.big_endian):
        return None
    if others or (assumed and (likely.datatype.part, likely.skip_bytes) == (assumed.part, 0)):
        return None
    spare = data.size % likely.datatype.size_bytes
    return ByteReading(likely.datatype, spare if likely.skip_bytes else 0)


def _readings(datatypes: list[Datatype]) -> list[ByteReading]:
    return [
        ByteReading(datatype, skip)
        for datatype in datatypes
        for skip in range(1 if datatype.big_endian else datatype.bits // 8)
    ]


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


def _is_clipped(raw: NDArray[np.uint8], datatype: Datatype) -> bool:
    """Values piled on a rail are cheap to code in every type, and so tell none."""
    pairs, top = raw.view(datatype.part).reshape(-1, 2), np.iinfo(datatype.part).max
    on_rail, near = (pairs == top).sum(axis=0), (pairs == top - 1).sum(axis=0)
    return bool(np.all(on_rail > 8 * near + 0.02 * len(pairs)))


def _bits_a_byte(raw: NDArray[np.uint8], datatype: Datatype) -> float:
    """Return the cost of coding each integer, or its step from the last, by length and digits.

    In the right type most are short and of like length; in a wrong one they look random.
    """
    values = raw.view(datatype.part).astype(np.float64) - np.ceil(datatype.centre)
    costs = []
    for size in (np.abs(values), np.abs(values[2:] - values[:-2])):
        # A narrow converter's values may stand at the top of a wider type.
        lengths = np.frexp(size / max(np.gcd.reduce(size.astype(np.int64)), 1))[1]
        shares = np.bincount(lengths) / max(len(lengths), 1)
        shares = shares[shares > 0]
        costs.append(
            np.sum(np.maximum(lengths, 1)) / max(len(lengths), 1) - shares @ np.log2(shares)
        )
    return float(min(costs)) * 8 / datatype.bits
