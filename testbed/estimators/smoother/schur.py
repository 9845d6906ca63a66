"""A symbol's unknowns as its three nodes, which its neighbours share, and its interior.

The interior's covariance is the Schur complement of the nodes'. Its pivoted Cholesky factor turns
it into parts of unit variance, which `posterior` then eliminates symbol by symbol.
"""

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
from testbed.estimators.smoother.modes import NODES, Statistics


@dataclass(frozen=True)
class Measurements:
    """What was measured of S symbols' unknowns, each less the symbol's `cpe_rad`."""

    cpe_rad: Reals
    """(S,) unwrapped."""
    grams: Reals
    """(S, m + 1, m + 1) as `subcarriers.add_gram` lays them out."""
    cp_rad: Reals
    """(S, G) the phase from each group of CP samples to its copy."""
    cp_precision: Reals
    """(S, G)."""
    noise: float = 1.0
    """What `grams` are to be divided by."""


def split(statistics: Statistics, jumps_rad2: float, least_rad2: float) -> Reals:
    """Return the matrix that makes a symbol's unknowns from [interior's parts, nodes].

    Parts with less variance than `least_rad2` are dropped.
    """
    size = len(statistics.local) - 2
    columns = np.zeros((size + NODES, size))
    rank = _split(statistics.local, jumps_rad2, least_rad2, columns)
    return columns[: rank + NODES].T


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


def change_unknowns(evidence: Measurements, basis: Reals) -> Reals:
    """Return the Gram matrices of [interior's parts, nodes, data], with the CP's phases added.

    They are padded, and hold only what `eliminate` reads: neither the data's row nor all that is
    below the diagonal in the interior's columns.
    """
    count, size, _ = evidence.grams.shape
    grams, columns = padded(evidence.grams, whole(size)), basis.shape[1]
    height, modes = grams.shape[1], size - 1
    change, left = aligned(2, height + len(basis) - modes, whole(columns + 1))
    change.fill(0)
    change[:modes, :columns], change[height:, :columns] = basis[:modes], basis[modes:]
    change[modes, columns] = 1
    changed = aligned(count, whole(columns, BLOCK), change.shape[1])
    cp = evidence.cp_rad, evidence.cp_precision
    scaled = change * np.float32(1 / evidence.noise)
    _change_each(grams, *cp, change, scaled, columns, left, changed)
    return changed


@kernel
def _change_each(
    grams: Reals,
    cp_rad: Reals,
    cp_precision: Reals,
    change: Reals,
    scaled: Reals,
    data: int,
    left: Reals,
    changed: Reals,
) -> None:
    height, fresh, none = grams.shape[1], np.bool_(True), np.int64(0)
    for s in range(len(grams)):
        add_product(grams[s], scaled, height, left[:height], fresh, none)
        for g in range(cp_rad.shape[1]):
            row, precision = height + g, cp_precision[s, g]
            for j in range(0, left.shape[1], WIDTH):
                store(left, (row, j), load(change, (row, j)) * spread(precision))
            left[row, data] = cp_rad[s, g] * precision
        add_product(change, left, len(left), changed[s], fresh, data - NODES)
