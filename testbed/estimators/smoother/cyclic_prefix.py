"""What the cyclic prefix says about the phase, weighted by how well it matches its copy."""

import math

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel

_TINY = 1e-30


@kernel
def cp_phases(
    prefix: Complexes, copy: Complexes, edges: Integers, noise_power: float, cp: Reals
) -> None:
    """Write the results of `plain.cp_phases` to the first rows of `cp` (2, >= S, G)."""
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
            cp[0, s, g] = math.atan2(product.imag, product.real)
            cp[1, s, g] = 2 * abs(product)
            squares, precisions = squares + along * along, precisions + cp[1, s, g]
        for s in range(count):
            cp[1, s, g] /= max(squares / precisions, 1.0)
