"""The unknowns of one symbol, and their covariances under an oscillator.

Within its window a symbol's phase is a sum of cosine modes, of which mode 0 is the CPE. Each group
of CP samples adds one unknown: the phase from that group to its copy. A slot is a symbol with its
CP. Neighbours are tied through each symbol's three nodes: the phase where its slot begins, its
CPE, and the phase where its slot ends.

An oscillator is given by its structure function, E (theta[t + lag] - theta[t])^2 in rad^2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import turn
from testbed.dsp.simd import BLOCK, WIDTH, add_product, aligned, whole

Structure = Callable[[Reals], Reals]

MOST_SLOTS = 104
NODES = 3
LEVEL_RAD2 = 10.0  # The prior on a constant phase: next to none.


@dataclass(frozen=True)
class ModeLayout:
    """Lengths in samples, and the numbers of unknowns."""

    fft_size: int
    period: int
    modes: int
    prefix: int
    groups: int

    @cached_property
    def group_edges(self) -> Integers:
        """(groups + 1,) where the groups of CP samples begin and end."""
        return np.arange(self.groups + 1) * self.prefix // max(1, self.groups)


@dataclass(frozen=True)
class Statistics:
    """An oscillator as the unknowns see it. Independent oscillators' statistics add."""

    local: Reals
    """Covariance of [modes, groups, slot's start, slot's end], all less the CPE."""
    lagged: Reals
    """(3, 2 MOST_SLOTS + 1) half the mean structure function at lags from -MOST_SLOTS slots:
    start to start, start to window, window to window."""
    beyond_rad2: float
    """The variance within a window that the modes leave out."""


@lru_cache(maxsize=8)
def cosines(count: int, length: int) -> Reals:
    """Return the first `count` cosine modes, each of mean square 1, shape (count, length)."""
    angles = np.outer(np.arange(count), np.arange(length) + 0.5) * (np.pi / length)
    return np.cos(angles) * np.where(np.arange(count), np.sqrt(2), 1)[:, None]


@lru_cache(maxsize=8)
def end_to_end(count: int, length: int) -> Reals:
    """Return how much each mode rises from a window's first sample to its last, shape (count,)."""
    return np.diff(cosines(count, length)[:, [0, -1]])[:, 0]


def correct(samples: Complexes, modes: Reals, out: Complexes) -> None:
    """Write complex64 `samples` times exp(-j theta) to `out`, with zeros after Nc columns."""
    count, size = modes.shape[1], samples.shape[1]
    block, turns = np.zeros((count, BLOCK), np.float32), aligned(BLOCK, whole(size))
    _turn_each(
        samples, np.ascontiguousarray(modes), _turning_cosines(count, size), block, turns, out
    )


def correction_of(modes: Reals, fft_size: int) -> Complexes:
    """Return exp(-j theta), shape (S, Nc), for the phase with `modes` (S, m)."""
    correction = np.empty((len(modes), fft_size), np.complex64)
    correct(np.ones((1, fft_size), np.complex64), modes, correction)
    return correction


@lru_cache(maxsize=8)
def _turning_cosines(count: int, length: int) -> Reals:
    # Rows a power of two apart would contend for the same cache lines.
    turning = aligned(count, whole(length) + WIDTH)
    turning.fill(0)
    turning[1:, :length] = cosines(count, length)[1:] * (-0.5 / np.pi)
    return turning


@kernel
def _turn_each(
    samples: Complexes, modes: Reals, turning: Reals, block: Reals, turns: Reals, out: Complexes
) -> None:
    """Work out the `turns` of a `block` of symbols at a time. One row of `samples` serves all."""
    for s in range(len(out)):
        if s % BLOCK == 0:
            for i in range(min(BLOCK, len(out) - s)):
                for j in range(len(block)):
                    block[j, i] = modes[s + i, j]
            add_product(block, turning, len(block), turns, np.bool_(True), np.int64(0))
        cpe_turns, row = modes[s, 0] * (-0.5 / np.pi), s % len(samples)
        common = np.float32(cpe_turns - np.rint(cpe_turns))
        for t in range(samples.shape[1]):
            out[s, t] = samples[row, t] * np.complex64(turn(common + turns[s % BLOCK, t]))
        for t in range(samples.shape[1], out.shape[1]):
            out[s, np.uint64(t)] = 0


def statistics(layout: ModeLayout, structure: Structure) -> Statistics:
    """Average a structure function, which takes lags in samples, over the unknowns."""
    size, modes = layout.fft_size, layout.modes
    points = min(size, 4 * max(modes, 32))
    window = (np.arange(points) + 0.5) * (size / points) - 0.5
    start = size - layout.period - 0.5
    members = [
        np.linspace(first, last - 1, min(last - first, 8)) - layout.prefix
        for first, last in pairwise(layout.group_edges)
    ]
    parts = [(np.r_[t, t + size], np.repeat([-1, 1], len(t)) / len(t)) for t in members]
    parts += [(np.array([t]), np.ones(1)) for t in (start, start + layout.period)]
    times = np.concatenate([window, *(t for t, _ in parts)])

    weights = np.zeros((modes + len(parts), len(times)))
    weights[:modes, :points] = cosines(modes, points) / points
    column = points
    for row, (_, part) in enumerate(parts, modes):
        weights[row, column : column + len(part)] = part
        column += len(part)
    weights[[0, -2, -1]] -= weights[0].copy()
    half = structure(np.abs(times[:, None] - times)) / 2
    local = -weights @ half @ weights.T

    lags = np.arange(-MOST_SLOTS, MOST_SLOTS + 1.0)[:, None] * layout.period
    apart = np.arange(1 - points, points)
    pairs = (points - np.abs(apart)) / points**2
    lagged = [
        structure(np.abs(lags[:, 0])),
        structure(np.abs(lags + window - start)).mean(axis=1),
        structure(np.abs(lags + apart * (size / points))) @ pairs,
    ]
    every = np.arange(1.0, size)
    within = structure(every) @ (size - every) / size**2
    beyond = max(0.0, within - np.trace(local[:modes, :modes]))
    return Statistics(local, np.array(lagged) / 2, float(beyond))


def node_places(slots: Integers) -> Integers:
    """Return where each symbol's nodes stand among the run's, shape (S, 3)."""
    return 2 * slots[:, None] + np.arange(NODES)


def node_covariance(statistics: Statistics, slots: Integers) -> Reals:
    """Return the prior covariance of all the nodes of a run."""
    half = statistics.lagged.take(lag_places(2 * int(slots.max()) + NODES))
    # A structure function gives a covariance once the phase is counted from the middle node.
    middle = half[len(half) // 2] - half[len(half) // 2, len(half) // 2] / 2
    return middle - half + (middle + LEVEL_RAD2)[:, None]


@lru_cache(maxsize=8)
def lag_places(size: int) -> Integers:
    """Index `Statistics.lagged` for nodes that are in turn a slot's start and its window."""
    slot, is_window = np.divmod(np.arange(size), 2)
    lags = slot - slot[:, None]
    lags = np.where(is_window[:, None] > is_window, -lags, lags)
    windows = is_window[:, None] + is_window
    return (windows * (2 * MOST_SLOTS + 1) + lags + MOST_SLOTS).astype(np.uint16)
