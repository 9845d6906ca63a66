"""A frame cut into runs of symbols, each short enough to be solved whole."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes, Integers, Reals
from testbed.estimators.observation import ChannelEstimate, Observation
from testbed.estimators.smoother.modes import MOST_SLOTS, ModeLayout
from testbed.estimators.smoother.pilots_training import KnownSubcarriers

FIRST_MODES = 15  # That the first pass fits, or half of all if that is more.
MOST_LATER_PASSES = 3
_MARGIN = 4  # Slots by which runs overlap, so that no symbol is at a false edge.
_layout = lru_cache(maxsize=8)(ModeLayout)  # Frames share one, and what it has worked out.


@dataclass(frozen=True)
class SymbolRun:
    """Neighbouring symbols. Arrays have a row for each data symbol, then each training symbol."""

    layout: ModeLayout
    samples: Complexes
    known: list[KnownSubcarriers]
    """The data symbols, then the training symbols if there are any."""
    slots: Integers
    prefix: Complexes
    """(S, P) of the data symbols."""
    empty_bins: Integers
    channel: ChannelEstimate | None
    is_empty: Reals
    """(S, E) 1 where a data symbol leaves that one of `empty_bins` empty, else 0."""

    @cached_property
    def with_pilots(self) -> slice | Integers:
        """The data symbols that have any."""
        found = self.known[0].present.any(axis=1)
        return self.data if found.all() else np.flatnonzero(found)

    @cached_property
    def pilot_count(self) -> float:
        """The mean over those symbols."""
        present = self.known[0].present[self.with_pilots]
        return float(present.sum()) / len(present)

    def by_symbol(self, weights: Reals) -> Reals:
        """Return the largest of each data symbol's pilot `weights`, or 1 with none; (S, 1)."""
        largest = np.ones((len(weights), 1), np.float32)
        largest[self.with_pilots] = weights[self.with_pilots].max(axis=1, keepdims=True)
        return largest

    @cached_property
    def data(self) -> slice:
        return slice(len(self.known[0].bins))

    def split(self, values: NDArray[Any]) -> list[NDArray[Any]]:
        """Split an array that has a row for each symbol as `known` is split."""
        return [values[self.data], values[self.data.stop :]][: len(self.known)]

    def with_channel(self, response: Complexes) -> "SymbolRun":
        """Return the run with what its subcarriers should hold under a refined channel (U,)."""
        assert self.channel is not None
        change = np.zeros(self.layout.fft_size, np.complex64)
        change[self.channel.bins] = response - self.channel.response
        return replace(
            self, known=[k.expecting(k.expected + k.sent * change.take(k.bins)) for k in self.known]
        )


@dataclass(frozen=True)
class Hyperparameters:
    """What the pilots have shown so far."""

    noise: float
    """Variance of a pilot's real or imaginary part, with the interference of unfitted modes."""
    weights: Reals
    """(C,) of the shapes."""
    jumps: Reals
    """(3,) weights of phases that change only between symbols: one that is new in each, one
    that takes random steps, and one that takes equal steps."""

    @property
    def jumps_rad2(self) -> float:
        """How far a CPE may lie off the continuous track. Steps add up over a run."""
        return float(self.jumps[0] + MOST_SLOTS * (self.jumps[1] + self.jumps[2]))


@dataclass(frozen=True)
class Smoothed:
    """The modes of all a run's symbols, and the refined channel (U,) with its evidence."""

    modes: Reals
    learnt: Hyperparameters
    channel: Complexes | None
    channel_sums: Complexes | None


def layout_of(observation: Observation, modes: int, groups: int) -> ModeLayout:
    """Return the layout with up to so many modes and groups of CP samples."""
    size = observation.fft_size
    prefix = 0 if observation.prefix is None else min(observation.prefix.shape[1], size)
    steps = sorted((observation.starts[1:] - observation.starts[:-1]).tolist())
    period = int(steps[len(steps) // 2]) if len(steps) else 0
    return _layout(size, max(period, size + prefix), min(modes, size), prefix, min(groups, prefix))


def slots_of(starts: Integers, period: int) -> Integers:
    """Number ascending windows by symbol periods, so that a missing symbol leaves a hole."""
    slots = np.zeros(len(starts), np.int64)
    slots[1:] = np.minimum(np.maximum(np.rint((starts[1:] - starts[:-1]) / period), 1), MOST_SLOTS)
    return slots.cumsum()


def runs(slots: Integers) -> Iterator[tuple[slice, slice]]:
    """Yield the symbols of each run, and those among them that it answers for."""
    total = int(slots[-1]) + 1
    if total <= MOST_SLOTS:
        yield slice(0, len(slots)), slice(0, len(slots))
        return
    count = -(-total // (MOST_SLOTS - 2 * _MARGIN))
    for first, last in pairwise(i * total // count for i in range(count + 1)):
        a, b, c, d = np.searchsorted(slots, [first - _MARGIN, first, last, last + _MARGIN])
        if c > b:
            yield slice(a, d), slice(b, c)
