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
from testbed.estimators.smoother.sweep import back_substitute, eliminate
from testbed.jit import kernel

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
    from scipy.linalg.lapack import dpstrf  # Cholesky's method, largest pivot first.

    local = statistics.local
    ends = local[-2:, -2:]
    slopes = np.linalg.solve(ends + (1e-9 * ends.trace() + 1e-30) * np.eye(2), local[-2:, :-2]).T
    bridge = local[:-2, :-2] - slopes @ local[-2:, :-2]
    bridge[0, 0] += jumps_rad2
    triangle, pivots, rank, _ = dpstrf(bridge, tol=least_rad2)
    rank = rank if bridge.diagonal().max() > least_rad2 else 0
    parts = np.empty((len(bridge), rank))
    parts[pivots - 1] = np.triu(triangle[:rank]).T
    common = -slopes.sum(axis=1)
    common[0] += 1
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


def link_system(statistics: Statistics, slots: Integers, precisions: Reals) -> tuple[Reals, Reals]:
    """Return the links' prior covariance K, and I + K P for the symbols' `precisions` (S, 3, 3).

    The posterior covariance is (I + K P)^-1 K, which needs no inverse of a nearly singular K.
    """
    size = 2 * int(slots.max()) + LINKS
    prior = statistics.lagged.take(_lag_places(size))
    # A structure function gives a covariance once the phase is counted from the middle link.
    middle = prior[size // 2] - prior[size // 2, size // 2] / 2
    np.subtract(middle, prior, out=prior)
    prior += (middle + _LEVEL_RAD2)[:, None]
    transposed = np.eye(size)
    _add_products(np.ascontiguousarray(precisions, np.float64), slots, prior, transposed)
    return prior, transposed.T


def posterior_mean(
    statistics: Statistics, making: Reals, slots: Integers, evidence: Evidence
) -> Reals:
    """Return each symbol's modes and groups, less its `common_rad`, shape (S, m + G)."""
    parts, common_rad = making.shape[1] - LINKS, evidence.common_rad
    swept = eliminate(change_unknowns(evidence, making), parts)
    of_links = swept[:, parts : parts + LINKS, parts : parts + LINKS + 1].astype(np.float64)
    precisions = of_links[:, :, :-1]
    offsets = common_rad - common_rad[len(common_rad) // 2]
    pulls = of_links[:, :, -1] + precisions.sum(axis=2) * offsets[:, None]
    prior, system = link_system(statistics, slots, precisions)
    places = link_places(slots)
    pull = np.bincount(places.ravel(), pulls.ravel(), len(prior))
    x = np.full((len(slots), parts + LINKS + 1), -1.0)  # The data's column counts negatively.
    x[:, parts:-1] = np.linalg.solve(system, prior @ pull)[places] - offsets[:, None]
    back_substitute(swept, parts, x)
    return x[:, :-1] @ making.T


@kernel
def _add_products(precisions: Reals, slots: Integers, prior: Reals, total: Reals) -> None:
    """Add P K to `total`, where P is the sum of the symbols' blocks."""
    for s in range(len(slots)):
        first = 2 * slots[s]
        for i in range(LINKS):
            row = total[first + i]
            for j in range(LINKS):
                factor, source = precisions[s, j, i], prior[first + j]
                for k in range(len(row)):
                    row[k] += factor * source[k]


@lru_cache(maxsize=8)
def _lag_places(size: int) -> Integers:
    """Index `Statistics.lagged` for links that are in turn a slot's start and its window."""
    slot, is_window = np.divmod(np.arange(size), 2)
    lags = slot - slot[:, None]
    lags = np.where(is_window[:, None] > is_window, -lags, lags)
    return (is_window[:, None] + is_window) * (2 * MOST_SLOTS + 1) + lags + MOST_SLOTS
