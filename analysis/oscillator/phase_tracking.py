"""Following the phase of a known signal, sample by sample.

Throughout, `product` is received times conj(expected) and `weights` is |expected|^2, both divided
by the expected signal's mean power, and both zero where samples are to be ignored.
"""

import math

import numpy as np
from scipy.linalg import lapack

from testbed.arrays import Complexes, Reals, phasor

_SHORTEST_MEMORY = 1.5
_MOST_UNTRACKED_RAD2 = 0.01


def smooth(weighted: Reals, weights: Reals, memory: float) -> Reals:
    """Return the x that minimises sum weights (x - values)^2 + memory^2 sum (steps of x)^2.

    `weighted` is weights times values, shape (N,) or (N, columns). With unit weights this is a
    filter whose response falls as exp(-|n| / memory).
    """
    diagonal = weights.astype(np.float64) + (2 * memory**2 + 1e-12)
    diagonal[[0, -1]] -= memory**2
    beside = np.full(len(weights) - 1, -float(memory**2))
    return lapack.dptsv(diagonal, beside, weighted, overwrite_d=True, overwrite_e=True)[2]


def acquire(product: Complexes, memory: float) -> Reals:
    """Return the unwrapped phase of `product`, with no earlier estimate to start from."""
    parts = smooth(np.stack([product.real, product.imag]).T, np.ones(len(product)), memory)
    angles = np.arctan2(parts[:, 1], parts[:, 0], dtype=np.float32)
    turns = np.cumsum(np.rint(np.diff(angles, prepend=angles[0]) / (2 * np.pi)), dtype=np.float64)
    return angles - 2 * np.pi * turns


def refine(product: Complexes, weights: Reals, phase_rad: Reals, memory: float) -> Reals:
    """Take one Gauss-Newton step from `phase_rad` towards the smoothed phase of `product`."""
    errors = (product * phasor(-phase_rad)).imag
    return smooth(weights * phase_rad + errors, weights, memory)


def memories(
    product: Complexes, weights: Reals, phase_rad: Reals, memory: float
) -> tuple[float, float]:
    """Return the longest memory that keeps up with the phase, and the one of least error.

    `phase_rad` was tracked with `memory`. Steps of variance q in noise of variance r leave
    q memory / 4 - 3 r / (4 memory) more in the residual's phase part than in its amplitude part.
    """
    residual = product * phasor(-phase_rad) - weights
    used = weights > 0.1
    if not used.any():
        return memory, memory
    mean_weight = float(weights[used].mean())
    noise = float(np.mean(residual.real[used] ** 2 / weights[used])) + 1e-14
    excess = (float(np.mean(residual.imag[used] ** 2 / weights[used])) - noise) / mean_weight
    step = max(4 * (excess + 0.75 * noise / memory) / memory, 1e-20)
    best = min(max(math.sqrt(noise / step), _SHORTEST_MEMORY), memory)
    return min(max(4 * _MOST_UNTRACKED_RAD2 / step, best), memory), best
