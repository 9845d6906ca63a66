"""All that a receiver may know about a frame."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, energy


@dataclass(frozen=True, eq=False)
class FrameFormat:
    """A frame's timing, subcarriers and known content. It holds no payload.

    A frame is the preamble, then symbols, each the inverse FFT of a row of a grid behind a cyclic
    prefix. Data subcarriers have unit power on that grid, and the preamble is on the same scale.
    Bins are signed, negative below DC. Of the symbols, T are training and S carry data.
    """

    sample_rate_hz: float
    fft_size: int
    cyclic_prefix: int
    preamble: Complexes  # (P,), of any shape, perhaps empty
    used_bins: Integers  # (U,), ascending
    training_rows: Integers  # (T,), places among the symbols
    training: Complexes  # (T, fft_size), in FFT order
    data_rows: Integers  # (S,), places among the symbols
    pilot_bins: Integers  # (S, K)
    pilots: Complexes  # (S, K)
    data_bins: Integers  # (S, U - K)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrameFormat) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    @cached_property
    def _digest(self) -> bytes:
        """Lets a worker recognise a format for which it has already prepared a receiver."""
        digest = hashlib.sha256()
        for field in fields(self):
            value = np.asarray(getattr(self, field.name))
            digest.update(str(value.shape).encode() + value.tobytes())
        return digest.digest()

    @property
    def symbol_length(self) -> int:
        """Samples in a symbol, with its prefix."""
        return self.fft_size + self.cyclic_prefix

    @property
    def symbol_count(self) -> int:
        """Symbols after the preamble, training included."""
        return len(self.training_rows) + len(self.data_rows)

    @property
    def frame_length(self) -> int:
        """Samples in a frame."""
        return len(self.preamble) + self.symbol_count * self.symbol_length

    @property
    def pilot_count(self) -> int:
        """Pilots in a data symbol."""
        return self.pilot_bins.shape[1]

    @property
    def occupancy(self) -> float:
        """The share of subcarriers that is used."""
        return len(self.used_bins) / self.fft_size

    @cached_property
    def data_power(self) -> float:
        """The mean power of a data symbol's samples, on the grid's scale."""
        subcarriers = self.data_bins.shape[1] + energy(self.pilots) / len(self.pilots)
        return subcarriers / self.fft_size**2

    @cached_property
    def bins(self) -> Integers:
        """The signed bin at each place of an FFT, shape (fft_size,)."""
        return np.rint(np.fft.fftfreq(self.fft_size) * self.fft_size).astype(np.int64)

    @cached_property
    def empty_bins(self) -> Integers:
        """The bins on which data symbols send nothing."""
        return np.setdiff1d(self.bins, self.used_bins)

    @cached_property
    def body_starts(self) -> Integers:
        """Each symbol's first sample after its prefix, shape (symbol_count,)."""
        first = len(self.preamble) + self.cyclic_prefix
        return first + self.symbol_length * np.arange(self.symbol_count)

    @cached_property
    def known_grid(self) -> Complexes:
        """Training and pilots, with zero for data, shape (symbol_count, fft_size)."""
        grid = np.zeros((self.symbol_count, self.fft_size), np.complex64)
        grid[self.training_rows] = self.training
        grid[self.data_rows[:, None], self.pilot_bins] = self.pilots
        return grid

    @cached_property
    def data_places(self) -> Integers:
        """The data subcarriers' indices in a flattened grid, shape (S * (U - K),)."""
        return (self.data_rows[:, None] * self.fft_size + self.data_bins % self.fft_size).ravel()

    def modulate(self, grid: Complexes) -> Complexes:
        """Return the frame, shape (frame_length,), that carries a grid like `known_grid`."""
        frame, head = np.empty(self.frame_length, np.complex64), len(self.preamble)
        frame[:head] = self.preamble
        with_prefix(grid, self.cyclic_prefix, frame[head:].reshape(len(grid), -1))
        return frame


def with_prefix(grid: Complexes, cyclic_prefix: int, out: Complexes) -> Complexes:
    """Fill `out` (rows, cyclic_prefix + fft_size) with each row's inverse FFT behind its prefix."""
    out[:, cyclic_prefix:] = scipy.fft.ifft(grid)
    out[:, :cyclic_prefix] = out[:, grid.shape[1] :]
    return out
