"""Cutting FFT windows from a capture, free of DC and of the CFO."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.batches import FrameBatch, PerFrame, column, stacked
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import rotation, turn
from testbed.waveform.format import FrameFormat


@dataclass(frozen=True, eq=False)
class Alignment(FrameBatch):
    """Where a frame lies in `samples`, or each of a batch, as far as the receiver knows so far.

    Times are in the transmitter's samples from the frame's start. At time `anchor` the SFO has had
    no effect, and the carrier's phase is zero.
    """

    layout: FrameFormat
    samples: Complexes  # (..., N)
    origin: PerFrame  # the index in `samples` at which a window for time 0 starts
    anchor: float
    scale: PerFrame  # brings the frame to unit power
    dc: PerFrame
    cfo_cycles: PerFrame  # CFO, in cycles a sample
    sfo: PerFrame = 0.0  # the transmitter's sample rate over ours, less one
    advance: PerFrame = 0  # samples by which the windows start inside the cyclic prefix (CP)

    def each(self) -> list["Alignment"]:
        """Return the frames of a batch."""
        numbers = (self.origin, self.scale, self.dc, self.cfo_cycles, self.sfo, self.advance)
        return [
            Alignment(self.layout, samples, origin, self.anchor, *rest)
            for samples, origin, *rest in zip(
                self.samples, *(one.tolist() for one in numbers), strict=True
            )
        ]

    @staticmethod
    def of(frames: Sequence["Alignment"]) -> "Alignment":
        """Return the batch of `frames`, which share their layout and anchor."""
        names = "origin", "scale", "dc", "cfo_cycles", "sfo", "advance"
        numbers: Any = {name: np.array([getattr(one, name) for one in frames]) for name in names}
        return replace(frames[0], samples=stacked([one.samples for one in frames]), **numbers)

    def place(self, times: Integers) -> tuple[Integers, Reals]:
        """Return the first index of the window for each time, and how late its signal still is."""
        size, drift = self.layout.fft_size, column(-self.sfo / (1 + self.sfo))
        exact = column(self.origin) + times + (times - (self.anchor - size / 2)) * drift
        low, high = self.layout.cyclic_prefix, self.samples.shape[-1] - size
        starts = np.minimum(np.maximum(np.rint(exact), low), high)
        return starts.astype(np.int64), exact - starts

    def cut(self, starts: Integers, length: int) -> Complexes:
        """Return windows (..., R, length) at `starts` (..., R), with DC, level and CFO removed."""
        terms = self.dc.real, self.dc.imag, self.scale, self.cfo_cycles, self.origin + self.anchor
        windows = _cut(
            self.samples.reshape(-1, self.samples.shape[-1]),
            starts.reshape(math.prod(starts.shape[:-1]), starts.shape[-1]),
            length,
            np.array(terms, float).reshape(5, -1),
        )
        return windows.reshape(*starts.shape, length)

    def plain_cut(self, starts: Integers, length: int) -> Complexes:
        indices = starts[:, None] + np.arange(length)
        carrier = np.exp(-2j * np.pi * self.cfo_cycles * (indices - self.origin - self.anchor))
        return (self.samples[indices] - self.dc) * self.scale * carrier

    def carrier(self, starts: Integers) -> Complexes:
        """Return the factor by which `cut` turns each sample of FFT windows, (..., R, Nc)."""
        size = self.layout.fft_size
        ages = (starts - column(self.origin + self.anchor))[..., None] + np.arange(size)
        phase_rad = ages * column(-2 * np.pi * self.cfo_cycles, 2)
        return rotation(phase_rad.reshape(-1, size)).reshape(ages.shape)


@kernel
def _cut(samples: Complexes, starts: Integers, length: int, terms: Reals) -> Complexes:
    columns = np.empty(length, np.complex64)
    windows = np.empty((len(starts), starts.shape[1], length), np.complex64)
    for frame in range(len(starts)):
        dc, scale = np.complex64(complex(terms[0, frame], terms[1, frame])), terms[2, frame]
        cfo_cycles, zero = terms[3, frame], terms[4, frame]
        for n in range(length):
            columns[n] = turn(np.float32(np.rint(cfo_cycles * n) - cfo_cycles * n))
        for row in range(starts.shape[1]):
            start = starts[frame, row]
            cycles = cfo_cycles * (start - zero)
            factor = np.complex64(scale * turn(np.float32(np.rint(cycles) - cycles)))
            window = samples[frame, start : start + length]
            for n in range(len(window)):
                windows[frame, row, n] = (window[n] - dc) * factor * columns[n]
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
