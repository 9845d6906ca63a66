"""All that a receiver may know about a frame: its resource grid, without the payload."""

import hashlib
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from testbed.arrays import Bits, Complexes, Flags, Integers, energy, phasor, signed_bins
from testbed.coding.mapping import Constellation, constellations_in

UNKNOWN_MODULATION = 255
"""In `FrameFormat.bits`, a data element of which nothing is known."""


@dataclass(frozen=True, eq=False)
class FrameFormat:
    """A frame's timing, subcarriers, known content, modulation and code. It holds no payload.

    A frame is the preamble, then symbols, each the inverse FFT of a row of a grid behind its own
    gap and cyclic prefix (CP). Each element of the grid is known, data or empty. Constellations
    have unit power on that grid, and the preamble is on the same scale. Bins are signed, negative
    below DC. Of the symbols, T are wholly known training and S carry data, pilots or both.

    K and D are the most pilots and data elements in any symbol. A row that has fewer is padded:
    `pilots` and `bits` are zero there.
    """

    sample_rate_hz: float
    fft_size: int
    cyclic_prefix: int  # the shortest
    preamble: Complexes  # (P,), of any shape, perhaps empty
    used_bins: Integers  # (U,), ascending
    training_rows: Integers  # (T,), places among the symbols
    training: Complexes  # (T, fft_size), in FFT order
    data_rows: Integers  # (S,), places among the symbols
    pilot_bins: Integers  # (S, K)
    pilots: Complexes  # (S, K)
    data_bins: Integers  # (S, D)
    bits: Bits | None = None  # (S, D) that each element carries, which names its modulation
    gains: Complexes | None = None  # (S, D) by which its point is sent, as a filter's; or all 1
    code: str | None = None  # a key of `CODES`
    prefixes: Integers | None = None  # (symbol_count,) each symbol's CP, where they differ
    gaps: Integers | None = None  # (symbol_count,) samples of anything else before each CP
    zero_guard: bool = False  # the prefixes hold silence, and no copy
    subcarrier_shift: float = 0.0  # by which the frame that is sent lies above the one described
    markers: Complexes | None = None  # (V, R, fft_size) V sync words that the first data may hold
    expected_cfo_hz: float | None = None  # of a transmitter that has been picked out among others

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrameFormat) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    @cached_property
    def _digest(self) -> bytes:
        """Lets a worker recognise a format for which it has already prepared a receiver."""
        digest = hashlib.sha256()
        for field in fields(self):
            given = getattr(self, field.name)
            value = np.asarray("" if given is None else given)
            digest.update(str(value.shape).encode() + value.tobytes())
        return digest.digest()

    @property
    def symbol_length(self) -> int:
        """Samples in a symbol with the shortest prefix."""
        return self.fft_size + self.cyclic_prefix

    @property
    def symbol_count(self) -> int:
        """Symbols after the preamble, training included."""
        return len(self.training_rows) + len(self.data_rows)

    @cached_property
    def frame_length(self) -> int:
        """Samples in a frame."""
        return int(self.body_starts[-1]) + self.fft_size

    @cached_property
    def prefix_lengths(self) -> Integers:
        """Each symbol's CP in samples, shape (symbol_count,)."""
        every = self.cyclic_prefix if self.prefixes is None else self.prefixes
        return np.zeros(self.symbol_count, np.int64) + every

    @cached_property
    def body_starts(self) -> Integers:
        """Each symbol's first sample after its prefix, shape (symbol_count,)."""
        before = self.prefix_lengths + (0 if self.gaps is None else self.gaps)
        return len(self.preamble) + np.cumsum(before + self.fft_size) - self.fft_size

    @cached_property
    def pilot_mask(self) -> Flags:
        """Where `pilots` holds a pilot and no padding, shape (S, K)."""
        return self.pilots != 0

    @cached_property
    def pilot_rows(self) -> Integers:
        """Those of the S symbols that have a pilot."""
        return np.flatnonzero(self.pilot_mask.any(axis=1))

    @cached_property
    def pilot_count(self) -> int:
        """Pilots in the usual symbol that has both pilots and data."""
        counts = self.pilot_mask.sum(axis=1)[self.data_mask.any(axis=1)]
        counts = np.sort(counts[counts > 0])
        return int(counts[(len(counts) - 1) // 2]) if len(counts) else min(len(self.pilot_rows), 1)

    @cached_property
    def data_mask(self) -> Flags:
        """Where `data_bins` holds a data element and no padding, shape (S, D)."""
        return np.ones(self.data_bins.shape, bool) if self.bits is None else self.bits > 0

    @cached_property
    def ragged(self) -> bool:
        """Whether `data_bins` holds any padding."""
        return not self.data_mask.all()

    @cached_property
    def constellations(self) -> tuple[Constellation, ...]:
        """Those of the data elements, the commonest first."""
        return () if self.bits is None else constellations_in(self.bits)

    def decide(self, symbols: Complexes) -> NDArray[Any]:
        """Return the label of each element's nearest point, for the first rows of (S, D)."""
        labels = np.zeros(symbols.shape, np.uint16)
        for points in self.constellations:
            if len(self.constellations) == 1:
                return points.decide(symbols)
            own = self._holding(points, len(symbols))
            labels[own] = points.decide(symbols[own])
        return labels

    def points(self, labels: NDArray[Any]) -> Complexes:
        """Return the points that `labels` name; zero where an element has no modulation."""
        if (
            len(self.constellations) == 1
            and self._holding(self.constellations[0], len(labels)).all()
        ):
            return self.constellations[0].points.take(labels)
        values = np.zeros(labels.shape, np.complex64)
        for points in self.constellations:
            own = self._holding(points, len(labels))
            values[own] = points.points[labels[own]]
        return values

    def _holding(self, points: Constellation, rows: int) -> Flags:
        assert self.bits is not None
        return self.bits[:rows] == points.bits_per_symbol

    @property
    def occupancy(self) -> float:
        """The share of subcarriers that is used."""
        return len(self.used_bins) / self.fft_size

    @cached_property
    def data_power(self) -> float:
        """The mean power of a data symbol's samples, on the grid's scale."""
        data = self.data_mask.sum() if self.gains is None else energy(self.gains[self.data_mask])
        return float(data + energy(self.pilots)) / len(self.pilots) / self.fft_size**2

    @cached_property
    def bins(self) -> Integers:
        """The signed bin at each place of an FFT, shape (fft_size,)."""
        return signed_bins(self.fft_size)

    @cached_property
    def empty_bins(self) -> Integers:
        """The bins on which no data symbol sends anything."""
        return np.setdiff1d(self.bins, self.used_bins)

    @property
    def known_grid(self) -> Complexes:
        """Training and pilots, with zero for data, shape (symbol_count, fft_size)."""
        grid = np.zeros((self.symbol_count, self.fft_size), np.complex64)
        grid[self.training_rows] = self.training
        grid.ravel()[self._pilot_places] = self.pilots[self.pilot_mask]
        return grid

    @cached_property
    def _pilot_places(self) -> Integers:
        return self._places(self.pilot_bins)[self.pilot_mask]

    @cached_property
    def data_places(self) -> Integers:
        """The indices of `data_bins` in a flattened grid, shape (S * D,)."""
        return self._places(self.data_bins).ravel()

    def _places(self, bins: Integers) -> Integers:
        firsts = self.data_rows[:, None] * self.fft_size
        return np.add(bins.astype(np.int32) % self.fft_size, firsts, dtype=np.int32)

    def filled(self, symbols: Complexes) -> Complexes:
        """Return `known_grid` with `symbols` (S, D), on the constellations' scale, as its data."""
        grid, sent = self.known_grid, symbols if self.gains is None else symbols * self.gains
        if not self.ragged:
            grid.put(self.data_places, sent)
        else:
            grid.put(self.data_places[self.data_mask.ravel()], sent[self.data_mask])
        return grid

    def modulate(self, grid: Complexes) -> Complexes:
        """Return the frame, shape (frame_length,), that carries a grid like `known_grid`.

        Gaps are silent. `shifted` gives the frame its `subcarrier_shift`.
        """
        frame, size = np.zeros(self.frame_length, np.complex64), self.fft_size
        frame[: len(self.preamble)] = self.preamble
        prefixes = (self.prefix_lengths * (not self.zero_guard)).tolist()
        for body, start, prefix in zip(
            scipy.fft.ifft(grid), self.body_starts.tolist(), prefixes, strict=True
        ):
            frame[start : start + size] = body
            frame[start - prefix : start] = body[size - prefix :]
        return frame

    def shifted(self, frame: Complexes, sign: int = 1) -> Complexes:
        """Return `frame` moved up by `subcarrier_shift`, or with a `sign` of -1 down again."""
        if not self.subcarrier_shift:
            return frame
        step_rad = sign * 2 * np.pi * self.subcarrier_shift / self.fft_size
        return frame * phasor(step_rad * np.arange(len(frame)))
