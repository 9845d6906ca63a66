"""The passes of `soft_grid` over a frame's elements, each beside its plain version.

Arrays are (S, Nc) in single precision, and `noises` are (S, 1).
"""

import numpy as np

from testbed.arrays import Complexes, Flags, Reals, power
from testbed.dsp.jit import kernel

_ZERO, _ONE = np.float32(0), np.float32(1)


@kernel
def squared(value: np.complex64) -> np.float32:
    return value.real * value.real + value.imag * value.imag


@kernel
def times(value: np.complex64, factor: np.float32) -> complex:
    """numba would make `factor` complex, and multiply by its zero too."""
    return complex(value.real * factor, value.imag * factor)


def plain_equalised(
    spectra: Complexes, response: Complexes, noises: Reals, floor: np.float32
) -> tuple[Complexes, Reals]:
    """Return Y / H and the power of its noise, with `floor` added to |H|^2."""
    levels = power(response) + floor
    return spectra * response.conj() / levels, noises / levels


@kernel
def equalised(
    spectra: Complexes, response: Complexes, noises: Reals, floor: np.float32
) -> tuple[Complexes, Reals]:
    seen, ratios = np.empty(spectra.shape, np.complex64), np.empty(spectra.shape, np.float32)
    for s in range(len(spectra)):
        noise = noises[s, 0]
        for k in range(spectra.shape[1]):
            inverse = _ONE / (squared(response[s, k]) + floor)
            seen[s, k] = times(spectra[s, k] * response[s, k].conjugate(), inverse)
            ratios[s, k] = noise * inverse
    return seen, ratios


def plain_other_powers(spectra: Complexes, known: Flags) -> Reals:
    """Return each subcarrier's mean power where it is not `known`, shape (Nc,)."""
    return np.sum(power(spectra) * ~known, axis=0) / np.maximum(np.sum(~known, axis=0), 1)


@kernel
def other_powers(spectra: Complexes, known: Flags) -> Reals:
    size = spectra.shape[1]
    sums, counts = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for s in range(len(spectra)):
        for k in range(size):
            other = _ONE - np.float32(known[s, k])
            sums[k] += squared(spectra[s, k]) * other
            counts[k] += other
    for k in range(size):
        sums[k] /= max(counts[k], _ONE)
    return sums


def plain_posteriors(
    spectra: Complexes,
    response: Complexes,
    points: Complexes,
    shares: Reals,
    noises: Reals,
    others: Reals,
    known: Flags,
    is_data: Flags,
) -> tuple[Complexes, Complexes, Reals, Reals]:
    """Return the means of H X, the known elements' errors, `shares` with those of the other
    elements filled in, and five sums over each symbol, shape (5, S, 1)."""
    shares = np.where(known, shares, others / (others + noises))
    means = np.where(known, response * points, shares * spectra)
    # The phase shows where the signal is, so a guard band or a fade counts for little.
    levels, errors = power(response) + others * ~known, (spectra - means) * known
    sure = 1 - shares
    terms = levels, shares * levels, sure * levels * is_data, sure * known, power(errors)
    return means, errors, shares, np.sum(terms, axis=2, keepdims=True)


@kernel
def posteriors(
    spectra: Complexes,
    response: Complexes,
    points: Complexes,
    shares: Reals,
    noises: Reals,
    others: Reals,
    known: Flags,
    is_data: Flags,
) -> tuple[Complexes, Complexes, Reals, Reals]:
    """It fills in `shares` in place. A loop that writes to one array is one that vectorises."""
    count, size = spectra.shape
    means, errors = np.empty(spectra.shape, np.complex64), np.empty(spectra.shape, np.complex64)
    sums = np.empty((5, count, 1), np.float32)
    for s in range(count):
        noise, level, shared, sure, freedom, misfit = (
            noises[s, 0],
            _ZERO,
            _ZERO,
            _ZERO,
            _ZERO,
            _ZERO,
        )
        for k in range(size):
            own, other = shares[s, k], others[k] / (others[k] + noise)
            shares[s, k] = own if known[s, k] else other
        for k in range(size):
            is_known = np.float32(known[s, k])
            guess = times(spectra[s, k], shares[s, k] * (_ONE - is_known))
            means[s, k] = times(response[s, k] * points[s, k], is_known) + guess
        for k in range(size):
            errors[s, k] = times(spectra[s, k] - means[s, k], np.float32(known[s, k]))
        for k in range(size):
            is_known, share = np.float32(known[s, k]), shares[s, k]
            its_level = squared(response[s, k]) + others[k] * (_ONE - is_known)
            level += its_level
            shared += share * its_level
            sure += (_ONE - share) * its_level * np.float32(is_data[s, k])
            freedom += (_ONE - share) * is_known
            misfit += squared(errors[s, k])
        for row, total in enumerate((level, shared, sure, freedom, misfit)):
            sums[row, s, 0] = total
    return means, errors, shares, sums


def plain_channel_slopes(
    sent: Complexes,
    response: Complexes,
    points: Complexes,
    doubts: Reals,
    errors: Complexes,
    firm: Reals,
    noises: Reals,
) -> Complexes:
    """Return `SoftDecisions.channel_sums`, from the points' means and variances (`doubts`)."""
    curvatures = power(sent * points) * firm / noises
    gradients = sent.conj() * (points.conj() * errors - response * doubts) / noises
    return np.stack([curvatures.sum(axis=0), gradients.sum(axis=0)]).astype(complex)


@kernel
def channel_slopes(
    sent: Complexes,
    response: Complexes,
    points: Complexes,
    doubts: Reals,
    errors: Complexes,
    firm: Reals,
    noises: Reals,
) -> Complexes:
    count, size = sent.shape
    curvatures, gradients = np.zeros(size, np.float32), np.zeros(size, np.complex64)
    for s in range(count):
        weight = _ONE / noises[s, 0]
        for k in range(size):
            curvatures[k] += squared(sent[s, k] * points[s, k]) * firm[s, k] * weight
        for k in range(size):
            pull = points[s, k].conjugate() * errors[s, k] - times(response[s, k], doubts[s, k])
            gradients[k] += times(sent[s, k].conjugate() * pull, weight)
    slopes = np.empty((2, size), np.complex128)
    for k in range(size):
        slopes[0, k], slopes[1, k] = curvatures[k], gradients[k]
    return slopes
