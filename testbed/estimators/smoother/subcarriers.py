"""The normal equations of d = T u + noise on the subcarriers of known value.

A cosine mode j shifts a spectrum by j / 2 subcarriers each way, so one FFT of twice the length
gives every column T_j.
"""

from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel
from testbed.dsp.simd import (
    WIDTH,
    add_product,
    aligned,
    load,
    load_complex,
    load_one,
    reverse,
    spread,
    store,
    total,
    whole,
)
from testbed.estimators.smoother.modes import correct

_AT_ONCE = 32  # Subcarriers, so that their rows stay in the first cache.


def fine_spectra(
    samples: Complexes, modes: Reals | None = None, out: Complexes | None = None
) -> Complexes:
    """Return the spectra at every half subcarrier, shape (S, 2 Nc), less the phase with `modes`.

    They are worked out in `out`, if that is given.
    """
    import scipy.fft

    count, size = samples.shape
    out = aligned(count, 4 * size).view(np.complex64) if out is None else out
    if modes is None:
        out[:, :size], out.view(np.uint8)[:, 8 * size :] = samples, 0  # Bytes clear fastest.
    else:
        correct(samples, modes, out)
    return scipy.fft.fft(out, overwrite_x=True)


@kernel
def compare(
    fine: Complexes, bins: Integers, expected: Complexes
) -> tuple[Complexes, Reals, Complexes]:
    """Return the errors on whole subcarriers `bins` (S, K), which count from 0, their powers, and
    each symbol's correlation with `expected`."""
    errors, misfits = np.empty(bins.shape, np.complex64), np.empty(bins.shape, np.float32)
    correlations = np.empty(len(bins), np.complex64)
    for s in range(len(bins)):
        correlation = np.complex64(0)
        for k in range(bins.shape[1]):
            value = fine[s, 2 * bins[s, k]]
            error = value - expected[s, k]
            errors[s, k], misfits[s, k] = error, error.real * error.real + error.imag * error.imag
            correlation += value * expected[s, k].conjugate()
        correlations[s] = correlation
    return errors, misfits, correlations


@kernel
def mean_powers(fine: Complexes, bins: Integers, weights: Reals) -> Reals:
    """Return the power on whole subcarriers `bins` (E,), averaged with `weights` (S, E)."""
    sums, totals = np.zeros(len(bins)), np.zeros(len(bins))
    for s in range(len(fine)):
        for e in range(len(bins)):
            value = fine[s, 2 * bins[e]]
            sums[e] += (value.real * value.real + value.imag * value.imag) * weights[s, e]
            totals[e] += weights[s, e]
    for e in range(len(bins)):
        sums[e] /= totals[e]
    return sums


def no_grams(count: int, modes: int) -> Reals:
    """Return zeros for `add_gram`: matrices of m + 1 rows and columns, up to whole vectors."""
    grams = aligned(count, whole(modes + 1), whole(modes + 1))
    grams.view(np.uint8).fill(0)
    return grams


def add_gram(
    grams: Reals,
    fine: Complexes,
    bins: Integers,
    expected: Complexes,
    weights: Reals,
    so_far: Reals,
) -> None:
    """Add each symbol's Re([T d]^H W [T d]) to the top left of `grams`, in single precision.

    `bins` (int64), `expected` and `weights` are (S, K). `so_far` (S, m) are the modes that have
    been taken out of `fine`.
    """
    width = grams.shape[1]
    turns, wrapped = _half_sample_turns(width, fine.shape[1]), np.empty(2 * width, np.complex64)
    work = aligned(2 * _AT_ONCE + width + 1, width)
    _add_each(grams, fine, bins, expected, weights, so_far, turns, wrapped, work)


@lru_cache(maxsize=8)
def _half_sample_turns(modes: int, length: int) -> Reals:
    """Return the real and imaginary parts of each mode's amplitude, shape (2, modes)."""
    angles = np.pi * np.arange(modes) / length
    scale = np.where(np.arange(modes), np.sqrt(0.5), 0.5)
    return np.array([scale * np.cos(angles), scale * np.sin(angles)], np.float32)


@kernel
def _add_each(
    grams: Reals,
    fine: Complexes,
    bins: Integers,
    expected: Complexes,
    weights: Reals,
    so_far: Reals,
    turns: Reals,
    wrapped: Complexes,
    work: Reals,
) -> None:
    """Whole vectors of modes are worked out, and then the data take the place of mode m."""
    width, length, last = grams.shape[1], fine.shape[1], so_far.shape[1]
    rows, product, mix = work[: 2 * _AT_ONCE], work[2 * _AT_ONCE : -1], work[-1]
    for j in range(width):
        mix[j] = j == last
    for s in range(len(bins)):
        count = bins.shape[1]
        while count and not weights[s, count - 1]:  # Padding.
            count -= 1
        if not count:
            continue
        for k in range(count):
            centre, root, r = 2 * bins[s, k], np.sqrt(weights[s, k]), 2 * (k % _AT_ONCE)
            inside = width <= centre <= length - width
            if not inside:
                place = (centre - width) % length
                for j in range(2 * width):
                    wrapped[j] = fine[s, place]
                    place = place + 1 if place + 1 < length else 0
            for j in range(0, width, WIDTH):
                if inside:
                    a, b = load_complex(fine, (s, centre - j - WIDTH + 1))
                    c, d = load_complex(fine, (s, centre + j))
                else:
                    a, b = load_complex(wrapped, (width - j - WIDTH + 1,))
                    c, d = load_complex(wrapped, (width + j,))
                a, b = reverse(a), reverse(b)
                cos, sin = spread(root) * load(turns, (0, j)), spread(root) * load(turns, (1, j))
                store(rows, (r, j), cos * (a + c) - sin * (b - d))
                store(rows, (r + 1, j), cos * (b + d) + sin * (a - c))
            rows[r, last] = rows[r + 1, 0] - root * expected[s, k].imag
            rows[r + 1, last] = root * expected[s, k].real - rows[r, 0]
            if r + 2 == len(rows) or k + 1 == count:
                add_product(rows, rows, r + 2, product, k < _AT_ONCE, width)
        for i in range(WIDTH, width):
            for j in range(i - i % WIDTH):
                product[i, j] = product[j, i]
        for j in range(last):
            mix[j] = so_far[s, j]
        _put_back(product, mix, last)
        for i in range(width):
            for j in range(0, width, WIDTH):
                store(grams, (s, i, j), load(grams, (s, i, j)) + load(product, (i, j)))


@kernel
def _put_back(gram: Reals, mix: Reals, last: int) -> None:
    """Make `gram` that of the same columns, with the `last` replaced by their `mix`."""
    corner = spread(0)
    for j in range(0, len(mix), WIDTH):
        row = spread(0)
        for i in range(last + 1):
            row += load(gram, (i, j)) * load_one(mix, (i,))
        store(gram, (last, j), row)
        corner += row * load(mix, (j,))
    for i in range(last):
        gram[i, last] = gram[last, i]
    gram[last, last] = total(corner)
