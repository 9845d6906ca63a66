"""Cutting FFT windows from a capture, free of DC and of carrier and clock offsets."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbed.arrays import Complexes, Integers, Reals, phasor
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

    def drift(self, times: Reals) -> Reals:
        """Return how many samples late the clock offset makes each time."""
        return (times - self.anchor) * (-self.clock / (1 + self.clock))

    def place(self, times: Integers) -> tuple[Integers, Reals]:
        """Return the first index of the window for each time, and how late its signal still is."""
        drift = self.drift(times + self.layout.fft_size / 2)
        starts = self.origin + times + np.rint(drift).astype(np.int64)
        starts = starts.clip(self.layout.cyclic_prefix, len(self.samples) - self.layout.fft_size)
        return starts, drift - (starts - self.origin - times)

    def carrier(self, starts: Integers, length: int) -> tuple[Complexes, Complexes]:
        """Return the factors, for rows (R, 1) and columns (length,), that undo the offset."""
        step_rad = -2 * np.pi * self.cycles
        rows = phasor(step_rad * (starts - (self.origin + self.anchor)))
        return rows[:, None], phasor(step_rad * np.arange(length))

    def cut(self, starts: Integers, length: int) -> Complexes:
        """Return windows, shape (R, length), with DC, level and carrier offset removed."""
        windows = sliding_window_view(self.samples, length)[starts]
        rows, columns = self.carrier(starts, length)
        windows -= np.complex64(self.dc)
        windows *= rows * np.float32(self.scale)
        windows *= columns
        return windows

    def unstretch(self, windows: Complexes, spectra: Complexes, before: Complexes) -> None:
        """Resample `windows` and the samples `before` them to the transmitter's clock, in place.

        A Taylor series about each window's centre, with derivatives from its spectrum, holds
        even where the carriers fill the band. It is cut off where its terms pass -60 dB.
        """
        size, extra = self.layout.fft_size, before.shape[1]
        shift = (-self.clock * (np.arange(-extra, size) - (size - 1) / 2)).astype(np.float32)
        slope = (2j * np.pi / size * self.layout.bins).astype(np.complex64)
        worst_rad = abs(self.clock) * np.pi * np.abs(self.layout.used_bins).max()
        for order in range(1, 8):
            if worst_rad**order / math.factorial(order) / (2 * order + 1) < 1e-3:
                return
            derivative = scipy.fft.ifft(spectra * slope**order, overwrite_x=True)
            factor = (shift**order / math.factorial(order)).astype(np.complex64)
            before += derivative[:, size - extra :] * factor[:extra]
            derivative *= factor[extra:]
            windows += derivative


def delay_ramp(late: Reals, bins: Integers, fft_size: int) -> Complexes:
    """Return what a delay of `late` (R,) samples does to `bins`, (K,) or (R, K); shape (R, K)."""
    step_rad = (-2 * np.pi / fft_size * late).astype(np.float32)
    return phasor(step_rad[:, None] * bins.astype(np.float32))
