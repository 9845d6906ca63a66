"""The N of the paper's estimators, chosen for each frame from its pilots alone.

Given the pilots, the expected error of a correction c is |c - m|^2 plus a term that is the same for
all, where m is the posterior mean. So the best N is the one that comes nearest to `smoother`.
"""

from dataclasses import replace

import numpy as np

from testbed.arrays import energy
from testbed.estimators.observation import Estimate, Estimator, Observation
from testbed.estimators.smoother import smoother

CANDIDATES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64, 96, 128)
_PATIENCE = 3  # Candidates in a row that are no better.


def with_best_n(estimator: Estimator, observation: Observation, most: int) -> Estimate:
    """Return the estimate with the N, up to `most`, that should leave the least error."""
    posterior = smoother(observation, 1)
    mean = posterior.correction
    if observation.channel is not None and posterior.channel is not None:
        # The smoother shares a constant phase with its own channel, which the estimator lacks.
        mean = mean * np.exp(
            1j * np.angle(np.vdot(posterior.channel, observation.channel.response))
        )
    least, best, misses = np.inf, None, 0
    for n in (n for n in CANDIDATES if n <= max(most, 1)):
        found = estimator(observation, n)
        error = energy(found.correction - mean.astype(np.complex64))
        least, best, misses = (
            (error, replace(found, n=n), 0)
            if best is None or error < least
            else (least, best, misses + 1)
        )
        if misses == _PATIENCE:
            break
    assert best is not None
    return best
