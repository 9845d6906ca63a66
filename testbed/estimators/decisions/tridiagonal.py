"""The posterior mean of a Gauss-Markov chain along a frame's samples, (S, Nc)."""

import numpy as np

from testbed.arrays import Reals
from testbed.dsp.jit import kernel

_LARGE = 1e150


def plain_solve_chain(
    phases: Reals, levels: Reals, weights: Reals, kept: float, kept_after: Reals
) -> Reals:
    """Solve (C^-1 + diag(`weights` `levels`)) x = `weights` `phases`, with `weights` (S,).

    C is the correlation of a chain that keeps the share `kept` from a sample to the next, and
    `kept_after` (S,) from each row's end to the next row.
    """
    from scipy.linalg import solveh_banded

    each = np.full(phases.shape, kept)
    each[:, -1] = kept_after
    links = each.ravel()[:-1]
    stiffness = 1 / (1 - links**2)
    diagonal = (levels * weights[:, None]).ravel() + np.r_[1, stiffness]
    diagonal[:-1] += links**2 * stiffness
    bands = [np.r_[0, -links * stiffness], diagonal]
    return solveh_banded(bands, (phases * weights[:, None]).ravel()).reshape(phases.shape)


@kernel
def solve_chain(
    phases: Reals, levels: Reals, weights: Reals, kept: float, kept_after: Reals
) -> Reals:
    """As `plain_solve_chain`, by Gaussian elimination forwards and substitution backwards.

    Each pivot is the ratio of two leading minors, whose recurrence waits for no division.
    """
    count, size = phases.shape
    factors, partial = np.empty(phases.shape), np.empty(phases.shape)
    minor, lost, before, carried = 1.0, 0.0, 1.0, 0.0
    for s in range(count):
        weight, stiffness, link = weights[s], 1 / (1 - kept * kept), kept
        for t in range(size):
            if t == size - 1:
                link = kept_after[s]
                stiffness = 1 / (1 - link * link)
            coupling, pull = link * stiffness, weight * phases[s, t] + carried
            larger = (before + weight * levels[s, t] + link * coupling) * minor - lost
            inverse = minor / larger
            factors[s, t], partial[s, t] = coupling * inverse, pull * inverse
            minor, lost = larger, coupling * coupling * minor
            before, carried = stiffness, factors[s, t] * pull
            if minor > _LARGE:
                minor, lost = 1.0, lost / minor
    found, after = np.empty(phases.shape, np.float32), 0.0
    for s in range(count - 1, -1, -1):
        for t in range(size - 1, -1, -1):
            found[s, t] = after = partial[s, t] + factors[s, t] * after
    return found
