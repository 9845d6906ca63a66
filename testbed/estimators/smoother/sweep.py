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


def sweep(matrices: Reals, count: int) -> Reals:
    """As `sweep_plain`, in single precision, for positive semidefinite matrices (S, n, n)."""
    symbols, size, _ = matrices.shape
    padded = np.zeros((symbols, size, -(-size // _VECTOR) * _VECTOR), np.float32)
    padded[:, :, :size] = matrices
    _sweep_each(padded, count, np.empty(padded.shape[2], np.float32))
    return padded[:, :, :size]


@kernel
def _sweep_each(matrices: Reals, count: int, row: Reals) -> None:
    one = np.float32(1)
    for s in range(len(matrices)):
        matrix = matrices[s]
        for p in range(count):
            for j in range(len(row)):
                row[j] = matrix[p, j]
            inverse = one / (one + max(row[p], np.float32(0)))
            for i in range(len(matrix)):
                ratio = row[i] * inverse
                for j in range(len(row)):
                    matrix[i, j] -= ratio * row[j]
            for j in range(len(row)):
                matrix[p, j] = row[j] * inverse
            for i in range(len(matrix)):
                matrix[i, p] = row[i] * inverse
            matrix[p, p] = -inverse
