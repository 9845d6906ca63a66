"""The passes over a frame's samples that measure its phase, each beside its plain version.

Arrays are (S, Nc) in single precision.
"""

import numpy as np

from testbed.arrays import Complexes, Reals, power
from testbed.dsp.jit import kernel
from testbed.estimators.decisions.grid_kernels import squared

_LARGE = 1e150
_ZERO, _LEAST_GAIN = np.float32(0), np.float32(0.01)


def plain_measure(
    corrected: Complexes, signal: Complexes, phase_rad: Reals, least: np.float32
) -> tuple[Reals, Reals, Reals, Reals, Reals]:
    """Return what `fit_gauss_markov` takes, and the gains (S,) that fit `signal` to `corrected`.

    `phase_rad` is already out of `corrected`, and `least` is a floor under every power.
    """
    products, levels = corrected * signal.conj(), power(signal) + least
    gains = (products.real.sum(axis=1) / levels.sum(axis=1)).clip(_LEAST_GAIN)
    products, levels = products * gains[:, None], levels * gains[:, None] ** 2
    amplitudes, phases = products.real - levels, products.imag + levels * phase_rad
    return phases, amplitudes, levels, np.mean(amplitudes**2 / levels, axis=1) + least, gains


@kernel
def measure(
    corrected: Complexes, signal: Complexes, phase_rad: Reals, least: np.float32
) -> tuple[Reals, Reals, Reals, Reals, Reals]:
    count, size = shape = signal.shape
    phases, amplitudes = np.empty(shape, np.float32), np.empty(shape, np.float32)
    levels = np.empty(shape, np.float32)
    noises, gains = np.empty(count, np.float32), np.empty(count, np.float32)
    for s in range(count):
        along = level = scatter = _ZERO
        for t in range(size):
            product, its_level = corrected[s, t] * signal[s, t].conjugate(), squared(signal[s, t])
            amplitudes[s, t], phases[s, t], levels[s, t] = product.real, product.imag, its_level
            along, level = along + product.real, level + its_level
        gain = max(along / (level + np.float32(size) * least), _LEAST_GAIN)
        for t in range(size):
            its_level = (levels[s, t] + least) * gain * gain
            amplitude = amplitudes[s, t] * gain - its_level
            phases[s, t] = phases[s, t] * gain + its_level * phase_rad[s, t]
            amplitudes[s, t], levels[s, t] = amplitude, its_level
            scatter += amplitude * amplitude / its_level
        noises[s], gains[s] = scatter / size + least, gain
    return phases, amplitudes, levels, noises, gains


def plain_solve_chain(
    phases: Reals, levels: Reals, weights: Reals, kept: float, kept_after: Reals
) -> Reals:
    """Solve (C^-1 + diag(`weights` `levels`)) x = `weights` `phases`, with `weights` (S,).

    C is the correlation of a chain that keeps the share `kept` from a sample to the next, and
    `kept_after` (S,) from each row's end to the next row.
    """
    from scipy.linalg import solveh_banded

    each = np.full(phases.shape, kept)
    each[:, -1] = kept_after
    links = each.ravel()[:-1]
    stiffness = 1 / (1 - links**2)
    diagonal = (levels * weights[:, None]).ravel() + np.r_[1, stiffness]
    diagonal[:-1] += links**2 * stiffness
    bands = [np.r_[0, -links * stiffness], diagonal]
    return solveh_banded(bands, (phases * weights[:, None]).ravel()).reshape(phases.shape)


@kernel
def solve_chain(
    phases: Reals, levels: Reals, weights: Reals, kept: float, kept_after: Reals
) -> Reals:
    """As `plain_solve_chain`, by Gaussian elimination forwards and substitution backwards.

    Each pivot is the ratio of two leading minors, whose recurrence waits for no division.
    """
    count, size = phases.shape
    factors, partial = np.empty(phases.shape), np.empty(phases.shape)
    minor, lost, before, carried = 1.0, 0.0, 1.0, 0.0
    for s in range(count):
        weight, stiffness, link = weights[s], 1 / (1 - kept * kept), kept
        for t in range(size):
            if t == size - 1:
                link = kept_after[s]
                stiffness = 1 / (1 - link * link)
            coupling, pull = link * stiffness, weight * phases[s, t] + carried
            larger = (before + weight * levels[s, t] + link * coupling) * minor - lost
            inverse = minor / larger
            factors[s, t], partial[s, t] = coupling * inverse, pull * inverse
            minor, lost = larger, coupling * coupling * minor
            before, carried = stiffness, factors[s, t] * pull
            if minor > _LARGE:
                minor, lost = 1.0, lost / minor
    found, after = np.empty(phases.shape, np.float32), 0.0
    for s in range(count - 1, -1, -1):
        for t in range(size - 1, -1, -1):
            found[s, t] = after = partial[s, t] + factors[s, t] * after
    return found
