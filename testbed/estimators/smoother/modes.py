"""The unknowns of one symbol, and their covariances under an oscillator.

Within its window a symbol's phase is a sum of cosine modes, of which mode 0 is the common
phase. Each group of prefix samples adds one unknown: the phase gained between that group and
its copy. Neighbouring symbols are tied through their links: the phase where each symbol's
slot begins, its common phase, and the phase where its slot ends.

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

Structure = Callable[[Reals], Reals]

MOST_SLOTS = 104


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
        """(groups + 1,) where the groups of prefix samples begin and end."""
        return np.arange(self.groups + 1) * self.prefix // max(1, self.groups)


@dataclass(frozen=True)
class Statistics:
    """An oscillator as the unknowns see it. Independent oscillators' statistics add."""

    local: Reals
    """Covariance of [modes, groups, slot's start, slot's end], all less the common phase."""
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


def corrected_plain(samples: Complexes, modes: Reals) -> Complexes:
    """Return `samples` (S, Nc) times exp(-j theta), for the phase with `modes` (S, m)."""
    return samples * np.exp(-1j * modes @ cosines(modes.shape[1], samples.shape[1]))


def correct(samples: Complexes, modes: Reals, out: Complexes) -> None:
    """Write `corrected_plain` to the first Nc columns of `out`. All but `modes` are complex64."""
    turns = modes[:, 1:].astype(np.float32) @ _turning_cosines(modes.shape[1], samples.shape[1])
    _turn_each(samples, modes[:, 0] * (-0.5 / np.pi), turns, out)


def correction_of(modes: Reals, fft_size: int) -> Complexes:
    """Return exp(-j theta), shape (S, Nc), for the phase with `modes` (S, m)."""
    correction = np.empty((len(modes), fft_size), np.complex64)
    correct(np.ones((1, fft_size), np.complex64), modes, correction)
    return correction


@lru_cache(maxsize=8)
def _turning_cosines(count: int, length: int) -> Reals:
    return (cosines(count, length)[1:] * (-0.5 / np.pi)).astype(np.float32)


@kernel
def _turn_each(samples: Complexes, common_turns: Reals, turns: Reals, out: Complexes) -> None:
    """One row of `samples` serves for all."""
    for s in range(len(turns)):
        common, row = np.float32(common_turns[s] - np.rint(common_turns[s])), s % len(samples)
        for t in range(turns.shape[1]):
            out[s, t] = samples[row, t] * np.complex64(turn(common + turns[s, t]))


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
