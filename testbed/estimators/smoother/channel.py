"""The channel again, from known subcarriers that are now free of most of their phase noise."""

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, energy
from testbed.dsp.jit import kernel
from testbed.estimators.observation import ChannelEstimate
from testbed.estimators.smoother.pilots_training import KnownSubcarriers

_MOST_STEPS = 12
# What may be left of the step, as a share of the variance of the receiver's estimate.
_SETTLED = 0.01


def channel_sums(
    known: list[KnownSubcarriers],
    errors: list[Complexes],
    weights: list[Reals],
    wander_rad2: float,
    size: int,
) -> Complexes:
    """Return each subcarrier's weighted energy sent, and its correlation with the errors, (2, Nc).

    Phase noise that is left shrinks every subcarrier, though the channel has not shrunk. As much
    as `wander_rad2`, the phase's variance within a symbol, can explain of that is discounted.
    """
    sums = np.zeros((2, size), np.complex128)
    for symbols, error, weight in zip(known, errors, weights, strict=True):
        _add_sums(
            symbols.bins, symbols.sent, symbols.expected, error, weight, -wander_rad2 / 2, sums
        )
    return sums


@kernel
def _add_sums(
    bins: Integers,
    sent: Complexes,
    expected: Complexes,
    errors: Complexes,
    weights: Reals,
    least_gain: float,
    sums: Complexes,
) -> None:
    along, level = 0.0, 1e-30
    for s in range(len(bins)):
        for k in range(bins.shape[1]):
            along += (errors[s, k] * expected[s, k].conjugate()).real
            level += (expected[s, k] * expected[s, k].conjugate()).real
    gain = min(max(along / level, least_gain), 0.0)
    for s in range(len(bins)):
        for k in range(bins.shape[1]):
            weighted = sent[s, k].conjugate() * np.float64(weights[s, k])
            sums[0, bins[s, k]] += (sent[s, k] * weighted).real
            sums[1, bins[s, k]] += (errors[s, k] - gain * expected[s, k]) * weighted


def refine(channel: ChannelEstimate, sums: Complexes) -> Complexes:
    """As `plain.refine`, by conjugate gradients with the receiver's covariance as preconditioner.

    The two posteriors differ by little more than a factor, so a few steps are enough.
    """
    from scipy.linalg.blas import ztrsv

    response, root = channel.response.astype(np.complex128), channel.cholesky()
    if root is None:
        return response
    energies, correlations = sums.take(channel.bins, axis=1)
    basis, prior = channel.basis, prior_precision(channel)
    residual = _times(correlations.conj(), basis).conj() - prior * channel.coefficients
    unscaled = direction = np.zeros(len(prior), np.complex128)
    before = np.inf
    for _ in range(_MOST_STEPS):
        whitened = ztrsv(root, residual, trans=2)
        left = energy(whitened)
        if not left > _SETTLED * len(prior):
            break
        unscaled = residual + (left / before) * unscaled
        direction, before = ztrsv(root, whitened) + (left / before) * direction, left
        change = _times(direction, basis.T)
        curvature = unscaled + prior * direction + _times((energies * change).conj(), basis).conj()
        length = left / np.vdot(direction, curvature).real
        response += length * change
        residual -= length * curvature
    return response


def _times(vector: Complexes, matrix: Complexes) -> Complexes:
    """Multiply in the matrix's precision, as converting it would take longer than the product."""
    return vector.astype(np.promote_types(matrix.dtype, np.complex64)).dot(matrix)


def prior_precision(channel: ChannelEstimate) -> Reals:
    if channel.prior_variance is None:
        return np.zeros(len(channel.coefficients))
    return 1 / np.maximum(channel.prior_variance, 1e-100)


def for_equalising(receivers: Complexes, refined: Complexes) -> Complexes:
    """Return the refined channel (U,), but nearly the receiver's in deep fades.

    The noise there, amplified by 1 / |H|^2, decides a frame's EVM. Which of two estimates
    happens to lie nearer zero would then outweigh all differences between estimators.
    """
    old, change = np.abs(receivers).astype(np.float64), refined - receivers
    depth = old**2 / (old @ old / len(old) + 1e-300)
    leeway = old * (0.001 + 0.3 * depth**2)
    return receivers + change * (leeway / np.maximum(np.abs(change), leeway + 1e-300))
