"""Gauss-Jordan elimination of many small symmetric matrices.

Sweeping the first rows of [[A, B], [B^T, C]] leaves [[-A^-1, A^-1 B], [., C - B^T A^-1 B]].
With C the data's energy, that is a regression's covariance, solution and residual at once.
"""

import numpy as np

from testbed.arrays import Reals
from testbed.jit import kernel

_VECTOR = 8  # Rows are padded to whole vectors.


def sweep_plain(matrices: Reals, count: int) -> Reals:
    """Add a prior of 1 to the first `count` diagonal entries of each matrix, and sweep them."""
    a, b = matrices[:, :count, :count], matrices[:, :count, count:]
    inverse = np.linalg.inv(a + np.eye(count))
    solved = inverse @ b
    left = matrices[:, count:, count:] - b.transpose(0, 2, 1) @ solved
    return np.block([[-inverse, solved], [solved.transpose(0, 2, 1), left]])


def sweep(matrices: Reals, count: int, scales: Reals) -> Reals:
    """As `sweep_plain`, in single precision, for positive semidefinite matrices (S, n, n).

    Their rows and columns are first multiplied by `scales` (n,).
    """
    return _swept(matrices, count, scales, True)[:, :, : len(scales)]


def eliminate(matrices: Reals, count: int) -> Reals:
    """Do half of `sweep`: the bottom right block is the same, and the first `count` rows are
    left triangular, for `back_substitute`. The rows come back padded."""
    return _swept(matrices, count, np.ones(matrices.shape[1]), False)


@kernel
def back_substitute(eliminated: Reals, count: int, x: Reals) -> None:
    """Given the rest of each x (S, n), fill in its first `count` so that A x + B rest = 0."""
    for s in range(len(x)):
        for i in range(count - 1, -1, -1):
            total = 0.0
            for j in range(i + 1, x.shape[1]):
                total -= eliminated[s, i, j] * x[s, j]
            x[s, i] = total


def _swept(matrices: Reals, count: int, scales: Reals, whole: bool) -> Reals:
    symbols, size, _ = matrices.shape
    width = -(-size // _VECTOR) * _VECTOR
    swept = np.empty((symbols, size, width), np.float32)
    matrices = np.ascontiguousarray(matrices, np.float32)
    row = np.empty(width, np.float32)
    _sweep_each(matrices, count, scales.astype(np.float32), whole, row, swept)
    return swept


@kernel
def _sweep_each(
    matrices: Reals, count: int, scales: Reals, whole: bool, row: Reals, swept: Reals
) -> None:
    one, size, width = np.float32(1), len(scales), len(row)
    for s in range(len(matrices)):
        for i in range(size):
            for j in range(size):
                swept[s, i, j] = matrices[s, i, j] * (scales[i] * scales[j])
            for j in range(size, width):
                swept[s, i, j] = 0
        for p in range(count):
            for j in range(width):
                row[j] = swept[s, p, j]
            inverse = one / (one + max(row[p], np.float32(0)))
            for i in range(np.uint64(0 if whole else p + 1), np.uint64(size)):
                ratio = row[i] * inverse
                for j in range(width):
                    swept[s, i, j] -= ratio * row[j]
            for j in range(width):
                swept[s, p, j] = row[j] * inverse
            for i in range(size if whole else 0):
                swept[s, i, p] = row[i] * inverse
            swept[s, p, p] = -inverse
