"""A recording as it would be at another sample rate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Complexes
from testbed.errors import InputError
from testbed.recordings.opening import CaptureLike, as_recording
from testbed.recordings.recording import Recording, SampleSource, checked_rate

MAX_RATIO = 1000
_BLOCK_SAMPLES = 1 << 17


def resampled(recording: CaptureLike, rate_hz: float) -> Recording:
    """Return the recording at `rate_hz`; one that has no rate is taken to be at it already.

    Sample n lies at time n / rate_hz, with no delay. The filter is flat to 0.45 of the lower
    rate, and 75 dB down from 0.55. A NaN spreads 32 samples of the lower rate each way.
    """
    recording, rate_hz = as_recording(recording), checked_rate(rate_hz)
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

    source: SampleSource
    step: float

    @property
    def count(self) -> int:
        return math.ceil(self.source.count / self.step - 1e-6)

    def read(self, start: int, count: int) -> Complexes:
        from testbed.dsp.interpolation import KaiserSinc  # It imports numba.

        # Straight lines between 256 rows err by less than -90 dB.
        sinc = KaiserSinc(32, 8.0, 256, blend=True, width=max(self.step, 1))
        block, samples = math.ceil(_BLOCK_SAMPLES / sinc.width), np.empty(count, np.complex64)
        for done in range(0, count, block):
            outputs = range(start, start + count)[done : done + block]
            first = int(outputs[0] * self.step) - sinc.reach + 1
            stop = int(outputs[-1] * self.step) + sinc.reach + 1
            low, high = max(first, 0), min(stop, self.source.count)
            padded = np.zeros(stop - first, np.complex64)
            padded[low - first : high - first] = self.source.read(low, high - low)
            samples[done : done + block] = sinc.interpolate(padded, first, 0, self.step, outputs)
        return samples
