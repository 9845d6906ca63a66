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
        hush = running_mean(np.r_[power(here) + power(later), 0, 0, 0], 4) < 1e-3 * self.level
        silent = hush[:-3] | hush[3:]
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
        if self.kind != SILENT:  # The edge of a long silence may match too.
            body = self.samples.take(peaks[:, None] + np.arange(0, self.size, 2), mode="clip")
            peaks = peaks[np.median(power(body), axis=1) > self.level / 100]
        if not len(peaks):
            return peaks
        peaks = peaks[np.diff(peaks, prepend=-self.size) > self.size // 2]
        peaks = peaks[edge[peaks] > 0.4 * np.median(edge[peaks])]
        # A sample beside an exact guard may match fairly well by chance.
        back = np.argmax(self.at(peaks, -np.arange(1, 5)) < EXACT, axis=1)
        peaks = peaks - back * (self.exact_lengths(peaks - back) >= 3)
        if self.kind == SILENT or not len(peaks):
            return peaks
        # A body that begins with a zero matches the silence after it.
        lengths, is_zero = (
            self.exact_lengths(peaks),
            power(self.samples[peaks - 1]) < EXACT * self.level,
        )
        return peaks - (is_zero & (lengths == np.median(lengths) + 1) & (lengths > 3))

    def dips(self, start: int = 0) -> int:
        """Return in how many stretches of an FFT's length there is a dip, from `start` on."""
        deep = running_mean(self.depth[start:], max(self.size // 24, 4)) > 2.5
        return len(np.unique(np.flatnonzero(deep) // self.size))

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
    samples = samples[: 1 << 17]
    lags = min(MAX_FFT_SIZE, len(samples) // 2)
    spectrum = power(scipy.fft.fft(samples, scipy.fft.next_fast_len(len(samples) + lags)))
    correlation = abs(scipy.fft.ifft(np.minimum(spectrum, 4 * spectrum.mean()))[16 : lags + 1])
    peaks = (np.argsort(-correlation)[:8] + 16).tolist()
    peaks += [1 << bits for bits in range(4, lags.bit_length())]
    # A preamble's repeats make a few long dips, and prefixes make them all along.
    counts = {
        lag: lag * (max(Guards(samples, lag, c).dips() for c in (CYCLIC, SHIFTED)) - 1)
        for lag in set(peaks)
    }
    hushed = running_mean(power(samples), 4) < 1e-3 * power(samples).mean()
    bursts = np.diff(np.flatnonzero(np.diff(np.r_[0, ~hushed, 0])))[::2] - 3
    sizes = []
    if len(long := bursts[bursts >= 16]) > 2:  # A filter lengthens each burst a little.
        burst = int(np.median(long))
        nearest = 1 << round(np.log2(burst))
        sizes = [nearest] * (abs(burst / nearest - 1) < 0.1) + [burst]
    sizes += sorted(counts, key=lambda lag: -counts[lag])[:3]
    return [size for size in dict.fromkeys(sizes) if 16 <= size <= MAX_FFT_SIZE]
