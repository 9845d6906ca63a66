"""Many frames at once, along a leading axis F. A call to numpy costs more than a short frame does.

A frame's result must not depend on its batch, to the last bit. So products are taken frame by
frame, where one large product of matrices would round a row according to its place. And a complex
product is written `a.conj() * b`: numpy would swap `b * a.conj()` round for large arrays only, to
reuse the temporary, and the two round differently.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes, Reals

PerFrame = Any
"""A number for one frame, or an array (F,) for a batch."""
_PART_VALUES = 2**18


class FrameBatch:
    """A dataclass whose arrays all lead with the axis of frames, and which is indexed along it."""

    def __getitem__(self, frames: Any) -> Self:
        if frames is ...:
            return self
        parts = {name: value[frames] for name, value in self._per_frame()}
        return replace(self, **parts)  # type: ignore[type-var]

    def __setitem__(self, frames: Any, other: Self) -> None:
        for name, value in self._per_frame():
            value[frames] = getattr(other, name)

    def _per_frame(self) -> Iterator[tuple[str, Any]]:
        every = ((one.name, getattr(self, one.name)) for one in fields(self))  # type: ignore[arg-type]
        return (pair for pair in every if isinstance(pair[1], np.ndarray | FrameBatch))


def stacked(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Return arrays of one shape as a batch, without a copy if there is only one."""
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


def in_parts(rows: int, row_size: int) -> list[slice]:
    """Cut so many rows into parts whose temporaries stay small, however long a frame is."""
    step = max(_PART_VALUES // max(row_size, 1), 1)
    return [slice(first, first + step) for first in range(0, rows, step)]


def alike(kinds: PerFrame) -> Iterator[tuple[int, Any]]:
    """Yield each whole number in `kinds`, and the index that picks its frames."""
    distinct = sorted(set(np.ravel(kinds).tolist()))
    for kind in distinct:
        yield kind, np.flatnonzero(kinds == kind) if len(distinct) > 1 else ...


def by_kind(
    kinds: PerFrame, work: Callable[[int, Any], tuple[Complexes, ...]]
) -> tuple[Complexes, ...]:
    """Return the arrays that `work` makes for each kind and its frames, in the frames' order."""
    whole: list[Complexes] = []
    for kind, frames in alike(kinds):
        parts = work(kind, frames)
        if frames is ...:
            return parts
        whole = whole or [np.empty((len(kinds), *part.shape[1:]), part.dtype) for part in parts]
        for array, part in zip(whole, parts, strict=True):
            array[frames] = part
    return tuple(whole)


def column(values: PerFrame, axes: int = 1) -> NDArray[Any]:
    """Return a value for each frame, ready to be broadcast over so many further `axes`."""
    return np.asarray(values)[(..., *(None,) * axes)]


def product(matrix: NDArray[Any], vectors: NDArray[Any]) -> NDArray[Any]:
    """Return `matrix` (M, N) times each of `vectors` (..., N)."""
    return (matrix @ vectors[..., None])[..., 0]


def dots(first: NDArray[Any], second: NDArray[Any], axes: int = 1) -> NDArray[Any]:
    """Return the sums of `first` times `second` over their last `axes`, in double precision."""
    first = first.reshape(*first.shape[:-axes], 1, -1)
    sums = (first @ second.reshape(*second.shape[:-axes], -1, 1))[..., 0, 0]
    return sums.astype(complex if sums.dtype.kind == "c" else float)


def energies(values: Complexes, axes: int = 1) -> Reals:
    """Return the sums of squared magnitudes over the last `axes`."""
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    return dots(parts, parts, axes)


def smoothed(values: Reals, side: Sequence[float]) -> Reals:
    """Filter the last axis by a symmetric response, of which `side` runs from the centre out."""
    result = side[0] * values
    for lag, weight in enumerate(side[1:], 1):
        result[..., lag:] += weight * values[..., :-lag]
        result[..., :-lag] += weight * values[..., lag:]
    return result
