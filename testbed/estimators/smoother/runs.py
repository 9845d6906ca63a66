"""A frame cut into runs of symbols, each short enough to be solved whole."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from testbed.arrays import Integers
from testbed.estimators.observation import Observation
from testbed.estimators.smoother.modes import MOST_SLOTS, ModeLayout

_MARGIN = 4  # Slots by which runs overlap, so that no symbol is at a false edge.
_layout = lru_cache(maxsize=8)(ModeLayout)  # Frames share one, and what it has worked out.


def layout_of(observation: Observation, modes: int, groups: int) -> ModeLayout:
    """Return the layout with up to so many modes and groups of prefix samples."""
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
