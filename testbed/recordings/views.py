"""Stored samples rearranged as they are read: joined, thinned, blanked, or from polar form."""

import bisect
import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from testbed.arrays import Complexes
from testbed.recordings.datatypes import Datatype
from testbed.recordings.sources import Stored

_PIECE_SAMPLES = 1 << 20


@dataclass(frozen=True, eq=False)
class Joined:
    """Sources of one type, end to end."""

    parts: tuple[Stored, ...]

    @cached_property
    def starts(self) -> list[int]:
        """Where each part begins, and where the last ends."""
        return [0, *itertools.accumulate(part.count for part in self.parts)]

    @property
    def count(self) -> int:
        """How many samples there are."""
        return self.starts[-1]

    @property
    def datatype(self) -> Datatype:
        """The type of a sample."""
        return self.parts[0].datatype

    def read(self, start: int, count: int) -> Complexes:
        """Return samples, shape (count,)."""
        samples, done = np.empty(count, np.complex64), 0
        while done < count:
            number = bisect.bisect_right(self.starts, start + done) - 1
            first = start + done - self.starts[number]
            length = min(count - done, self.parts[number].count - first)
            samples[done : done + length] = self.parts[number].read(first, length)
            done += length
        return samples

    def recoded(self, **coding: Any) -> "Joined":
        """Return the same numbers with another meaning."""
        return Joined(tuple(part.recoded(**coding) for part in self.parts))


@dataclass(frozen=True, eq=False)
class _View:
    source: Stored

    @property
    def count(self) -> int:
        """How many samples there are."""
        return self.source.count

    @property
    def datatype(self) -> Datatype:
        """The type of a sample."""
        return self.source.datatype

    def recoded(self, **coding: Any) -> Self:
        """Return the same numbers with another meaning."""
        return replace(self, source=self.source.recoded(**coding))


@dataclass(frozen=True, eq=False)
class OneChannel(_View):
    """Sample n is the source's sample n * `channels` + `channel`."""

    channels: int
    channel: int

    @property
    def count(self) -> int:
        """How many samples there are."""
        return self.source.count // self.channels

    def read(self, start: int, count: int) -> Complexes:
        """Return samples, shape (count,)."""
        samples, step = np.empty(count, np.complex64), _PIECE_SAMPLES // self.channels
        for done in range(0, count, step):
            length = min(step, count - done) * self.channels
            rows = self.source.read((start + done) * self.channels, length)
            samples[done : done + step] = rows[self.channel :: self.channels]
        return samples


@dataclass(frozen=True, eq=False)
class Blanked(_View):
    """Samples outside `kept` are `level`."""

    kept: range
    level: complex = 0

    def read(self, start: int, count: int) -> Complexes:
        """Return samples, shape (count,)."""
        samples = self.source.read(start, count)
        samples[: max(self.kept.start - start, 0)] = self.level
        samples[max(self.kept.stop - start, 0) :] = self.level
        return samples


@dataclass(frozen=True, eq=False)
class Polar(_View):
    """The source's I is a magnitude, perhaps `in_db`, and its Q a phase in units of `unit_rad`."""

    unit_rad: float = 1.0
    in_db: bool = False
    full_scale: float = 1.0

    @property
    def datatype(self) -> Datatype:
        """The type of a sample, which has no integer's range."""
        return replace(self.source.datatype, kind="f", bits=max(self.source.datatype.bits, 32))

    def read(self, start: int, count: int) -> Complexes:
        """Return samples, shape (count,)."""
        pairs = self.source.read(start, count).astype(np.complex128)
        with np.errstate(all="ignore"):  # NaN and infinity pass through.
            magnitudes = (10 ** (pairs.real / 20) if self.in_db else pairs.real) / self.full_scale
            return (magnitudes * np.exp(1j * self.unit_rad * pairs.imag)).astype(np.complex64)

    def recoded(self, **coding: Any) -> Self:
        """Return the same samples with another full scale."""
        return replace(self, full_scale=coding.get("full_scale", self.full_scale))


def glance(source: Stored, number: int = 8, count: int = 2048) -> Complexes:
    """Return `number` evenly spread pieces of `count` samples, end to end; or all, if no more."""
    if source.count <= number * count:
        return source.read(0, source.count) if source.count else np.empty(0, np.complex64)
    starts = np.linspace(0, source.count - count, number).astype(np.int64) // 2 * 2
    return np.concatenate([source.read(int(start), count) for start in starts])
