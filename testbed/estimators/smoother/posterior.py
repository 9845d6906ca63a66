"""The posterior of the phase over a run of symbols.

Given its three links, the rest of a symbol (its bridge) is independent of the other symbols:
exactly for a free-running oscillator, and nearly so for others. So each bridge is eliminated
by itself, and one small system over the links joins the run.
"""

from functools import lru_cache

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.dsp.gauss_jordan import back_substitute, eliminate, sweep_plain
from testbed.dsp.jit import kernel
from testbed.estimators.smoother.modes import MOST_SLOTS, Statistics
from testbed.estimators.smoother.schur import (
    LINKS,
    Measurements,
    change_unknowns,
    change_unknowns_plain,
)

_LEVEL_RAD2 = 10.0  # The prior on the run's constant phase: next to none.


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
    places, precision = link_places(slots), np.zeros((size, size))
    np.add.at(precision, (places[:, :, None], places[:, None]), precisions)
    return prior, np.eye(size) + prior @ precision


def posterior_mean_plain(
    statistics: Statistics, making: Reals, slots: Integers, evidence: Measurements
) -> Reals:
    """Return each symbol's modes and groups, less its `common_rad`, shape (S, m + G)."""
    parts, common_rad = making.shape[1] - LINKS, evidence.common_rad
    swept = sweep_plain(change_unknowns_plain(evidence, making), parts)
    precisions, places = swept[:, parts:-1, parts:-1], link_places(slots)
    offsets = (common_rad - common_rad[len(common_rad) // 2])[:, None]
    pulls = swept[:, parts:-1, -1] + precisions.sum(axis=2) * offsets
    prior, system = link_system(statistics, slots, precisions)
    pull = np.bincount(places.ravel(), pulls.ravel(), len(prior))
    links = np.linalg.solve(system, prior @ pull)[places] - offsets
    bridges = swept[:, :parts, -1] - np.einsum("sij,sj->si", swept[:, :parts, parts:-1], links)
    return np.hstack([bridges, links]) @ making.T


def posterior_mean(
    statistics: Statistics, making: Reals, slots: Integers, evidence: Measurements
) -> Reals:
    """As `posterior_mean_plain`, with the bridges in single precision."""
    from scipy.linalg.lapack import dgesv

    parts, common_rad = making.shape[1] - LINKS, evidence.common_rad
    swept = eliminate(change_unknowns(evidence, making), parts)
    offsets = common_rad - common_rad[len(common_rad) // 2]
    size = 2 * max(slots.tolist()) + LINKS
    transposed, pull = np.zeros((size, size)), np.zeros(size)
    lagged = statistics.lagged.ravel()
    _join(swept, parts, slots, offsets, lagged, _lag_places(size), transposed, pull)
    links = dgesv(transposed.T, pull, overwrite_a=True, overwrite_b=True)[2]
    x = np.empty((len(slots), parts + LINKS + 1))
    x[:, parts:-1] = links[link_places(slots)] - offsets[:, None]
    x[:, -1] = -1  # The data's column counts negatively.
    back_substitute(swept, parts, x)
    return x[:, :-1] @ making.T


@kernel
def _join(
    swept: Reals,
    parts: int,
    slots: Integers,
    offsets: Reals,
    lagged: Reals,
    places: Integers,
    transposed: Reals,
    pull: Reals,
) -> None:
    """Add the transpose of `link_system`'s I + K P, and K times the symbols' pulls."""
    size = len(pull)
    middle, prior = np.zeros(size), np.zeros(size)
    for k in range(size):
        middle[k] = lagged[places[size // 2, k]]
        transposed[k, k] = 1
    centre = middle[size // 2]
    for s in range(len(slots)):
        first = 2 * slots[s]
        for j in range(LINKS):
            level, own = middle[first + j] - centre + _LEVEL_RAD2, swept[s, parts + j]
            for k in range(size):
                prior[k] = middle[k] - lagged[places[first + j, k]] + level
            its_pull = np.float64(own[parts + LINKS])
            for i in range(LINKS):
                factor, row = np.float64(own[parts + i]), transposed[first + i]
                its_pull += factor * offsets[s]
                for k in range(size):
                    row[k] += factor * prior[k]
            for k in range(size):
                pull[k] += its_pull * prior[k]


@lru_cache(maxsize=8)
def _lag_places(size: int) -> Integers:
    """Index `Statistics.lagged` for links that are in turn a slot's start and its window."""
    slot, is_window = np.divmod(np.arange(size), 2)
    lags = slot - slot[:, None]
    lags = np.where(is_window[:, None] > is_window, -lags, lags)
    kinds = is_window[:, None] + is_window
    return (kinds * (2 * MOST_SLOTS + 1) + lags + MOST_SLOTS).astype(np.uint16)
