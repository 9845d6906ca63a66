"""The classic decision-directed estimator.

Correct by the common phase error (CPE), decide on every subcarrier, fit the N lowest bins of the
correction's spectrum to the decisions and the pilots by least squares, and repeat.
"""

import numpy as np
import scipy.fft

from testbed.dsp.phasors import picked
from testbed.estimators import bases
from testbed.estimators.cpe import cpe
from testbed.estimators.least_squares import normal_equations, solve_uls, unit_modulus
from testbed.estimators.observation import Estimate, Observation

_ROUNDS = 4


def dd(observation: Observation, n: int) -> Estimate:
    """Fit N bins to hard decisions. The correction is scaled to unit modulus."""
    data, found = observation.data, cpe(observation, n)
    assert data is not None
    pilot_bins = np.broadcast_to(observation.pilot_bins, observation.pilots.shape)
    bins = np.hstack([pilot_bins, data.bins])
    is_pilot = (
        np.ones(pilot_bins.shape, bool)
        if observation.pilot_mask is None
        else observation.pilot_mask
    )
    for _ in range(_ROUNDS):
        received = picked(scipy.fft.fft(found.correction * observation.samples), data.bins)
        decided, known = np.zeros_like(received), np.zeros(received.shape, bool)
        for points in data.constellations:
            own = (data.bits == points.bits_per_symbol) & (data.response != 0)
            labels = points.decide(received[own] / data.response[own])
            decided[own], known[own] = points.points[labels] * data.response[own], True
        expected, mask = np.hstack([observation.pilots, decided]), np.hstack([is_pilot, known])
        columns = bases.tone_columns(
            Observation(observation.samples, bins, expected, observation.starts), n
        )
        m, b = normal_equations(columns * mask[:, None], expected)
        x = solve_uls(m, b, (np.arange(n) == n // 2) + 0j)
        found = Estimate(unit_modulus(bases.from_tones(x, observation.fft_size)))
    return found
