"""The least error that any estimator can expect from the pilots, empty subcarriers and prefix."""

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.errors import InputError
from testbed.estimators.observation import Observation
from testbed.estimators.smoother import pilots_training, schur, subcarriers
from testbed.estimators.smoother.modes import (
    NODES,
    ModeLayout,
    Statistics,
    Structure,
    node_covariance,
    node_places,
    statistics,
)
from testbed.estimators.smoother.runs import layout_of, runs, slots_of

_MODES = (128, 256, 512)
_CP_GROUPS = 12


def bayesian_bound(
    observation: Observation, noise_power: float, oscillator: float | Structure
) -> Reals:
    """Return each symbol's least mean squared phase error in rad^2, shape (S,).

    This is the posterior variance in the linearised model, for a receiver that is told the
    channel, the noise and the oscillator. It counts the CP, taken as free of echoes, and
    the empty subcarriers, if the observation has them. It costs some milliseconds a symbol,
    or tens at a high SNR, and a few hundred symbols give its mean to 1%.

    Args:
        observation: received symbols. Only their subcarriers' values matter, not their phase.
        noise_power: on one subcarrier of `numpy.fft.fft(observation.samples)`.
        oscillator: the variance of a Wiener phase's step from one sample to the next, which is
            2 pi linewidth / rate; or a function from lags in samples to the mean squared
            change of the phase.
    """
    if not 0 < noise_power < np.inf:
        raise InputError(f"The bound needs a noise power above zero, not {noise_power}.")
    if not callable(oscillator) and not 0 <= oscillator < np.inf:
        raise InputError(f"The phase's step variance must be at least 0, not {oscillator}.")
    structure = oscillator if callable(oscillator) else lambda lag: oscillator * lag
    signal = float(power(observation.samples).mean()) * observation.fft_size
    for modes in _MODES:  # Those left out count as estimated at zero, yet as doing no harm.
        layout = layout_of(observation, modes, _CP_GROUPS)
        told = statistics(layout, structure)
        if told.beyond_rad2 * signal < noise_power / 2:
            break
    slots = slots_of(observation.starts, layout.period)
    bound = np.empty(len(slots))
    for whole, own in runs(slots):
        information = _information(observation, whole, layout, noise_power)
        variances = _variances(information, told, slots[whole] - slots[whole][0], layout.modes)
        bound[own] = variances[own.start - whole.start : own.stop - whole.start]
    return bound + told.beyond_rad2


def _signal(observation: Observation, rows: slice, noise_power: float) -> Complexes:
    """Return the symbols' spectra with the power that they would have without noise, over it."""
    spectra = np.fft.fft(pilots_training.scaled(observation.samples[rows], noise_power**0.5))
    used = np.ones(spectra.shape, bool)
    if observation.empty_bins is not None:
        used[:, observation.empty_bins] = False
    if observation.empty_mask is not None:
        used &= ~observation.empty_mask[rows]
    totals = (power(spectra) * used).sum(axis=1, keepdims=True) + 1e-30
    shares = np.maximum(1 - used.sum(axis=1, keepdims=True) / totals, 0)
    return spectra * used * np.sqrt(shares)


def _information(observation: Observation, rows: slice, layout: ModeLayout, noise: float) -> Reals:
    """Return P for each symbol's modes and CP phases."""
    samples = np.fft.ifft(_signal(observation, rows, noise)).astype(np.complex64)
    (count, size), modes = samples.shape, layout.modes
    bins = observation.pilot_indices()[rows].astype(np.int64)
    known = np.ones(bins.shape) if observation.pilot_mask is None else observation.pilot_mask[rows]
    if observation.empty_mask is not None:
        bins = np.hstack([bins, np.tile(np.arange(size), (count, 1))])
        known = np.hstack([known, observation.empty_mask[rows]])
    elif observation.empty_bins is not None:
        bins = np.hstack([bins, np.tile(observation.empty_bins % size, (count, 1))])
        known = np.hstack([known, np.ones((count, len(observation.empty_bins)))])
    grams, nothing = subcarriers.no_grams(count, modes), np.zeros(bins.shape, np.complex64)
    weights, fine = 2 * known.astype(np.float32), subcarriers.fine_spectra(samples)
    subcarriers.add_gram(
        grams, fine, np.ascontiguousarray(bins), nothing, weights, np.zeros((count, modes))
    )
    information = np.pad(
        grams[:, :modes, :modes].astype(float), [(0, 0), *[(0, layout.groups)] * 2]
    )
    if layout.groups:
        ratios, places = (
            size * power(samples[:, -layout.prefix :]),
            modes + np.arange(layout.groups),
        )
        information[:, places, places] = np.add.reduceat(ratios, layout.group_edges[:-1], axis=1)
    return information


def _variances(information: Reals, told: Statistics, slots: Integers, modes: int) -> Reals:
    """Return the trace of (C^-1 + P)^-1 over each symbol's modes, by `posterior`'s steps."""
    basis = schur.split(told, 0.0, 1e-14)
    p, changed = basis.shape[1] - NODES, basis.T @ information @ basis
    inverse = np.linalg.inv(changed[:, :p, :p] + np.eye(p))
    solved = inverse @ changed[:, :p, p:]
    prior, places = node_covariance(told, slots), node_places(slots)
    blocks, precision = (places[:, :, None], places[:, None]), np.zeros_like(prior)
    np.add.at(precision, blocks, changed[:, p:, p:] - changed[:, p:, :p] @ solved)
    nodes = np.linalg.solve(np.eye(len(prior)) + prior @ precision, prior)[blocks]
    interior = basis[:modes, :p]
    through = basis[:modes, p:] - interior @ solved
    own = np.einsum("ij,sij->s", interior.T @ interior, inverse)
    return own + np.sum((through @ nodes) * through, axis=(1, 2))
