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


@kernel
def times(
    sequences: Complexes, kinds: Integers, shifts: Integers, size: int, weights: Complexes
) -> Complexes:
    """Return the matrix times `weights` (L,), shape (B, N)."""
    result = np.empty((len(sequences), size), np.complex64)
    by_real, by_imag = np.empty(size, np.complex64), np.empty(size, np.complex64)
    first, second = by_real.view(np.float32), by_imag.view(np.float32)
    for block in range(len(sequences)):
        first[:], second[:] = 0, 0
        for tap in range(len(weights)):
            column = sequences[block, kinds[tap], shifts[tap] :].view(np.float32)
            real, imag = np.float32(weights[tap].real), np.float32(weights[tap].imag)
            for n in range(2 * size):
                first[n] += real * column[n]
                second[n] += imag * column[n]
        for n in range(size):
            result[block, n] = by_real[n] + by_imag[n] * np.complex64(1j)
    return result


@kernel
def adjoint_times(
    sequences: Complexes, kinds: Integers, shifts: Integers, blocks: Complexes
) -> Complexes:
    """Return the matrix's conjugate transpose times `blocks` (B, N), shape (L,)."""
    result, quarter = np.zeros(len(kinds), np.complex128), np.empty(blocks.shape[1], np.complex64)
    for block in range(len(blocks)):
        for n in range(len(quarter)):
            quarter[n] = blocks[block, n] * np.complex64(-1j)
        straight, turned = blocks[block].view(np.float32), quarter.view(np.float32)
        for tap in range(len(kinds)):
            column = sequences[block, kinds[tap], shifts[tap] :].view(np.float32)
            real = imag = np.float32(0)
            for n in range(len(straight)):
                real += column[n] * straight[n]
                imag += column[n] * turned[n]
            result[tap] += complex(real, imag)
    return result
