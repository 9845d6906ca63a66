"""The channel again, from known carriers that are now free of most of their phase noise."""

from dataclasses import replace

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.estimators.observation import ChannelEstimate


def carrier_sums(
    bins: Integers, sent: Complexes, errors: Complexes, weights: Reals, fft_size: int
) -> Complexes:
    """Return, for each carrier, the weighted energy sent and its correlation with `errors`.

    The arguments are (S, K), with `weights` the inverse noise powers; the result is (2, Nc).
    """
    products = errors * sent.conj() * weights
    energy, real, imag = (
        np.bincount(bins.ravel(), part.ravel(), fft_size)
        for part in (power(sent) * weights, products.real, products.imag)
    )
    return np.array([energy, real + 1j * imag])


def refine(channel: ChannelEstimate, sums: Complexes) -> ChannelEstimate:
    """Multiply the receiver's posterior by the one that `carrier_sums` give.

    The two share data, but each is weighted by its own noise: the new one prevails where phase
    noise limited the receiver, and elsewhere what only the receiver saw, the preamble, is kept.
    """
    energies, correlations = sums[:, channel.bins]
    seen = np.flatnonzero(energies)
    basis = channel.basis[seen]
    adjoint = basis.conj().T
    precision = (adjoint * energies[seen].astype(basis.dtype)) @ basis
    pull = adjoint @ correlations[seen].astype(basis.dtype)
    # Directions far weaker than the mean hold only rounding.
    diagonal = np.full(len(pull), 1e-6 * precision.diagonal().real.mean())
    if channel.prior_variance is not None:
        inverse = 1 / np.maximum(channel.prior_variance, 1e-100)
        diagonal, pull = diagonal + inverse, pull - inverse * channel.coefficients
    system = channel.covariance @ (precision + np.diag(diagonal)) + np.eye(len(pull))
    step = np.linalg.solve(system, channel.covariance @ pull)
    return replace(channel, coefficients=channel.coefficients + step)
