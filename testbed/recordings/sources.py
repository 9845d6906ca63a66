"""From stored numbers to complex64. Every format describes its layout with these classes."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from testbed.arrays import Complexes
from testbed.recordings.datatypes import Datatype
from testbed.recordings.storage import Bytes


class Stored(Protocol):
    """Samples in a file, whose numbers can be given another meaning."""

    @property
    def count(self) -> int:
        """How many samples there are."""

    @property
    def datatype(self) -> Datatype:
        """The type of a sample."""

    def read(self, start: int, count: int) -> Complexes:
        """Return a new array of samples, shape (count,)."""

    def recoded(self, **coding: Any) -> "Stored":
        """Return the same numbers with another `centre`, `full_scale` or `wrap`."""


@dataclass(frozen=True, eq=False)
class Interleaved:
    """Samples in rows of `row_parts` numbers: I at `column` and, if complex, Q after it.

    The rows may lie in several runs; run n begins with row `run_starts[n]`, at byte
    `run_offsets[n]`. A sample is (stored - centre) / full_scale; both default to the type's.
    With `wrap` = (cut, span), stored values from `cut` up are less by `span`. A sample whose I
    and Q both equal `filler` was never written, and is NaN.
    """

    data: Bytes
    datatype: Datatype
    count: int
    row_parts: int
    column: int = 0
    run_starts: tuple[int, ...] = (0,)
    run_offsets: tuple[int, ...] = (0,)
    centre: float | None = None
    full_scale: float | None = None
    wrap: tuple[int, int] | None = None
    filler: float | None = None

    def read(self, start: int, count: int) -> Complexes:
        """Return samples, shape (count,)."""
        step = max((1 << 23) // self.row_parts, 1)
        if count <= step:
            return self._read(start, count)
        samples = np.empty(count, np.complex64)
        for done in range(0, count, step):
            samples[done : done + step] = self._read(start + done, min(step, count - done))
        return samples

    def recoded(self, **coding: Any) -> "Interleaved":
        """Return the same numbers with another meaning."""
        return replace(self, **coding)

    def _read(self, start: int, count: int) -> Complexes:
        datatype = self.datatype
        row_bytes = self.row_parts * datatype.bits // 8
        raw = np.empty(count * row_bytes, np.uint8)
        self.data.fill(raw, self._spans(start, start + count, row_bytes))
        if datatype.bits == 24:  # Only WAV has these, and it is little-endian.
            stored = np.pad(raw.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4") >> 8
        else:
            stored = raw.view(datatype.part)
        stored = stored.reshape(count, -1)[:, self.column : self.column + datatype.parts]
        centre = datatype.centre if self.centre is None else self.centre
        full_scale = self.full_scale or datatype.full_scale
        with np.errstate(all="ignore"):  # NaN and infinity pass through.
            if self.filler is not None:
                stored = np.where((stored == self.filler).all(1, keepdims=True), np.nan, stored)
            if self.wrap:
                stored = stored - np.float64(self.wrap[1]) * (stored >= np.float64(self.wrap[0]))
            if centre and datatype.bits > 16:
                stored, centre = stored - np.float64(centre), 0
            values = np.ascontiguousarray(stored, np.float32)
            if centre:
                values -= np.float32(centre)
            if full_scale != 1:
                values *= np.float32(1 / full_scale)
            samples = values.view(np.complex64) if datatype.is_complex else values
            return samples.astype(np.complex64, copy=False).reshape(count)

    def _spans(self, start: int, stop: int, row_bytes: int) -> Iterator[tuple[int, int]]:
        run = bisect.bisect_right(self.run_starts, start) - 1
        while start < stop:
            end = min((stop, *self.run_starts[run + 1 : run + 2]))
            offset = self.run_offsets[run] + (start - self.run_starts[run]) * row_bytes
            yield offset, (end - start) * row_bytes
            start, run = end, run + 1


@dataclass(frozen=True, eq=False)
class Paired:
    """I and Q stored apart, each as a real source."""

    in_phase: Interleaved
    quadrature: Interleaved

    @property
    def count(self) -> int:
        """How many samples there are."""
        return self.in_phase.count

    @property
    def datatype(self) -> Datatype:
        """The type of a pair."""
        return replace(self.in_phase.datatype, is_complex=True)

    def read(self, start: int, count: int) -> Complexes:
        """Return samples, shape (count,)."""
        samples = self.in_phase.read(start, count)
        samples.imag = self.quadrature.read(start, count).real
        return samples

    def recoded(self, **coding: Any) -> "Paired":
        """Return the same numbers with another meaning."""
        return Paired(self.in_phase.recoded(**coding), self.quadrature.recoded(**coding))
