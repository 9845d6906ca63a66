"""A symbol's unknowns as its three links, which its neighbours share, and the rest: its bridge."""

import math
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Reals
from testbed.dsp.jit import kernel
from testbed.dsp.simd import (
    BLOCK,
    WIDTH,
    add_product,
    aligned,
    load,
    padded,
    spread,
    store,
    whole,
)
from testbed.estimators.smoother.modes import Statistics

LINKS = 3


@dataclass(frozen=True)
class Measurements:
    """What was measured of S symbols' unknowns, each less the symbol's `common_rad`."""

    common_rad: Reals
    """(S,) unwrapped."""
    grams: Reals
    """(S, m + 1, m + 1) as `carriers.gram` lays them out."""
    gained_rad: Reals
    """(S, G) the phase gained between each group of prefix samples and its copy."""
    gained_precision: Reals
    """(S, G)."""
    noise: float = 1.0
    """What `grams` are to be divided by."""


def split_plain(statistics: Statistics, jumps_rad2: float, least_rad2: float) -> Reals:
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


def split(statistics: Statistics, jumps_rad2: float, least_rad2: float) -> Reals:
    """As `split_plain`."""
    size = len(statistics.local) - 2
    columns = np.zeros((size + LINKS, size))
    rank = _split(statistics.local, jumps_rad2, least_rad2, columns)
    return columns[: rank + LINKS].T


@kernel
def _split(local: Reals, jumps_rad2: float, least_rad2: float, columns: Reals) -> int:
    size = len(local) - 2
    ridge = 1e-9 * (local[-2, -2] + local[-1, -1]) + 1e-30
    first, both, second = local[-2, -2] + ridge, local[-2, -1], local[-1, -1] + ridge
    start, end, left = np.zeros(size), np.zeros(size), np.zeros(size)
    for i in range(size):
        end[i] = (local[-1, i] - both / first * local[-2, i]) / (second - both / first * both)
        start[i] = (local[-2, i] - both * end[i]) / first
        left[i] = local[i, i] - start[i] * local[-2, i] - end[i] * local[-1, i]
    left[0] += jumps_rad2
    for rank in range(size + 1):
        p = 0
        for i in range(size):
            p = i if left[i] > left[p] else p
        if not left[p] > least_rad2:
            break
        column, pivot = columns[rank], math.sqrt(left[p])
        for i in range(size):
            column[i] = local[p, i] - start[p] * local[-2, i] - end[p] * local[-1, i]
        for earlier in range(rank):
            factor = columns[earlier, p]
            for i in range(size):
                column[i] -= factor * columns[earlier, i]
        for i in range(size):
            column[i] = column[i] / pivot if left[i] > -math.inf else 0.0
            left[i] -= column[i] * column[i]
        column[p], left[p] = pivot, -math.inf
    for i in range(size):
        columns[rank, i], columns[rank + 2, i] = start[i], end[i]
        columns[rank + 1, i] = (i == 0) - start[i] - end[i]
    return rank


def change_unknowns_plain(evidence: Measurements, making: Reals) -> Reals:
    """Return the Gram matrices of [bridge, links, data], with the prefix's evidence added."""
    grams = evidence.grams / evidence.noise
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
    changed: Reals = np.matmul(change.T, left)
    changed[:, -1] = changed[:, :, -1]
    return changed


def change_unknowns(evidence: Measurements, making: Reals) -> Reals:
    """As `change_unknowns_plain`, but padded, and only what `eliminate` reads: neither the
    data's row nor all that is below the diagonal in the bridge's columns."""
    count, size, _ = evidence.grams.shape
    grams, columns = padded(evidence.grams, whole(size)), making.shape[1]
    height, modes = grams.shape[1], size - 1
    change, left = aligned(2, height + len(making) - modes, whole(columns + 1))
    change.fill(0)
    change[:modes, :columns], change[height:, :columns] = making[:modes], making[modes:]
    change[modes, columns] = 1
    changed = aligned(count, whole(columns, BLOCK), change.shape[1])
    gained = evidence.gained_rad, evidence.gained_precision
    scaled = change * np.float32(1 / evidence.noise)
    _change_each(grams, *gained, change, scaled, columns, left, changed)
    return changed


@kernel
def _change_each(
    grams: Reals,
    gained_rad: Reals,
    gained_precision: Reals,
    change: Reals,
    scaled: Reals,
    data: int,
    left: Reals,
    changed: Reals,
) -> None:
    height, fresh, none = grams.shape[1], np.bool_(True), np.int64(0)
    for s in range(len(grams)):
        add_product(grams[s], scaled, height, left[:height], fresh, none)
        for g in range(gained_rad.shape[1]):
            row, precision = height + g, gained_precision[s, g]
            for j in range(0, left.shape[1], WIDTH):
                store(left, (row, j), load(change, (row, j)) * spread(precision))
            left[row, data] = gained_rad[s, g] * precision
        add_product(change, left, len(left), changed[s], fresh, data - LINKS)
