"""The posterior of the phase over a run of symbols.

Given its three links, the rest of a symbol (its bridge) is independent of the other symbols:
exactly for a free-running oscillator, and nearly so for others. So each bridge is eliminated
by itself, and one small system over the links joins the run.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.estimators.smoother.modes import MOST_SLOTS, Statistics

_LEVEL_RAD2 = 10.0  # The prior on the run's constant phase: next to none.
LINKS = 3


@dataclass(frozen=True)
class Evidence:
    """What was measured of S symbols' unknowns, each less the symbol's `common_rad`."""

    common_rad: Reals
    """(S,) unwrapped."""
    grams: Reals
    """(S, m + 1, m + 1) over the noise, as `carriers.gram` lays them out."""
    gained_rad: Reals
    """(S, G) the phase gained between each group of prefix samples and its copy."""
    gained_precision: Reals
    """(S, G)."""


def split(statistics: Statistics, jumps_rad2: float, least_rad2: float) -> Reals:
    """Return the matrix that makes a symbol's unknowns from [bridge, links], the bridge's parts
    having unit variance. Parts with less variance than `least_rad2` are dropped."""
    local = statistics.local
    ends = local[-2:, -2:]
    slopes = np.linalg.solve(ends + (1e-9 * ends.trace() + 1e-30) * np.eye(2), local[-2:, :-2]).T
    bridge = local[:-2, :-2] - slopes @ local[-2:, :-2]
    bridge[0, 0] += jumps_rad2
    variances, vectors = np.linalg.eigh(bridge)
    kept = variances > least_rad2
    common = -slopes.sum(axis=1)
    common[0] += 1
    parts = vectors[:, kept] * np.sqrt(variances[kept])
    return np.column_stack([parts, slopes[:, 0], common, slopes[:, 1]])


def change_unknowns(evidence: Evidence, making: Reals) -> Reals:
    """Return the Gram matrices of [bridge, links, data], with the prefix's evidence added."""
    grams = evidence.grams
    count, size, _ = grams.shape
    modes, groups = size - 1, evidence.gained_rad.shape[1]
    change = np.zeros((size + groups, making.shape[1] + 1), grams.dtype)
    change[:modes, :-1], change[modes, -1] = making[:modes], 1
    left = np.empty((count, size + groups, change.shape[1]), grams.dtype)
    np.matmul(grams, change[:size], out=left[:, :size])
    change[size:, :-1] = making[modes:]
    left[:, size:] = change[size:]
    left[:, size:, -1] = evidence.gained_rad
    left[:, size:] *= evidence.gained_precision[:, :, None]
    changed = change.T @ left
    changed[:, -1] = changed[:, :, -1]
    return changed


def link_places(slots: Integers) -> Integers:
    """Return where each symbol's links stand among the run's, shape (S, 3)."""
    return 2 * slots[:, None] + np.arange(LINKS)


def link_system(
    statistics: Statistics, slots: Integers, precisions: Reals
) -> tuple[Reals, Reals]:
    """Return the links' prior covariance K, and I + K P for the symbols' `precisions` (S, 3, 3).

    The posterior covariance is (I + K P)^-1 K, which needs no inverse of a nearly singular K.
    """
    size = 2 * int(slots.max()) + LINKS
    half = statistics.lagged.take(_lag_places(size))
    middle = half[size // 2] - half[size // 2, size // 2] / 2
    prior = (middle + _LEVEL_RAD2)[:, None] + middle - half
    places = link_places(slots)
    flat = places[:, :, None] * size + places[:, None]
    precision = np.bincount(flat.ravel(), precisions.ravel(), size * size).reshape(size, size)
    system = prior @ precision
    system.flat[:: size + 1] += 1
    return prior, system


def posterior_modes(
    statistics: Statistics, slots: Integers, common_rad: Reals, making: Reals, swept: Reals
) -> Reals:
    """Return each symbol's unknowns, less `common_rad`, from its Gram with the bridge swept."""
    parts = making.shape[1] - LINKS
    precisions = swept[:, parts:-1, parts:-1].astype(np.float64)
    offsets = common_rad - common_rad[len(common_rad) // 2]
    pulls = swept[:, parts:-1, -1] + precisions.sum(axis=2) * offsets[:, None]
    prior, system = link_system(statistics, slots, precisions)
    places = link_places(slots)
    pull = np.bincount(places.ravel(), pulls.ravel(), len(prior))
    links = np.linalg.solve(system, prior @ pull)[places] - offsets[:, None]
    bridges = swept[:, :parts, -1] - np.einsum("sij,sj->si", swept[:, :parts, parts:-1], links)
    return np.hstack([bridges, links]) @ making.T


@lru_cache(maxsize=8)
def _lag_places(size: int) -> Integers:
    """Index `Statistics.lagged` for links that are in turn a slot's start and its window."""
    slot, is_window = np.divmod(np.arange(size), 2)
    lags = slot - slot[:, None]
    lags = np.where(is_window[:, None] > is_window, -lags, lags)
    return (is_window[:, None] + is_window) * (2 * MOST_SLOTS + 1) + lags + MOST_SLOTS
