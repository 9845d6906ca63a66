"""Cutting FFT windows from a capture, free of DC and of the CFO."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import turn
from testbed.waveform.format import FrameFormat


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where one frame lies in `samples`, as far as the receiver knows so far.

    Times are in the transmitter's samples from the frame's start. At time `anchor` the SFO has had
    no effect, and the carrier's phase is zero.
    """

    layout: FrameFormat
    samples: Complexes
    origin: int  # the index in `samples` at which a window for time 0 starts
    anchor: float
    scale: float  # brings the frame to unit power
    dc: complex
    cfo_cycles: float  # CFO, in cycles a sample
    sfo: float = 0.0  # the transmitter's sample rate over ours, less one

    def place(self, times: Integers) -> tuple[Integers, Reals]:
        """Return the first index of the window for each time, and how late its signal still is."""
        size, drift = self.layout.fft_size, -self.sfo / (1 + self.sfo)
        low, high = self.layout.cyclic_prefix, len(self.samples) - size
        return _place(times, self.origin, self.anchor - size / 2, drift, low, high)

    def cut(self, starts: Integers, length: int) -> Complexes:
        """Return windows, shape (R, length), with DC, level and CFO removed."""
        zero = self.origin + self.anchor
        return _cut(
            self.samples, starts, length, complex(self.dc), self.scale, self.cfo_cycles, zero
        )

    def plain_cut(self, starts: Integers, length: int) -> Complexes:
        indices = starts[:, None] + np.arange(length)
        carrier = np.exp(-2j * np.pi * self.cfo_cycles * (indices - self.origin - self.anchor))
        return (self.samples[indices] - self.dc) * self.scale * carrier

    def carrier(self, starts: Integers) -> Complexes:
        """Return the factor by which `cut` turns each sample of FFT windows, shape (R, Nc)."""
        zero, size = self.origin + self.anchor, self.layout.fft_size
        return _cut(_ones(len(self.samples)), starts, size, 0j, 1.0, self.cfo_cycles, zero)


@lru_cache(maxsize=2)
def _ones(count: int) -> Complexes:
    return np.ones(count, np.complex64)


@kernel
def _place(
    times: Integers, origin: int, still: float, drift: float, low: int, high: int
) -> tuple[Integers, Reals]:
    starts, timing_offset = np.empty(len(times), np.int64), np.empty(len(times))
    for row in range(len(times)):
        exact = origin + times[row] + (times[row] - still) * drift
        starts[row] = min(max(round(exact), low), high)
        timing_offset[row] = exact - starts[row]
    return starts, timing_offset


@kernel
def _cut(
    samples: Complexes,
    starts: Integers,
    length: int,
    dc: complex,
    scale: float,
    cfo_cycles: float,
    zero: float,
) -> Complexes:
    columns = np.empty(length, np.complex64)
    for n in range(length):
        columns[n] = turn(np.float32(np.rint(cfo_cycles * n) - cfo_cycles * n))
    windows, offset = np.empty((len(starts), length), np.complex64), np.complex64(dc)
    for row in range(len(starts)):
        factor = np.complex64(scale * np.exp(-2j * np.pi * cfo_cycles * (starts[row] - zero)))
        window = samples[starts[row] : starts[row] + length]
        for n in range(len(window)):
            windows[row, n] = (window[n] - offset) * factor * columns[n]
    return windows


@kernel
def mean_and_spread(samples: Complexes) -> tuple[complex, float]:
    """Return the mean, and the mean power of the rest."""
    sum_i = sum_q = total = np.float64(0)
    for n in range(len(samples)):
        i, q = np.float64(samples[n].real), np.float64(samples[n].imag)
        sum_i += i
        sum_q += q
        total += i * i + q * q
    mean = complex(sum_i, sum_q) / len(samples)
    level = float(total) / len(samples)
    return mean, max(level - abs(mean) ** 2, 1e-14 * level, 1e-70)
