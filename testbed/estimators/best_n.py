"""The N of the paper's estimators, chosen for each frame from its pilots alone.

Given the pilots, the expected error of a correction c is its distance from the posterior mean m,
plus a term that is the same for all. So the best N is the one that comes nearest to `smoother`. The
distance is taken where the data meet it: that of FFT((c - m) y) / H on their subcarriers.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, energy, power
from testbed.dsp.phasors import picked
from testbed.estimators.observation import Estimate, Estimator, Observation
from testbed.estimators.smoother import smoother

_CANDIDATES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128)
_PATIENCE = 4  # Candidates in a row that are no better.


def with_best_n(estimator: Estimator, observation: Observation, most: int) -> Estimate:
    """Return the estimate with the N, up to `most`, that should leave the least error."""
    posterior, channel = smoother(observation, 1), observation.channel
    mean = posterior.correction
    if channel is not None and posterior.channel is not None:
        # The smoother shares a constant phase with its own channel, which the estimator lacks.
        shared_rad = np.angle(np.vdot(posterior.channel, channel.response))
        mean = mean * np.complex64(np.exp(1j * shared_rad))
    errors: list[float] = []
    for n in (n for n in _CANDIDATES if n <= max(most, 1)):
        found = estimator(observation, n)
        errors.append(_on_data(observation, found.correction - mean))
        if not (since := len(errors) - 1 - np.argmin(errors)):
            best = replace(found, n=n)
        elif since == _PATIENCE:
            break
    return best


def _on_data(observation: Observation, difference: Complexes) -> float:
    """Return the energy by which a difference in the correction moves the equalised data."""
    if (data := observation.data) is None:
        return energy(difference)
    moved, gains = scipy.fft.fft(difference * observation.samples), power(data.response)
    return float(np.sum(power(picked(moved, data.bins))[gains > 0] / gains[gains > 0]))
