"""The posterior mean and variance of a point of a constellation, seen in Gaussian noise."""

import math

import numpy as np

from testbed.arrays import Complexes, Reals, power
from testbed.coding.mapping import Constellation
from testbed.dsp.jit import kernel

_DEAREST = np.float32(math.log(1e4))  # A level that much less likely than the nearest is ignored.
_SERIES = tuple(np.float32(-1 / (16 * n)) for n in range(1, 8))
_ZERO, _ONE = np.float32(0), np.float32(1)
_AT_ONCE = 512  # Values, so that their sums stay in the first cache.


def plain_soft_points(
    points: Constellation, seen: Complexes, noises: Reals
) -> tuple[Complexes, Reals]:
    """Return the mean and the variance for each of `seen` (D,), in noise of power `noises` (D,)."""
    costs = power(seen[:, None] - points.points) / noises[:, None]
    chances = np.exp(costs.min(axis=1, keepdims=True) - costs)
    chances /= chances.sum(axis=1, keepdims=True)
    means = chances @ points.points
    return means, np.maximum(chances @ power(points.points) - power(means), 0)


def soft_points(points: Constellation, seen: Complexes, noises: Reals) -> tuple[Complexes, Reals]:
    """As `plain_soft_points`, with each axis of a square constellation by itself."""
    if points.bits_per_symbol % 2:
        return plain_soft_points(points, seen, noises)
    axes = np.ascontiguousarray(seen, np.complex64).view(np.float32)
    levels, step = 1 << points.bits_per_symbol // 2, np.float32(points.least_distance)
    means, variances = _each_axis(axes, np.asarray(noises, np.float32), levels, step)
    return means.view(np.complex64), variances


@kernel
def _each_axis(axes: Reals, noises: Reals, levels: int, step: np.float32) -> tuple[Reals, Reals]:
    """Sum the levels' likelihoods and moments, all relative to the nearest level."""
    means, variances = np.empty(len(axes), np.float32), np.empty(len(noises), np.float32)
    last, sums = np.float32(levels - 1), np.empty((6, _AT_ONCE), np.float32)
    middle, inverse = last / np.float32(2), _ONE / step
    sharpness, nearest, twice_off = sums[0], sums[1], sums[2]
    total, first, second = sums[3], sums[4], sums[5]
    for start in range(0, len(axes), _AT_ONCE):
        seen, its_means = axes[start : start + _AT_ONCE], means[start:]
        its_noises, its_variances = noises[start // 2 :], variances[start // 2 :]
        for k in range(len(seen) // 2):
            sharpness[2 * k] = sharpness[2 * k + 1] = step * step / its_noises[k]
        for k in range(len(seen)):
            place = seen[k] * inverse + middle
            nearest[k] = min(max(np.rint(place), _ZERO), last)
            twice_off[k] = np.float32(2) * (place - nearest[k])
            total[k] = first[k] = second[k] = 0
        for level in range(levels):
            for k in range(len(seen)):
                apart = np.float32(level) - nearest[k]
                chance = _likelihood(sharpness[k] * apart * (apart - twice_off[k]))
                total[k] += chance
                first[k] += chance * apart
                second[k] += chance * apart * apart
        for k in range(len(seen)):
            mean = first[k] / total[k]
            its_means[k] = (nearest[k] + mean - middle) * step
            second[k] = (second[k] / total[k] - mean * mean) * step * step
        for k in range(len(seen) // 2):
            its_variances[k] = second[2 * k] + second[2 * k + 1]
    return means, variances


@kernel
def _likelihood(cost: np.float32) -> np.float32:
    """Return exp(-cost) as the 16th power of a Taylor series, which vectorises."""
    x = cost if cost < _DEAREST else _DEAREST
    root = _ONE + x * _SERIES[4] * (_ONE + x * _SERIES[5] * (_ONE + x * _SERIES[6]))
    root = _ONE + x * _SERIES[2] * (_ONE + x * _SERIES[3] * root)
    root = _ONE + x * _SERIES[0] * (_ONE + x * _SERIES[1] * root)
    for _ in range(4):
        root *= root
    return root if cost < _DEAREST else _ZERO
