"""Gauss-Jordan elimination of many small symmetric matrices.

Sweeping the first rows of [[A, B], [B^T, C]] leaves [[-A^-1, A^-1 B], [., C - B^T A^-1 B]].
With C the data's energy, that is a regression's covariance, solution and residual at once.
"""

from functools import lru_cache

import numpy as np

from testbed.arrays import Reals
from testbed.dsp.jit import kernel
from testbed.dsp.simd import (
    WIDTH,
    aligned,
    load,
    load_one,
    padded,
    spread,
    store,
    total,
)


def sweep(matrices: Reals, count: int, scales: Reals) -> Reals:
    """Sweep the first `count` rows of positive semidefinite (S, n, n), in single precision.

    Rows and columns are first multiplied by `scales` (n,), and a prior of I is added to A.
    """
    size = len(scales)
    matrices = padded(matrices, size)
    swept, work = aligned(*matrices.shape), np.zeros((2, matrices.shape[2]), np.float32)
    work[0, :size] = scales
    _sweep_each(matrices, count, _all_but_one(matrices.shape[2]), work, swept)
    return swept[:, :, :size]


def eliminate(matrices: Reals, count: int) -> Reals:
    """Do half of `sweep`: the bottom right block is the same, and the first `count` rows are
    left triangular, for `back_substitute`.

    The rows come back padded to whole vectors. Matrices that already are so, and in single
    precision, are overwritten. In the first `count` columns, only the upper triangle matters.
    """
    matrices = padded(matrices, matrices.shape[1])
    _eliminate_each(matrices, count)
    return matrices


def back_substitute(eliminated: Reals, count: int, x: Reals) -> None:
    """Given the rest of each x (S, n), fill in its first `count` so that A x + B rest = 0."""
    single = np.zeros((len(x), eliminated.shape[2]), np.float32)
    single[:, count : x.shape[1]] = x[:, count:]
    _substitute_each(eliminated, count, single)
    x[:, :count] = single[:, :count]


@lru_cache(maxsize=8)
def _all_but_one(width: int) -> Reals:
    return 1 - np.eye(width, dtype=np.float32)


@kernel
def _sweep_each(matrices: Reals, count: int, masks: Reals, work: Reals, swept: Reals) -> None:
    """The rows of `work` are the scales, and room for the pivot's row."""
    one, size, width = np.float32(1), swept.shape[1], swept.shape[2]
    for s in range(len(matrices)):
        for j in range(0, width, WIDTH):
            for i in range(size):
                scales = load(work, (0, j)) * load_one(work, (0, i))
                store(swept, (s, i, j), load(matrices, (s, i, j)) * scales)
        for p in range(count):
            inverse = one / (one + max(swept[s, p, p], np.float32(0)))
            for j in range(0, width, WIDTH):
                store(work, (1, j), load(swept, (s, p, j)))
            for j in range(0, width, WIDTH):
                # With -1 in the pivot's place, its column is replaced in the same step.
                kept = load(masks, (p, j))
                row = (load(work, (1, j)) * kept + (kept - spread(1))) * spread(inverse)
                for i in range(size):
                    old = load(swept, (s, i, j)) * kept
                    store(swept, (s, i, j), old - row * load_one(work, (1, i)))
                store(swept, (s, p, j), row)


@kernel
def _eliminate_each(matrices: Reals, count: int) -> None:
    one, size, width = np.float32(1), matrices.shape[1], matrices.shape[2]
    for s in range(len(matrices)):
        for p in range(count):
            inverse = spread(one / (one + max(matrices[s, p, p], np.float32(0))))
            for j in range(p - p % WIDTH, width, WIDTH):
                row = load(matrices, (s, p, j)) * inverse
                for i in range(p + 1, j + WIDTH if j + WIDTH <= count else size):
                    step = row * load_one(matrices, (s, p, i))
                    store(matrices, (s, i, j), load(matrices, (s, i, j)) - step)
            for j in range(p - p % WIDTH, width, WIDTH):
                store(matrices, (s, p, j), load(matrices, (s, p, j)) * inverse)


@kernel
def _substitute_each(eliminated: Reals, count: int, x: Reals) -> None:
    """The unknowns start as zeros, which hide what is left of each row's diagonal."""
    for i in range(count - 1, -1, -1):
        for s in range(len(x)):
            sums = spread(0)
            for j in range(i - i % WIDTH, x.shape[1], WIDTH):
                sums += load(eliminated, (s, i, j)) * load(x, (s, j))
            x[s, i] = -total(sums)
