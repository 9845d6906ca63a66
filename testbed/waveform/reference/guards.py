"""Where a reference's guard intervals lie, from its samples x alone.

In a cyclic prefix (CP), x[n + N] = c x[n], where N is the FFT size and c is 1, or -1 if the
subcarriers are shifted by a half. In a zero guard x[n] = 0. A filter or a window spoils the ends
of a guard but not its middle, so each guard is a dip in the logarithm of the mismatch.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.waveform.settings import MAX_FFT_SIZE

CYCLIC, SHIFTED, SILENT = 1, -1, 0
EXACT = 1e-5  # A mismatch that is only rounding.


@dataclass(frozen=True, eq=False)
class Guards:
    """The evidence for guards of one `kind`, which is c."""

    samples: Complexes
    size: int
    kind: int

    @cached_property
    def level(self) -> float:
        """The mean power of the samples, silence apart."""
        levels = power(self.samples)
        return float(levels[levels > levels.mean() / 100].mean())

    @cached_property
    def mismatch(self) -> Reals:
        """About 1 outside guards, for each sample."""
        here, later = self.samples, np.r_[self.samples, np.zeros(self.size, "c8")][self.size :]
        if self.kind == SILENT:
            return power(here) / self.level
        silent = running_mean(power(here) + power(later), 4) < 1e-3 * self.level
        return np.where(silent, 1, power(later - self.kind * here) / (2 * self.level))

    @cached_property
    def depth(self) -> Reals:
        """Zero outside guards, and about 11 in an exact one."""
        return np.maximum(-np.log(self.mismatch + EXACT) - 1, 0)

    def at(self, starts: Integers, offsets: Integers) -> Reals:
        """Return the mismatch at `offsets` from `starts`, shape (starts, offsets)."""
        return self.mismatch.take(starts[:, None] + offsets, mode="clip")

    def ends(self, width: int) -> Integers:
        """Return where the guards end, which are about `width` samples long."""
        from scipy.ndimage import maximum_filter1d

        half = max(width // 2, 2)
        # Weights that grow toward the edge, so that its place does not depend on a dip's length.
        before, after = (
            np.r_[0, running_mean(depth, half) + running_mean(depth, max(half // 4, 1))] / 2
            for depth in (self.depth, self.depth[::-1])
        )
        edge = before - after[::-1]
        peaks = np.flatnonzero(edge == maximum_filter1d(edge, 2 * (3 * self.size // 4) + 1))
        peaks = peaks[edge[peaks] > 0.5 + 1.5 / np.sqrt(half)]
        if not len(peaks):
            return peaks
        peaks = peaks[np.diff(peaks, prepend=-self.size) > self.size // 2]
        return peaks[edge[peaks] > 0.4 * np.median(edge[peaks])]

    def exact_lengths(self, ends: Integers) -> Integers:
        """Return for how many samples before each of `ends` the guard is exact."""
        inexact = np.r_[-1, np.flatnonzero(self.mismatch > EXACT)]
        return ends - 1 - inexact[np.searchsorted(inexact, ends) - 1]


def running_mean(values: Reals, width: int) -> Reals:
    """Return the mean of each value and the `width` - 1 before it."""
    sums = np.cumsum(np.r_[np.zeros(width), values])
    return (sums[width:] - sums[:-width]) / width


def likely_sizes(samples: Complexes) -> list[int]:
    """Return FFT sizes to try: lags at which many samples repeat, and spaces between silences."""
    samples = samples[-(1 << 18) :]
    lags = min(MAX_FFT_SIZE, len(samples) // 2)
    spectrum = power(scipy.fft.fft(samples, scipy.fft.next_fast_len(len(samples) + lags)))
    correlation = abs(scipy.fft.ifft(np.minimum(spectrum, 4 * spectrum.mean()))[16 : lags + 1])
    peaks = (np.argsort(-correlation)[:24] + 16).tolist()
    peaks += [1 << bits for bits in range(4, lags.bit_length())]
    counts = {}
    for lag in set(peaks):
        dips = [running_mean(Guards(samples, lag, c).depth, 4) > 3 for c in (CYCLIC, SHIFTED)]
        # A preamble's repeats make a few long dips, and prefixes make many.
        spans = [np.flatnonzero(dip) // lag for dip in dips]
        counts[lag] = max(len(np.unique(span)) * lag * (len(span) > 0) for span in spans)
    loud = np.flatnonzero(np.diff(np.r_[0, running_mean(power(samples), 3) > 0, 0]))
    bursts = np.diff(loud)[::2] - 2
    sizes = [int(np.median(bursts))] if len(bursts) > 2 else []
    sizes += sorted(counts, key=lambda lag: -counts[lag])[:3]
    return [size for size in sizes if 16 <= size <= MAX_FFT_SIZE]
