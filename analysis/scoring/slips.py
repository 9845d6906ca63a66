"""Evidence that samples are missing: what was sent is there, but at another time.

A stretch of the capture is correlated with the frame sent, at every lag. That is done in short
chunks whose evidence is added, so that neither phase noise nor a change of gain spoils it. A chunk
of n independent samples with correlation rho has the evidence -n ln(1 - rho^2), which on any other
signal is exponential with mean 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Flags, Integers, Reals, power
from testbed.receiver import Symbols
from testbed.waveform import Waveform

_CHUNK, _CHUNKS = 32, 16
_SURE = 12  # Chance passes with a probability of exp(-12) over all lags.
_FLAT = 24  # Samples in a row.


@dataclass(frozen=True, eq=False)
class Slips:
    """Where in the frame sent each stretch of a received frame's data symbols belongs."""

    symbols: Symbols
    waveform: Waveform

    def evidence(self, rows: Integers, last: int | None = None) -> Reals:
        """Return the evidence at each lag for the windows of `rows`, or their `last` samples.

        It is zero where chance could give as much. Lag 0 is where they should be.
        """
        layout, size = self.symbols.layout, self.symbols.layout.fft_size
        length = min(_CHUNK, size)
        firsts = np.arange(size - length, size - min(last or size, size) - 1, -length)
        every = [(row, first) for row in rows.tolist() for first in firsts.tolist()]
        chosen = every[:: math.ceil(len(every) / _CHUNKS)]
        spectrum, levels = self._sent
        total = np.zeros(len(spectrum))
        for row, first in chosen:
            chunk = self.symbols.observation.samples[row, first : first + length]
            matched = scipy.fft.ifft(spectrum * scipy.fft.fft(chunk, len(spectrum)).conj())
            likeness = power(matched) / (levels * power(chunk).sum() + 1e-30)
            surprise = -np.log(np.maximum(1 - likeness, 1e-2)) * (length * layout.occupancy - 1)
            total += np.roll(surprise, -int(layout.body_starts[layout.data_rows[row]]) - first)
        excess = np.maximum(total / len(chosen), 1)  # Chernoff's bound on a sum of exponentials.
        chance = len(chosen) * (excess - 1 - np.log(excess))
        return np.where(chance > _SURE + math.log(len(total)), total, 0)

    def verdict(self, rows: Integers, last: int | None = None) -> str:
        """Say whether the signal in those windows is "in place", "elsewhere" or "absent"."""
        found = self.evidence(rows, last)
        if not found.any():
            return "absent"
        return "in place" if found[0] > 0.5 * found.max() else "elsewhere"

    @cached_property
    def _sent(self) -> tuple[Complexes, Reals]:
        """The spectrum of the looping frame as the windows see it, and its energy in each chunk."""
        layout, length = self.symbols.layout, min(_CHUNK, self.symbols.layout.fft_size)
        frame = layout.shifted(self.waveform.samples, -1)
        taps = np.zeros(len(frame), np.complex64)
        taps[layout.bins] = scipy.fft.ifft(mean_response(self.symbols))
        spectrum = scipy.fft.fft(frame) * scipy.fft.fft(taps)
        sums = np.cumsum(np.r_[0, np.tile(power(scipy.fft.ifft(spectrum)), 2)], dtype=float)
        levels = sums[length:][: len(frame)] - sums[: len(frame)]
        return spectrum, np.maximum(levels, 0.05 * levels.mean())


def mean_response(symbols: Symbols) -> Complexes:
    """Return the frame's channel without its changes, shape (Nc,)."""
    if symbols.response.ndim == 1 or (mean := symbols.observation.channel) is None:
        return symbols.response.reshape(-1, symbols.layout.fft_size)[-1]
    response = np.zeros(symbols.layout.fft_size, np.complex64)
    response[mean.bins] = mean.response
    return response


def are_filled(frames: Sequence[Symbols]) -> Flags:
    """Say which frames hold a run of one value, as a driver puts in place of lost samples."""
    some = np.abs(np.array([one.observation.samples[:, :: _FLAT // 3] for one in frames]))
    some = np.abs(some[..., 1:] - some[..., :-1]) < 1e-5
    flat = some[..., 1:] & some[..., :-1]
    filled = flat.any(axis=(1, 2))
    for frame in np.flatnonzero(filled):
        sizes = np.abs(frames[frame].observation.samples[flat[frame].any(axis=1)])
        moving = np.cumsum(np.abs(np.diff(sizes)) > 1e-5, axis=1)
        run = min(_FLAT, sizes.shape[1] - 2)
        filled[frame] = (moving[:, run:] == moving[:, :-run]).any()
    return filled
