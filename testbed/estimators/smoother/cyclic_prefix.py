"""What the cyclic prefix says about the phase, weighted by how well it matches its copy."""

import math

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.dsp.jit import kernel

_TINY = 1e-30


def prefix_evidence_plain(
    prefix: Complexes, copy: Complexes, edges: Integers, noise_power: float
) -> tuple[Reals, Reals]:
    """Return the phase gained from each group of prefix samples to its copy, and its precision.

    `prefix` and `copy` are (S, P), the results (S, G); `noise_power` is one sample's.
    """
    products = copy * prefix.conj()
    weights = np.ones(prefix.shape[1], np.float32)
    for _ in range(2):  # Echoes spoil the first phases, but not the second.
        turns = phasor(np.angle(products @ weights))[:, None]
        scatter = power(copy - prefix * turns).sum(axis=0) / len(prefix)
        weights = 1 / np.maximum(scatter, np.float32(2 * noise_power))
    sums = np.add.reduceat(products * weights, edges[:-1], axis=1)
    precisions = 2 * np.abs(sums)
    # The magnitudes differ as much as the phases err, also where errors are correlated.
    along = np.add.reduceat((power(copy) - power(prefix)) * weights, edges[:-1], axis=1)
    excess = np.sum(along**2, axis=0) / (precisions.sum(axis=0) + _TINY)
    return np.angle(sums), precisions / np.maximum(excess, 1)


@kernel
def prefix_evidence(
    prefix: Complexes, copy: Complexes, edges: Integers, noise_power: float, gained: Reals
) -> None:
    """Write the results of `prefix_evidence_plain` to the first rows of `gained` (2, >= S, G)."""
    count, length = prefix.shape
    weights = np.zeros(length)
    for again in range(2):
        scatter = np.zeros(length)
        for s in range(count):
            product = 0j
            for t in range(length):
                product += copy[s, t] * prefix[s, t].conjugate() * (weights[t] if again else 1.0)
            turn = product * (1 / abs(product)) if product else 1 + 0j
            for t in range(length):
                error = copy[s, t] - prefix[s, t] * turn
                scatter[t] += error.real * error.real + error.imag * error.imag
        for t in range(length):
            weights[t] = 1 / max(scatter[t] / count, 2 * noise_power)
    for g in range(len(edges) - 1):
        squares, precisions = 0.0, _TINY
        for s in range(count):
            product, along = 0j, 0.0
            for t in range(edges[g], edges[g + 1]):
                product += copy[s, t] * prefix[s, t].conjugate() * weights[t]
                sum_, difference = copy[s, t] + prefix[s, t], copy[s, t] - prefix[s, t]
                along += (sum_ * difference.conjugate()).real * weights[t]
            gained[0, s, g] = math.atan2(product.imag, product.real)
            gained[1, s, g] = 2 * abs(product)
            squares, precisions = squares + along * along, precisions + gained[1, s, g]
        for s in range(count):
            gained[1, s, g] /= max(squares / precisions, 1.0)
