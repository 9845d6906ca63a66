"""The posterior mean of the phase over a run of symbols.

Given its three nodes, a symbol's interior is independent of the other symbols: exactly for a
free-running oscillator, and nearly so for others. So each interior is eliminated by a Schur
complement, which leaves one small system (I + K P) x = K q in the nodes, of prior covariance K.
"""

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.dsp.gauss_jordan import back_substitute, eliminate
from testbed.dsp.jit import kernel
from testbed.estimators.smoother.modes import LEVEL_RAD2, NODES, Statistics, lag_places, node_places
from testbed.estimators.smoother.schur import Measurements, change_unknowns


def posterior_mean(
    statistics: Statistics, basis: Reals, slots: Integers, evidence: Measurements
) -> Reals:
    """Return each symbol's modes and CP phases, less its `cpe_rad`, shape (S, m + G)."""
    from scipy.linalg.lapack import dgesv

    parts, cpe_rad = basis.shape[1] - NODES, evidence.cpe_rad
    swept = eliminate(change_unknowns(evidence, basis), parts)
    offsets = cpe_rad - cpe_rad[len(cpe_rad) // 2]
    size = 2 * max(slots.tolist()) + NODES
    transposed, pull = np.zeros((size, size)), np.zeros(size)
    lagged = statistics.lagged.ravel()
    _join(swept, parts, slots, offsets, lagged, lag_places(size), transposed, pull)
    nodes = dgesv(transposed.T, pull, overwrite_a=True, overwrite_b=True)[2]
    x = np.empty((len(slots), parts + NODES + 1))
    x[:, parts:-1] = nodes[node_places(slots)] - offsets[:, None]
    x[:, -1] = -1  # The data's column counts negatively.
    back_substitute(swept, parts, x)
    return x[:, :-1] @ basis.T


@kernel
def _join(
    swept: Reals,
    parts: int,
    slots: Integers,
    offsets: Reals,
    lagged: Reals,
    places: Integers,
    transposed: Reals,
    pull: Reals,
) -> None:
    """Add the transpose of I + K P to `transposed`, and K q to `pull`."""
    size = len(pull)
    middle, prior = np.zeros(size), np.zeros(size)
    for k in range(size):
        middle[k] = lagged[places[size // 2, k]]
        transposed[k, k] = 1
    centre = middle[size // 2]
    for s in range(len(slots)):
        first = 2 * slots[s]
        for j in range(NODES):
            level, own = middle[first + j] - centre + LEVEL_RAD2, swept[s, parts + j]
            for k in range(size):
                prior[k] = middle[k] - lagged[places[first + j, k]] + level
            its_pull = np.float64(own[parts + NODES])
            for i in range(NODES):
                factor, row = np.float64(own[parts + i]), transposed[first + i]
                its_pull += factor * offsets[s]
                for k in range(size):
                    row[k] += factor * prior[k]
            for k in range(size):
                pull[k] += its_pull * prior[k]
