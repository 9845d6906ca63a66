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


def fine_spectra(samples: Complexes) -> Complexes:
    """Return the spectra at every half carrier, shape (S, 2 Nc)."""
    import scipy.fft

    return scipy.fft.fft(samples, 2 * samples.shape[1])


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
    count, modes = so_far.shape
    rows = np.empty((count, 2 * bins.shape[1], modes + 1), np.float32)
    _fill_rows(
        fine.view(np.float32),
        np.array(bins, np.int64, order="C"),
        np.array(expected, np.complex64, order="C"),
        np.sqrt(weights, dtype=np.float32, order="C"),
        np.array(so_far, np.float32, order="C"),
        _half_sample_turns(modes, fine.shape[1]),
        np.empty((4, modes), np.float32),
        rows,
    )
    return rows.transpose(0, 2, 1) @ rows


@lru_cache(maxsize=8)
def _half_sample_turns(modes: int, length: int) -> Reals:
    angles = np.pi * np.arange(modes) / length
    scale = np.where(np.arange(modes), np.sqrt(0.5), 0.5)
    return np.array([scale * np.cos(angles), scale * np.sin(angles)], np.float32)


@kernel
def _fill_rows(
    fine: Reals,
    bins: Integers,
    expected: Complexes,
    roots: Reals,
    so_far: Reals,
    turns: Reals,
    near: Reals,
    rows: Reals,
) -> None:
    modes, length = so_far.shape[1], fine.shape[1]
    for s in range(len(bins)):
        spectrum = fine[s]  # Real and imaginary parts in turn.
        for k in range(bins.shape[1]):
            centre, root = 4 * bins[s, k], roots[s, k]
            for j in range(modes):
                below, above = centre - 2 * j, centre + 2 * j
                # Unsigned indices spare numba's test for negative ones.
                low = np.uint64(below + length if below < 0 else below)
                high = np.uint64(above - length if above >= length else above)
                near[0, j], near[1, j] = spectrum[low], spectrum[low + np.uint64(1)]
                near[2, j], near[3, j] = spectrum[high], spectrum[high + np.uint64(1)]
            real, imag = rows[s, 2 * k], rows[s, 2 * k + 1]
            data_real, data_imag = np.float32(0), np.float32(0)
            for j in range(modes):
                cos, sin = root * turns[0, j], root * turns[1, j]
                x = cos * (near[0, j] + near[2, j]) - sin * (near[1, j] - near[3, j])
                y = cos * (near[1, j] + near[3, j]) + sin * (near[0, j] - near[2, j])
                real[j], imag[j] = x, y
                data_real += so_far[s, j] * x
                data_imag += so_far[s, j] * y
            wanted = expected[s, k]
            real[modes] = data_real + imag[0] - root * wanted.imag
            imag[modes] = data_imag - real[0] + root * wanted.real
