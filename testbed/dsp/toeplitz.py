"""Products with a matrix whose columns are shifted copies of a few sequences.

Column l of block b is `sequences[b, kinds[l], shifts[l]:][:N]`. The sequences fit the first-level
cache, where the matrix would not fit the second.
"""

import numpy as np

from testbed.arrays import Complexes, Integers
from testbed.dsp.jit import kernel


def plain_matrix(sequences: Complexes, kinds: Integers, shifts: Integers, size: int) -> Complexes:
    """Return the matrix, shape (B, N, L)."""
    return sequences[:, kinds, shifts + np.arange(size)[:, None]]


def times(
    sequences: Complexes, kinds: Integers, shifts: Integers, size: int, weights: Complexes
) -> Complexes:
    """Return the matrix times `weights` (..., L), shape (..., B, N)."""
    result = _times(sequences, kinds, shifts, size, weights.reshape(-1, len(kinds)))
    return result.reshape(*weights.shape[:-1], len(sequences), size)


def adjoint_times(
    sequences: Complexes, kinds: Integers, shifts: Integers, blocks: Complexes
) -> Complexes:
    """Return the matrix's conjugate transpose times `blocks` (..., B, N), shape (..., L)."""
    result = _adjoint_times(sequences, kinds, shifts, blocks.reshape(-1, *blocks.shape[-2:]))
    return result.reshape(*blocks.shape[:-2], len(kinds))


@kernel
def _times(
    sequences: Complexes, kinds: Integers, shifts: Integers, size: int, weights: Complexes
) -> Complexes:
    result = np.empty((len(weights), len(sequences), size), np.complex64)
    by_real, by_imag = np.empty(2 * size, np.float32), np.empty(2 * size, np.float32)
    parts = sequences.view(np.float32)
    for frame in range(len(weights)):
        for block in range(len(sequences)):
            for n in range(2 * size):
                by_real[n] = by_imag[n] = 0
            for tap in range(len(kinds)):
                column, weight = parts[block, kinds[tap], 2 * shifts[tap] :], weights[frame, tap]
                real, imag = np.float32(weight.real), np.float32(weight.imag)
                for n in range(2 * size):
                    by_real[n] += real * column[n]
                    by_imag[n] += imag * column[n]
            for n in range(size):
                result[frame, block, n] = complex(
                    by_real[2 * n] - by_imag[2 * n + 1], by_real[2 * n + 1] + by_imag[2 * n]
                )
    return result


@kernel
def _adjoint_times(
    sequences: Complexes, kinds: Integers, shifts: Integers, blocks: Complexes
) -> Complexes:
    result = np.zeros((len(blocks), len(kinds)), np.complex128)
    parts, seen = sequences.view(np.float32), blocks.view(np.float32)
    turned = np.empty(seen.shape[2], np.float32)
    for frame in range(len(blocks)):
        for block in range(len(sequences)):
            straight = seen[frame, block]
            for n in range(blocks.shape[2]):
                turned[2 * n], turned[2 * n + 1] = straight[2 * n + 1], -straight[2 * n]
            for tap in range(len(kinds)):
                column = parts[block, kinds[tap], 2 * shifts[tap] :]
                real = imag = np.float32(0)
                for n in range(len(straight)):
                    real += column[n] * straight[n]
                    imag += column[n] * turned[n]
                result[frame, tap] += complex(real, imag)
    return result
