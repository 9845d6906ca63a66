"""The channel again, from known carriers that are now free of most of their phase noise."""

import numpy as np

from testbed.arrays import Complexes, Reals, energy
from testbed.estimators.observation import ChannelEstimate
from testbed.estimators.smoother.known import Known

_MOST_STEPS = 12
# What may be left of the step, as a share of the variance of the receiver's estimate.
_SETTLED = 0.01


def carrier_sums(
    kinds: list[Known], errors: list[Complexes], weights: list[Reals], wander_rad2: float
) -> Complexes:
    """Return each carrier's weighted energy sent, and its correlation with the errors, (2, Nc).

    Phase noise that is left shrinks every carrier, though the channel has not shrunk. As much
    as `wander_rad2`, the phase's variance within a symbol, can explain of that is discounted.
    """
    size = kinds[0].samples.shape[1]
    sums = np.zeros((3, size))
    for kind, error, weight in zip(kinds, errors, weights, strict=True):
        sent = kind.sent.astype(np.complex128)
        weighted = sent.conj() * weight
        gain = float(np.vdot(kind.expected, error).real) / (energy(kind.expected) + 1e-30)
        products = (error - min(max(gain, -wander_rad2 / 2), 0) * kind.expected) * weighted
        for row, part in enumerate(((sent * weighted).real, products.real, products.imag)):
            sums[row] += np.bincount(kind.bins.ravel(), part.ravel(), size)
    return np.array([sums[0], sums[1] + 1j * sums[2]])


def refine_plain(channel: ChannelEstimate, sums: Complexes) -> Complexes:
    """Return the channel (U,) that is likeliest under two posteriors at once: the receiver's,
    and the one from `carrier_sums` over the noise power.

    The two share data, but each is weighted by its own noise: the new one prevails where phase
    noise limited the receiver, and elsewhere what only the receiver saw, the preamble, is kept.
    """
    energies, correlations = sums[:, channel.bins]
    basis, prior = channel.basis.astype(np.complex128), _prior_precision(channel)
    precision = (basis.conj().T * energies) @ basis + np.diag(prior)
    pull = basis.conj().T @ correlations - prior * channel.coefficients
    step = np.linalg.solve(channel.precision + precision, pull)
    return channel.response + basis @ step


def refine(channel: ChannelEstimate, sums: Complexes) -> Complexes:
    """As `refine_plain`, by conjugate gradients with the receiver's covariance as preconditioner.

    The two posteriors differ by little more than a factor, so a few steps are enough.
    """
    energies, correlations = sums[:, channel.bins]
    basis, prior = channel.basis.astype(np.complex128), _prior_precision(channel)
    residual = (correlations.conj() @ basis).conj() - prior * channel.coefficients
    response = channel.response.astype(np.complex128)
    unscaled, before = np.zeros(len(prior), np.complex128), np.inf
    for _ in range(_MOST_STEPS):
        left = np.vdot(residual, channel.covariance @ residual).real
        if not left > _SETTLED * len(prior):
            break
        unscaled, before = residual + (left / before) * unscaled, left
        direction = channel.covariance @ unscaled
        change = basis @ direction
        curvature = unscaled + prior * direction + ((energies * change).conj() @ basis).conj()
        length = left / np.vdot(direction, curvature).real
        response += length * change
        residual -= length * curvature
    return response


def _prior_precision(channel: ChannelEstimate) -> Reals:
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
