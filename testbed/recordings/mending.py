"""Faults of storage that would pass for a bad link: a sign that wraps, and filler at either end."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from testbed.arrays import Complexes, Flags, Reals, power
from testbed.errors import argument
from testbed.recordings.formats.request import Request
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Stored
from testbed.recordings.views import Blanked, glance

_SHORTEST_FILLER = 16
_FILLER_OVER_RMS = 3


def unwrapped(request: Request, recording: Recording, source: Stored) -> Recording:
    """Put right two's complement that was stored as unsigned, or offset binary as signed.

    Integers of b bits lie on a circle of 2^b. Either mistake cuts it through the signal's middle
    and not opposite, so that small values are read as the largest.
    """
    datatype = source.datatype
    samples = glance(source.recoded(centre=0, full_scale=1))
    values = samples[np.isfinite(samples)].view(np.float32).astype(np.float64)
    if len(values) < 256 or not datatype.is_complex or np.any(values % 1):
        return recording
    is_signed = bool(values.min() < 0)
    bits = (int(max(values.max(), -values.min(), 2)) - 1).bit_length() + is_signed
    span, lowest = 2**bits, -(2 ** (bits - 1)) * is_signed
    if not 8 <= bits <= 32 or not _wraps(values - lowest, span):
        return recording
    # The value that was lowest becomes zero. An unsigned type's zero is half a step below it.
    is_whole_type = datatype.kind != "f" and bits == datatype.bits
    centre = lowest - 0.5 * (is_signed and is_whole_type)
    source = source.recoded(wrap=(lowest + span // 2, span), centre=centre)
    meant = "offset binary stored as signed" if is_signed else "two's complement stored as unsigned"
    text = f"the sign of its values wraps: they are {bits}-bit {meant}, and were put right"
    if not is_whole_type:
        request.warn(text)
        return replace(recording, source=source, type_doubt=None)
    name = replace(datatype, kind="u" if is_signed else "i").name
    if name not in (recording.type_doubt or name):  # The type is wrong in another way.
        return recording
    is_bare = recording.container in ("bare", "gqrx")
    request.warn(text + f"; they look like {name}, so try {argument('format', name)}" * is_bare)
    return replace(recording, source=source, datatype=name, type_doubt=None)


def _wraps(values: Reals, span: int) -> bool:
    """Say whether values in [0, span], I and Q in turn, are one smooth heap about 0 = span."""
    turned = values - span * (values >= span / 2)
    # Clipping also crowds the two ends, but only the ends themselves.
    inner = (values > values.min()) & (values < values.max())
    if inner.sum() < 64 or not 0.05 < np.mean(turned[inner] < 0) < 0.95:
        return False
    rms = np.sqrt(np.mean(turned[inner] ** 2))
    steps = [np.abs(one[2:] - one[:-2]).mean() for one in (turned, values)]
    # Unwrapping a sine of full scale leaves 0.67 of its spread, and makes its steps no smaller.
    is_narrower = rms < 0.6 * np.std(values[inner]) and steps[0] < 0.7 * steps[1]
    return bool(is_narrower and np.mean(np.abs(turned) <= 0.1 * rms) > 0.03)


def without_filler(request: Request, source: Stored) -> Stored:
    """Blank a run of one value at either end that lies far from the signal."""
    if source.count < 16 * _SHORTEST_FILLER:
        return source
    seen, lengths = glance(source), []
    ends = [source.read(start, _SHORTEST_FILLER) for start in (0, source.count - _SHORTEST_FILLER)]
    values = [end[0] if (end == end[0]).all() else np.nan for end in ends]
    rest = seen[np.isfinite(seen) & ~np.isin(seen, values)].astype(np.complex128)
    if len(rest) < 64:
        return source
    mean, spread = rest.mean(), power(rest - rest.mean()).mean()
    has_rails = source.datatype.kind != "f" and np.mean(np.abs(rest.real) > 0.99) < 0.01
    for value, backward in zip(values, (False, True), strict=True):
        # A signal may be so strong that even a corner of the converter's range is not far.
        is_corner = has_rails and 0.99 < abs(value.real) == abs(value.imag) <= 1
        is_filler = np.isfinite(value) and (
            is_corner or abs(value - mean) ** 2 > _FILLER_OVER_RMS**2 * spread > 0
        )
        lengths.append(run_length(source, partial(np.equal, value), backward) if is_filler else 0)
    level = complex(mean) if abs(mean) ** 2 > spread else 0  # Offset binary is silent at its mean.
    return blanked(request, source, lengths[0], lengths[1], level)


def run_length(source: Stored, is_filler: Callable[[Complexes], Flags], backward: bool) -> int:
    """Return how many samples at the start, or `backward` from the end, are filler."""
    step = 1 << 16
    for done in range(0, source.count, step):
        count = min(step, source.count - done)
        flags = is_filler(source.read(source.count - done - count if backward else done, count))
        if not flags.all():
            return done + int(np.argmin(flags[::-1] if backward else flags))
    return source.count


def blanked(request: Request, source: Stored, first: int, last: int, level: complex = 0) -> Stored:
    """Return the source with silence in place of its `first` and `last` so many samples."""
    for end, count in (("begins", first), ("ends", last)):
        if count:
            request.warn(
                f"it {end} with {count:,} sample{'s' * (count > 1)} of filler, which "
                f"{'are' if count > 1 else 'is'} read as silence"
            )
    return Blanked(source, range(first, source.count - last), level) if first or last else source
