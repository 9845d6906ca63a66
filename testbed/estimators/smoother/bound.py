"""The least error that any estimator can expect from the pilots, empty carriers and prefix."""

import numpy as np

from testbed.arrays import Integers, Reals, power
from testbed.dsp.gauss_jordan import sweep_plain
from testbed.errors import InputError
from testbed.estimators.observation import Observation
from testbed.estimators.smoother import pilots_training, posterior, schur, subcarriers
from testbed.estimators.smoother.modes import ModeLayout, Statistics, Structure, statistics
from testbed.estimators.smoother.runs import layout_of, runs, slots_of

_MODES = 128
_PREFIX_GROUPS = 12


def bayesian_bound(
    observation: Observation, noise_power: float, oscillator: float | Structure
) -> Reals:
    """Return each symbol's least mean squared phase error in rad^2, shape (S,).

    This is the posterior variance in the linearised model, for a receiver that is told the
    channel, the noise and the oscillator. It counts the prefix, taken as free of echoes, and
    the empty carriers, if the observation has them. It costs a few milliseconds a symbol,
    and a few hundred symbols give its mean to 1%.

    Args:
        observation: received symbols. Only their carriers' values matter, not their phase.
        noise_power: on one carrier of `numpy.fft.fft(observation.samples)`.
        oscillator: the variance of a Wiener phase's step from one sample to the next, which is
            2 pi linewidth / rate; or a function from lags in samples to the mean squared
            change of the phase.
    """
    if not 0 < noise_power < np.inf:
        raise InputError(f"The bound needs a noise power above zero, not {noise_power}.")
    if not callable(oscillator) and not 0 <= oscillator < np.inf:
        raise InputError(f"The phase's step variance must be at least 0, not {oscillator}.")
    layout = layout_of(observation, _MODES, _PREFIX_GROUPS)
    told = statistics(layout, oscillator if callable(oscillator) else lambda lag: oscillator * lag)
    slots = slots_of(observation.starts, layout.period)
    bound = np.empty(len(slots))
    for whole, own in runs(slots):
        evidence = _evidence(observation, whole, layout, np.sqrt(noise_power))
        variances = _variances(evidence, told, slots[whole] - slots[whole][0], layout.modes)
        bound[own] = variances[own.start - whole.start : own.stop - whole.start]
    return bound + told.beyond_rad2


def _evidence(
    observation: Observation, rows: slice, layout: ModeLayout, level: float
) -> schur.Measurements:
    """Return the information in some symbols, in units where the noise has power 1."""
    samples = pilots_training.scaled(observation.samples[rows], level)
    count, size = samples.shape
    bins = observation.pilot_indices()[rows]
    if observation.empty_bins is not None:
        bins = np.hstack([bins, np.tile(observation.empty_bins % size, (count, 1))])
    grams = subcarriers.gram(
        subcarriers.fine_spectra(samples),
        bins,
        np.zeros(bins.shape, np.complex64),
        np.full(bins.shape, 2.0),
        np.zeros((count, layout.modes)),
    )
    precisions = np.zeros((count, layout.groups))
    if layout.groups:
        ratios = size * power(samples[:, -layout.prefix :])
        precisions = np.add.reduceat(ratios, layout.group_edges[:-1], axis=1)
    return schur.Measurements(np.zeros(count), grams.astype(float), 0 * precisions, precisions)


def _variances(
    evidence: schur.Measurements, told: Statistics, slots: Integers, modes: int
) -> Reals:
    making = schur.split_plain(told, 0.0, 1e-14)
    parts = making.shape[1] - schur.LINKS
    swept = sweep_plain(schur.change_unknowns_plain(evidence, making), parts)
    prior, system = posterior.link_system(told, slots, swept[:, parts:-1, parts:-1])
    places = posterior.link_places(slots)
    links = np.linalg.solve(system, prior)[places[:, :, None], places[:, None]]
    bridge = making[:modes, :parts]
    through = making[:modes, parts:] - bridge @ swept[:, :parts, parts:-1]
    own = -np.einsum("ij,sij->s", bridge.T @ bridge, swept[:, :parts, :parts])
    return own + np.sum((through @ links) * through, axis=(1, 2))
