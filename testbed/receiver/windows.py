"""Cutting FFT windows from a capture, free of DC and of carrier and clock offsets."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals
from testbed.jit import kernel
from testbed.receiver.turns import turn
from testbed.waveform.format import FrameFormat


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where one frame lies in `samples`, as far as the receiver knows so far.

    Times are in the transmitter's samples from the frame's start. At time `anchor` the clock
    offset has had no effect, and the carrier's phase is zero.
    """

    layout: FrameFormat
    samples: Complexes
    origin: int  # the index in `samples` at which a window for time 0 starts
    anchor: float
    scale: float  # brings the frame to unit power
    dc: complex
    cycles: float  # carrier offset, in cycles a sample
    clock: float = 0.0  # the transmitter's sample rate over ours, less one

    def place(self, times: Integers) -> tuple[Integers, Reals]:
        """Return the first index of the window for each time, and how late its signal still is."""
        size = self.layout.fft_size
        drift = (times + (size / 2 - self.anchor)) * (-self.clock / (1 + self.clock))
        exact = drift + (times + self.origin)
        inside = np.minimum(np.maximum(exact, self.layout.cyclic_prefix), len(self.samples) - size)
        starts = np.rint(inside).astype(np.int64)
        return starts, exact - starts

    def cut(self, starts: Integers, length: int) -> Complexes:
        """Return windows, shape (R, length), with DC, level and carrier offset removed."""
        zero = self.origin + self.anchor
        return _cut(self.samples, starts, length, complex(self.dc), self.scale, self.cycles, zero)

    def plain_cut(self, starts: Integers, length: int) -> Complexes:
        indices = starts[:, None] + np.arange(length)
        carrier = np.exp(-2j * np.pi * self.cycles * (indices - self.origin - self.anchor))
        return (self.samples[indices] - self.dc) * self.scale * carrier

    def carrier(self, starts: Integers) -> Complexes:
        """Return the factor by which `cut` turns each sample of FFT windows, shape (R, Nc)."""
        zero, size = self.origin + self.anchor, self.layout.fft_size
        return _cut(_ones(len(self.samples)), starts, size, 0j, 1.0, self.cycles, zero)

    def unstretch(self, windows: Complexes, spectra: Complexes, before: Complexes) -> None:
        """Resample `windows` and the samples `before` them to the transmitter's clock, in place.

        A Taylor series about each window's centre, with derivatives from its spectrum, holds
        even where the carriers fill the band. It is cut off where its terms pass -60 dB.
        """
        used = self.layout.used_bins
        worst_rad = abs(self.clock) * math.pi * max(-int(used[0]), int(used[-1]))
        for order in range(1, 8):
            if worst_rad**order / math.factorial(order) / (2 * order + 1) < 1e-3:
                return
            slopes, offsets = _taylor_term(self.layout, order)
            derivative = scipy.fft.ifft(spectra * slopes, overwrite_x=True)
            _add_term(windows, before, derivative, offsets * np.float32(self.clock**order))


@lru_cache(maxsize=2)
def _ones(count: int) -> Complexes:
    return np.ones(count, np.complex64)


@lru_cache(maxsize=16)
def _taylor_term(layout: FrameFormat, order: int) -> tuple[Complexes, Reals]:
    """Return the factors that differentiate a spectrum, and those of the prefix and the window."""
    size = layout.fft_size
    offsets = (size - 1) / 2 - np.arange(-layout.cyclic_prefix, size)
    slopes = (2j * np.pi / size * layout.bins) ** order
    return slopes.astype(np.complex64), (offsets**order / math.factorial(order)).astype(np.float32)


@kernel
def _add_term(windows: Complexes, before: Complexes, derivative: Complexes, factors: Reals) -> None:
    size, extra = windows.shape[1], before.shape[1]
    own, early = factors[-size:], factors[len(factors) - size - extra :]
    for row in range(len(windows)):
        for n in range(size):
            windows[row, n] += derivative[row, n] * own[n]
        for n in range(extra):
            before[row, n] += derivative[row, size - extra + n] * early[n]


@kernel
def _cut(
    samples: Complexes,
    starts: Integers,
    length: int,
    dc: complex,
    scale: float,
    cycles: float,
    zero: float,
) -> Complexes:
    columns = np.empty(length, np.complex64)
    for n in range(length):
        columns[n] = turn(np.float32(np.rint(cycles * n) - cycles * n))
    windows, offset = np.empty((len(starts), length), np.complex64), np.complex64(dc)
    for row in range(len(starts)):
        factor = np.complex64(scale * np.exp(-2j * np.pi * cycles * (starts[row] - zero)))
        window = samples[starts[row] : starts[row] + length]
        for n in range(len(window)):
            windows[row, n] = (window[n] - offset) * factor * columns[n]
    return windows


@kernel
def mean_and_spread(samples: Complexes) -> tuple[complex, float]:
    """Return the mean, and the mean power of the rest."""
    sum_i = sum_q = total = 0.0
    for n in range(len(samples)):
        i, q = np.float64(samples[n].real), np.float64(samples[n].imag)
        sum_i += i
        sum_q += q
        total += i * i + q * q
    mean = complex(sum_i, sum_q) / len(samples)
    total /= len(samples)
    return mean, max(total - abs(mean) ** 2, 1e-14 * total, 1e-70)
