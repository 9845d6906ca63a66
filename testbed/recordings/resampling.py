"""A recording as it would be at another sample rate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Complexes
from testbed.errors import InputError
from testbed.recordings.recording import Recording, Source, checked_rate

MAX_RATIO = 1000
_BLOCK_SAMPLES = 1 << 17


def resampled(recording: Recording, rate_hz: float) -> Recording:
    """Return the recording at `rate_hz`; one that has no rate is taken to be at it already.

    Sample n lies at time n / rate_hz, with no delay. The filter is flat to 0.45 of the lower
    rate, and 75 dB down from 0.55. A NaN spreads 32 samples of the lower rate each way.
    """
    rate_hz = checked_rate(rate_hz)
    step = (recording.sample_rate_hz or rate_hz) / rate_hz
    if abs(step - 1) < 1e-12:
        return replace(recording, sample_rate_hz=rate_hz)
    if not 1 / MAX_RATIO <= step <= MAX_RATIO:
        raise InputError(
            f"{recording.path or 'the recording'} is at {recording.sample_rate_hz:.10g} Hz and "
            f"{rate_hz:.10g} Hz is needed; the limit for resampling is a ratio of {MAX_RATIO}, "
            "so check the units of both rates"
        )
    source = _Resampled(recording.source, step)
    lengths = dict(zip(recording.gaps, recording.gap_lengths, strict=False))
    gaps: dict[int, int | None] = {}
    for gap in recording.gaps:
        place, length = math.ceil(gap / step), lengths.get(gap)
        if place < source.count:
            gaps[place] = max(round(length / step), 1) if length and place not in gaps else None
    return replace(
        recording,
        source=source,
        sample_rate_hz=rate_hz,
        gaps=tuple(gaps),
        gap_lengths=tuple(gaps.values()),
        original=recording.original or recording,
    )


@dataclass(frozen=True, eq=False)
class _Resampled:
    """Sample n is `source` interpolated at n * step, whichever piece it is read in."""

    source: Source
    step: float

    @property
    def count(self) -> int:
        return math.ceil(self.source.count / self.step - 1e-6)

    def read(self, start: int, count: int) -> Complexes:
        from testbed.recordings import interpolation  # It imports numba.

        half = interpolation.half_length(self.step)
        block = math.ceil(_BLOCK_SAMPLES / max(self.step, 1))
        samples = np.empty(count, np.complex64)
        for done in range(0, count, block):
            times = np.arange(start + done, start + min(done + block, count)) * self.step
            first, stop = int(times[0]) - half + 1, int(times[-1]) + half + 1
            low, high = max(first, 0), min(stop, self.source.count)
            padded = np.zeros(stop - first, np.complex64)
            padded[low - first : high - first] = self.source.read(low, high - low)
            samples[done : done + block] = interpolation.interpolate(
                padded, first, times, self.step
            )
        return samples
