"""One Gauss-Newton step of the SFO's fit: timing offset = intercept + slope * age, in samples.

Each symbol's pilots give a common gain and phase and, from their phase against frequency, a delay.
"""

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.dsp.jit import kernel
from testbed.dsp.median import median
from testbed.dsp.phasors import delayed_rows, plain_delayed

# Two radios' clocks differ by about this much. It matters only where the pilots say little.
USUAL_SFO = 50e-6


@kernel
def fit_sfo(
    received: Complexes, expected: Complexes, bins: Integers, size: int, ages: Reals, lines: Reals
) -> Complexes:
    """Improve `lines` (F, 3), each an intercept, a slope and the slope's information, in place.

    Of `received` and `expected` (F, S, K), with zeros as padding, the first R rows count, whose
    `bins` are (R, K). Return their common phasors, (F, R).
    """
    (rows, count), common = bins.shape, np.empty((len(lines), len(bins)), np.complex128)
    timing_offset, misfits = np.empty(rows), np.empty(rows)
    pulls, leverages = np.empty(rows), np.empty(rows)
    for frame in range(len(lines)):
        line, seen = lines[frame], received[frame]
        for row in range(rows):
            timing_offset[row] = line[0] + line[1] * ages[row]
        model = delayed_rows(expected[frame], bins, timing_offset, size)
        for row in range(rows):
            total = tilted = 0j
            level = first = second = heard = own = 0.0
            for k in range(count):
                omega = 2 * np.pi / size * bins[row, k]
                weight = model[row, k].real ** 2 + model[row, k].imag ** 2 + 1e-30
                product = seen[row, k] * model[row, k].conjugate()
                total, tilted = total + product, tilted + omega * product
                level, first, second = (
                    level + weight,
                    first + weight * omega,
                    second + weight * omega**2,
                )
                heard += seen[row, k].real ** 2 + seen[row, k].imag ** 2
                own += weight > 1e-29
            common[frame, row] = total
            gain = abs(total) / level  # A fade may have moved it far from 1.
            pulls[row] = -(tilted * total.conjugate()).imag / level
            leverages[row] = gain**2 * max(second - first**2 / level, 0.0) if own > 1 else 0.0
            misfits[row] = max(heard - gain**2 * level, 1e-6 * level) / max(2 * own - 2, 1)

        typical = median(misfits)
        total_weight = moment = inertia = target = gradient = 0.0
        for row in range(rows):
            # Rows that a burst has hit count for less.
            trust = 1 / max(misfits[row] / 2, typical)
            weight, age = trust * leverages[row], ages[row]
            aim = trust * pulls[row] + weight * timing_offset[row] if weight else 0.0
            total_weight, moment, inertia = (
                total_weight + weight,
                moment + weight * age,
                inertia + weight * age**2,
            )
            target, gradient = target + aim, gradient + aim * age
        # The first channel pins the line at age 0 about as well as one more symbol would.
        total_weight += total_weight / rows + 1e-9
        line[2] = max(inertia - moment**2 / total_weight, 0.0)
        slope = (gradient - moment * target / total_weight) / (line[2] + USUAL_SFO**-2)
        line[1] = min(max(slope, -1e-3), 1e-3)
        line[0] = (target - moment * line[1]) / total_weight
    return common


def plain_fit_sfo(
    received: Complexes, expected: Complexes, bins: Integers, size: int, ages: Reals, line: Reals
) -> Reals:
    """Return one frame's line, as `fit_sfo` leaves it."""
    timing_offset = line[0] + line[1] * ages
    model = plain_delayed(expected, bins, timing_offset, size)
    common = (received * model.conj()).sum(axis=1, keepdims=True)
    model = model * np.abs(common) / power(model).sum(axis=1, keepdims=True)
    levels = power(model)
    omegas = 2 * np.pi / size * (bins - np.average(bins, 1, levels)[:, None])
    aligned = received * np.exp(-1j * np.angle(common))
    leverages = (levels * omegas**2).sum(axis=1)
    measured = timing_offset - (omegas * aligned * model.conj()).imag.sum(axis=1) / leverages
    misfits = power(aligned - model).sum(axis=1) / (2 * np.count_nonzero(expected, axis=1) - 2)
    noises = np.maximum(misfits / 2, np.sort(misfits)[len(misfits) // 2])
    weights, design = leverages / noises, np.stack([np.ones_like(ages), ages])
    gram = (design * weights) @ design.T + np.diag([weights.mean(), 0])
    best = np.linalg.solve(gram + np.diag([0, USUAL_SFO**-2]), (design * weights) @ measured)
    return np.r_[best, 1 / np.linalg.inv(gram)[1, 1]]
