"""A transmitter's response across subcarriers, from data alone.

Sent values are Y[s, k] = H[k] X[s, k], with X on a constellation. The mean of |Y|^2 gives |H|^2,
and that of Y^4 (Y^8 for 8PSK) gives H's phase but for the constellation's symmetry. Decisions
then refine H, as a delay times a polynomial in k whose degree the data must justify.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.waveform.fitting.lattice import search

_MAX_DEGREE = 24


def slope(values: Complexes, bins: Integers) -> float:
    """Return the phase step from one subcarrier to the next that `values` share best, in rad."""
    size = 16 << int(np.ptp(bins)).bit_length()
    line = np.zeros(size, complex)
    line[bins] = values
    step = 2 * np.pi * float(np.fft.fftfreq(size)[np.argmax(abs(np.fft.fft(line)))])
    level, centred = values * np.exp(-1j * step * bins), bins - bins.mean()
    rest = np.angle(level * level.sum().conjugate()) * abs(level)
    return step + float(rest @ centred / (abs(level) @ centred**2 + 1e-30))


def smoothed(values: Complexes, precision: Reals, bins: Integers) -> tuple[Complexes, int]:
    """Return the response that fits estimates of this relative `precision`, and its unknowns."""
    weights = np.sqrt(precision) / abs(values)
    flat = np.full(len(bins), np.average(values, weights=weights**2))
    delay = np.exp(1j * slope(values * weights**2 * abs(values), bins) * bins)
    places = 2 * (bins - bins.min()) / max(np.ptp(bins), 1) - 1
    basis = chebvander(places, min(_MAX_DEGREE, len(bins) // 3))
    axes, triangle = np.linalg.qr(basis * weights[:, None])
    wanted = values / delay * weights
    parts = axes.T @ wanted
    left = np.sum(power(wanted)) - np.cumsum(power(parts))
    misfit = np.r_[np.sum(power((values - flat) * weights)), left]
    noise = max(misfit[-1] / max(len(bins) - len(parts), 1), 0.02)
    terms = int(np.argmin(misfit / noise + 4 * np.arange(len(misfit)) - 6 * (misfit == misfit[0])))
    if not terms:
        return flat.astype(np.complex64), 1
    fitted = basis[:, :terms] @ np.linalg.lstsq(triangle[:terms, :terms], parts[:terms], None)[0]
    return (fitted * delay).astype(np.complex64), terms + 1


def first_guesses(values: Complexes, bins: Integers) -> Iterator[Complexes]:
    """Yield responses to start from, for `values` (symbols, subcarriers): the simplest first."""
    for shape in _shapes(values, bins):
        gain, _ = search((values / shape).reshape(1, -1), most=192)
        yield (shape * gain).astype(np.complex64)


def _shapes(values: Complexes, bins: Integers) -> Iterator[Complexes]:
    yield np.ones(len(bins), np.complex64)
    counts = np.maximum(np.count_nonzero(values, axis=0), 1)
    levels = power(values).sum(axis=0) / counts
    places = 2 * (bins - bins.min()) / max(np.ptp(bins), 1) - 1
    for order, degree in ((4, 0), (4, 4), (4, 8), (8, 0), (8, 6), (4, 2), (4, 14)):
        basis = chebvander(places, min(degree, len(bins) // 3))
        size = np.exp(basis @ np.linalg.lstsq(basis, np.log(levels), None)[0] / 2)
        level = values / np.sqrt(levels if len(values) > 7 else size**2)
        turns = np.exp(1j * order * np.angle(level)) * np.minimum(power(level), 2) ** 2
        moments = turns.sum(axis=0)
        ramp = slope(moments, bins) * bins
        bend = basis @ np.linalg.lstsq(basis, moments * np.exp(-1j * ramp), None)[0]
        phase = basis @ np.linalg.lstsq(basis, np.unwrap(np.angle(bend)), None)[0]
        yield size * np.exp(1j * (ramp + phase) / order)
