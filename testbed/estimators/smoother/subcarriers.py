"""What carriers of known value say about the phase.

Let z be a symbol as corrected so far, Z its spectrum and w what a carrier should hold. If z
still has the small phase sum_j u[j] mode_j[t], then -j (Z - w) = sum_j u[j] T_j + noise, where
T_j is the spectrum of z times mode j. A cosine mode shifts a spectrum by j / 2 carriers each
way, so one FFT of twice the length gives every T_j.
"""

from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.dsp.jit import kernel
from testbed.dsp.simd import (
    WIDTH,
    add_product,
    aligned,
    load,
    load_complex,
    load_one,
    reordering,
    spread,
    store,
    total,
    whole,
)
from testbed.estimators.smoother.modes import correct, cosines
from testbed.estimators.smoother.transform import transform

_AT_ONCE = 32  # Carriers, so that their rows stay in the first cache.
_reversed = reordering(range(WIDTH)[::-1])


def fine_spectra(
    samples: Complexes, modes: Reals | None = None, room: Complexes | None = None
) -> Complexes:
    """Return the spectra at every half carrier, shape (S, 2 Nc), less the phase with `modes`.

    They are written to `room`, if that is given.
    """
    samples = np.ascontiguousarray(samples, np.complex64)
    room = room_for(samples) if room is None else room
    if modes is not None:
        correct(samples, modes, room)
    transform(samples if modes is None else room, room)
    return room


def room_for(samples: Complexes) -> Complexes:
    """Return an empty array for `fine_spectra`."""
    return aligned(len(samples), 4 * samples.shape[1]).view(np.complex64)


def compare_plain(
    fine: Complexes, bins: Integers, expected: Complexes
) -> tuple[Complexes, Reals, Complexes]:
    """Return the errors on whole carriers `bins` (S, K), which count from 0, their powers, and
    each symbol's correlation with `expected`."""
    values = np.take_along_axis(fine, 2 * bins, axis=1)
    return values - expected, power(values - expected), np.sum(values * expected.conj(), axis=1)


@kernel
def compare(
    fine: Complexes, bins: Integers, expected: Complexes
) -> tuple[Complexes, Reals, Complexes]:
    """As `compare_plain`."""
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


def mean_powers_plain(fine: Complexes, bins: Integers) -> Reals:
    """Return the power on whole carriers `bins` (E,), averaged over the symbols."""
    return power(fine[:, 2 * bins]).sum(axis=0) / len(fine)


@kernel
def mean_powers(fine: Complexes, bins: Integers) -> Reals:
    """As `mean_powers_plain`."""
    means = np.zeros(len(bins))
    for s in range(len(fine)):
        for e in range(len(bins)):
            value = fine[s, 2 * bins[e]]
            means[e] += (value.real * value.real + value.imag * value.imag) / len(fine)
    return means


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
    grams = no_grams(count, size - 1)
    add_gram(
        grams,
        fine,
        np.array(bins, np.int64, order="C"),
        np.array(expected, np.complex64, order="C"),
        np.array(weights, np.float32, order="C"),
        np.array(so_far, np.float64, order="C"),
    )
    return grams[:, :size, :size]


def no_grams(count: int, modes: int) -> Reals:
    """Return zeros for `add_gram`: matrices of m + 1 rows and columns, up to whole vectors."""
    grams = aligned(count, whole(modes + 1), whole(modes + 1))
    grams.fill(0)
    return grams


def add_gram(
    grams: Reals,
    fine: Complexes,
    bins: Integers,
    expected: Complexes,
    weights: Reals,
    so_far: Reals,
) -> None:
    """Add `gram` to the top left of `grams`. The arrays have the types that `gram` gives them."""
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
    width, length, count, last = grams.shape[1], fine.shape[1], bins.shape[1], so_far.shape[1]
    rows, product, mix = work[: 2 * _AT_ONCE], work[2 * _AT_ONCE : -1], work[-1]
    none = np.int64(0)
    for j in range(width):
        mix[j] = j == last
    for s in range(len(bins) if count else 0):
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
                a, b = _reversed(a), _reversed(b)
                cos, sin = spread(root) * load(turns, (0, j)), spread(root) * load(turns, (1, j))
                store(rows, (r, j), cos * (a + c) - sin * (b - d))
                store(rows, (r + 1, j), cos * (b + d) + sin * (a - c))
            rows[r, last] = rows[r + 1, 0] - root * expected[s, k].imag
            rows[r + 1, last] = root * expected[s, k].real - rows[r, 0]
            if r + 2 == len(rows) or k + 1 == count:
                add_product(rows, rows, r + 2, product, k < _AT_ONCE, none)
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
