"""What carriers of known value say about the phase.

Let z be a symbol as corrected so far, Z its spectrum and w what a carrier should hold. If z
still has the small phase sum_j u[j] mode_j[t], then -j (Z - w) = sum_j u[j] T_j + noise, where
T_j is the spectrum of z times mode j. A cosine mode shifts a spectrum by j / 2 carriers each
way, so one FFT of twice the length gives every T_j.
"""

from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.estimators.smoother.modes import cosines
from testbed.jit import kernel


def fine_spectra(samples: Complexes, correction: Complexes | None = None) -> Complexes:
    """Return the corrected samples' spectra at every half carrier, shape (S, 2 Nc)."""
    import scipy.fft

    count, size = samples.shape
    padded = np.empty((count, 2 * size), np.complex64)
    padded[:, :size] = samples if correction is None else samples * correction
    padded[:, size:] = 0
    return scipy.fft.fft(padded, overwrite_x=True)


def at_bins(fine: Complexes, bins: Integers) -> Complexes:
    """Return the values on whole carriers `bins` (S, K), which count from 0."""
    return fine.take(2 * bins + fine.shape[1] * np.arange(len(fine))[:, None])


def gram_plain(
    samples: Complexes, bins: Integers, expected: Complexes, weights: Reals, so_far: Reals
) -> Reals:
    """Return the real Gram matrices of the columns [T_0, T_1, ..., data], (S, m + 1, m + 1).

    `bins`, `expected` and `weights` are (S, K). `so_far` (S, m) are the modes that have been
    taken out of the samples. They are put back into the data.
    """
    modes = cosines(so_far.shape[1], samples.shape[1])
    columns = np.take_along_axis(np.fft.fft(samples[:, None] * modes), bins[:, None], axis=2)
    data = -1j * (columns[:, 0] - expected) + np.einsum("sj,sjk->sk", so_far, columns)
    columns = np.concatenate([columns, data[:, None]], axis=1)
    return ((columns.conj() * weights[:, None]) @ columns.transpose(0, 2, 1)).real


def gram(
    fine: Complexes, bins: Integers, expected: Complexes, weights: Reals, so_far: Reals
) -> Reals:
    """As `gram_plain`, in single precision, from the samples' `fine_spectra`."""
    count, size = len(so_far), so_far.shape[1] + 1
    padded = np.zeros((count, size), np.float32)
    padded[:, :-1] = so_far
    grams = np.empty((count, size, size), np.float32)
    _gram_each(
        fine.view(np.float32),
        np.array(bins, np.int64, order="C"),
        np.array(expected, np.complex64, order="C"),
        np.sqrt(weights, dtype=np.float32, order="C"),
        padded,
        _half_sample_turns(size, fine.shape[1]),
        np.empty(4 * size, np.float32),
        np.empty((2 * bins.shape[1], size), np.float32),
        grams,
    )
    return grams


@lru_cache(maxsize=8)
def _half_sample_turns(modes: int, length: int) -> Reals:
    """Return the real and imaginary parts of each mode's amplitude, shape (2, modes)."""
    angles = np.pi * np.arange(modes) / length
    scale = np.where(np.arange(modes), np.sqrt(0.5), 0.5)
    return np.array([scale * np.cos(angles), scale * np.sin(angles)], np.float32)


@kernel
def _gram_each(
    fine: Reals,
    bins: Integers,
    expected: Complexes,
    roots: Reals,
    so_far: Reals,
    turns: Reals,
    wrapped: Reals,
    rows: Reals,
    grams: Reals,
) -> None:
    """`fine` holds real and imaginary parts in turn. One mode too many is worked out, which
    fills the last vector, and then the data take its place."""
    size, length = so_far.shape[1], fine.shape[1]
    cos, sin, one = turns[0], turns[1], np.uint64(1)
    for s in range(len(bins)):
        spectrum, modes = fine[s], so_far[s]
        for k in range(bins.shape[1]):
            first, root = 4 * bins[s, k] - 2 * size, roots[s, k]
            if 0 <= first <= length - 4 * size:
                near = spectrum[first : first + 4 * size]
            else:
                near, first = wrapped, first % length
                for j in range(4 * size):
                    near[j] = spectrum[first]
                    first = first + 1 if first + 1 < length else 0
            above, real, imag = near[2 * size :], rows[2 * k], rows[2 * k + 1]
            data_real, data_imag = np.float32(0), np.float32(0)
            for j in range(size):
                below = np.uint64(2 * size - 2 * j)  # Unsigned, or numba tests for negatives.
                a, b, c, d = near[below], near[below + one], above[2 * j], above[2 * j + 1]
                x = root * (cos[j] * (a + c) - sin[j] * (b - d))
                y = root * (cos[j] * (b + d) + sin[j] * (a - c))
                real[j], imag[j] = x, y
                data_real += modes[j] * x
                data_imag += modes[j] * y
            real[size - 1] = data_real + imag[0] - root * expected[s, k].imag
            imag[size - 1] = data_imag - real[0] + root * expected[s, k].real
        np.dot(rows.T, rows, grams[s])
