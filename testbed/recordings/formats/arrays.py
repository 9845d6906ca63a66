"""A named array in a file."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testbed.recordings.datatypes import Datatype
from testbed.recordings.sources import Interleaved, Paired

MAX_DEPTH = 32  # of structs, cells and groups


@dataclass(frozen=True)
class Variable:
    """A numeric array. `load` returns its elements as stored, the last axis varying fastest.

    Within a struct, a cell or a group it is named as its owner would: capture.iq, rx{2}, rx/iq.
    """

    name: str
    shape: tuple[int, ...]
    datatype: Datatype
    load: Callable[[], Interleaved | Paired]
    column_major: bool = False  # its owner sees the axes of `shape` in reverse

    @property
    def is_complex(self) -> bool:
        """Whether its elements are complex."""
        return self.datatype.is_complex

    @property
    def size(self) -> int:
        """How many elements it has."""
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        """Its shape without the axes of length 1."""
        return tuple(length for length in self.shape if length != 1)

    def value(self) -> float:
        """Return the first element of a real array, in full precision."""
        source = self.load()
        assert isinstance(source, Interleaved)
        stored = source.data.read(0, source.datatype.size_bytes)
        return float(np.frombuffer(stored, source.datatype.part)[0])
