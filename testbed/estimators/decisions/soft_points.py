"""The posterior mean and variance of a point of a constellation, seen in Gaussian noise."""

import math

import numpy as np

from testbed.arrays import Complexes, Reals, power
from testbed.coding.mapping import Constellation
from testbed.dsp.jit import kernel

_FAINTEST = np.float32(1e-4)  # Of a level's likelihood over the nearest one's.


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
    means, variances = np.empty(len(seen), np.complex64), np.zeros(len(seen), np.float32)
    axes, levels = (
        np.ascontiguousarray(seen, np.complex64).view(np.float32),
        1 << points.bits_per_symbol // 2,
    )
    step = np.float32(points.least_distance)
    _each_axis(
        axes, np.asarray(noises, np.float32), levels, step, means.view(np.float32), variances
    )
    return means, variances


@kernel
def _each_axis(
    axes: Reals, noises: Reals, levels: int, step: np.float32, means: Reals, variances: Reals
) -> None:
    """Walk out from the nearest level. Each likelihood is the last times a ratio that shrinks."""
    middle, one, two = np.float32(levels - 1) / np.float32(2), np.float32(1), np.float32(2)
    for k in range(len(axes)):
        sharpness, place = step * step / noises[k // 2], axes[k] / step + middle
        nearest = min(max(np.rint(place), np.float32(0)), two * middle)
        total, first, second = one, np.float32(0), np.float32(0)
        for way in (one, -one):
            cost = sharpness * (one - two * way * (place - nearest))
            if cost < np.float32(9.3) and 0 <= nearest + way <= two * middle:
                ratio, apart = np.float32(math.exp(-cost)), way
                chance, shrink = (
                    ratio,
                    np.float32(math.exp(-two * sharpness) if sharpness < 5 else 0),
                )
                while chance > _FAINTEST and 0 <= nearest + apart <= two * middle:
                    total, first = total + chance, first + chance * apart
                    second += chance * apart * apart
                    ratio *= shrink
                    chance, apart = chance * ratio, apart + way
        mean = first / total
        means[k] = (nearest + mean - middle) * step
        variances[k // 2] += (second / total - mean * mean) * step * step
