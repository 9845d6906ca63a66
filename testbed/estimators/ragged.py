"""Running an estimator of single symbols where their numbers of pilots differ."""

from functools import wraps

import numpy as np

from testbed.estimators.cpe import cpe
from testbed.estimators.observation import Estimate, Estimator, Observation


def default_n(pilot_count: int, fft_size: int) -> int:
    """Return the paper's N = 8, or fewer where there would be under two pilots an unknown.

    >>> default_n(41, 512), default_n(4, 64)
    (8, 2)
    """
    return max(1, min(8, pilot_count // 2, fft_size))


def symbol_by_symbol(estimator: Estimator) -> Estimator:
    """Let `estimator` take ragged pilots, by giving it the symbols that have as many together.

    A symbol with fewer pilots than is usual gets no more unknowns than half its pilots. One with
    none gets the common phase error (CPE) that lies between its neighbours'.
    """

    @wraps(estimator)
    def run(observation: Observation, n: int) -> Estimate:
        if (mask := observation.pilot_mask) is None:
            return estimator(observation, n)
        counts, usual = observation.pilot_counts, observation.usual_pilot_count
        correction = np.empty(observation.samples.shape, np.complex64)
        if not counts.all():
            correction = cpe(observation, n).correction
        certified = None
        for count in np.unique(counts[counts > 0]).tolist():
            rows = counts == count
            bins = np.broadcast_to(observation.pilot_bins, mask.shape)[mask & rows[:, None]]
            pilots = observation.pilots[mask & rows[:, None]]
            alike = Observation(
                observation.samples[rows],
                bins.reshape(-1, count),
                pilots.reshape(-1, count),
                observation.starts[rows],
            )
            found = estimator(alike, min(n, count if count >= usual else max(count // 2, 1)))
            correction[rows] = found.correction
            if found.certified is not None:
                certified = np.ones(len(rows), bool) if certified is None else certified
                certified[rows] = found.certified
        return Estimate(correction, certified)

    return run
