"""Estimators that measure one phase a symbol."""

import numpy as np

from testbed.arrays import Reals, phasor
from testbed.batches import in_parts
from testbed.estimators.bases import from_blocks
from testbed.estimators.observation import Estimate, Observation


def common_phases_rad(observation: Observation) -> Reals:
    """Return each symbol's least-squares phase, shape (S,).

    For a symbol without pilots it lies on the line between the nearest symbols that have some.
    """
    phases_rad = np.angle(np.sum(observation.pilot_spectrum() * observation.pilots.conj(), axis=1))
    if observation.pilot_mask is None or (seen := observation.pilot_counts > 0).all():
        return phases_rad
    return np.interp(observation.starts, observation.starts[seen], np.unwrap(phases_rad[seen]))


def none(observation: Observation, n: int) -> Estimate:
    """Correct nothing."""
    return Estimate(np.ones(observation.samples.shape, np.complex64))


def cpe(observation: Observation, n: int) -> Estimate:
    """Remove each symbol's common phase error."""
    turns = phasor(-common_phases_rad(observation))
    return Estimate(from_blocks(turns[:, None], observation.fft_size))


def cis(observation: Observation, n: int) -> Estimate:
    """Join the common phases by lines between symbol centres; hold them past the outer ones."""
    starts, size = observation.starts, observation.fft_size
    phases_rad = np.unwrap(common_phases_rad(observation))
    correction = np.empty(observation.samples.shape, np.complex64)
    for rows in in_parts(*correction.shape):
        times = starts[rows, None] + np.arange(size)
        correction[rows] = phasor(-np.interp(times, starts + (size - 1) / 2, phases_rad))
    return Estimate(correction)
