"""How near values lie to a constellation, and the search for the gain that puts them there.

A value z, at unit power, that is e from the nearest of 2^b points is described by

    q = -ln(2^b (e^2 + FLOOR))

fewer nats than by its digits. Values on no constellation average under 0.4 on every one, so a
dense constellation gains nothing by being near everything, and an outlier costs next to nothing.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes, Flags, Integers, Reals, phasor, power
from testbed.coding.mapping import BY_BITS

ORDERS = tuple(sorted(BY_BITS))
FLOOR = 1e-6
CHANCE = 0.9  # A mean q that chance does not reach, even with the gain at its choice.
_SEARCHED = 6e6  # Values times candidate gains, for one constellation.


def nearest(values: Complexes, bits: int | NDArray[Any]) -> Complexes:
    """Return the nearest points of the constellation of `bits`, which may differ by element."""
    if isinstance(bits, np.ndarray):
        points, every = np.zeros_like(values), np.broadcast_to(bits, values.shape)
        for order in np.flatnonzero(np.bincount(bits.ravel())[1:]) + 1:
            points[every == order] = nearest(values[every == order], int(order))
        return points
    if bits == 1:
        return np.where(values.real < 0, np.complex64(-1), np.complex64(1))
    if bits == 3:
        return phasor(np.rint(np.angle(values) * (4 / np.pi)) * (np.pi / 4))
    step, half = math.sqrt(6 / (2**bits - 1)), 2 ** (bits // 2 - 1)
    axes = np.floor(np.ascontiguousarray(values, np.complex64).view(np.float32) / step)
    return ((axes.clip(-half, half - 1) + 0.5) * step).view(np.complex64)


def closeness(values: Complexes, bits: int | NDArray[Any]) -> Reals:
    """Return q for each value; 0 for a zero, which stands for no value."""
    cost = np.log(power(values - nearest(values, bits)) + FLOOR) + np.float32(math.log(2)) * bits
    return np.maximum(-cost, -1) * (values != 0)


def symmetry(bits: int | NDArray[Any]) -> Any:
    """Return how many rotations map a constellation onto itself."""
    return np.where(bits == 1, 2, np.where(bits == 3, 8, 4))


def aligned(gains: Any, bits: int | NDArray[Any], like: Any = 1) -> Any:
    """Return, of the gains that give the same constellation, those nearest in phase to `like`."""
    step = 2 * np.pi / symmetry(bits)
    return gains * np.exp(-1j * step * np.rint(np.angle(gains * np.conj(like)) / step))


def share(values: Reals, present: Flags, part: float) -> Reals:
    """Return the value that `part` of each row's `present` ones lie under; inf for none."""
    ordered = np.sort(np.where(present, values, np.inf), axis=1)
    return ordered[np.arange(len(values)), (present.sum(axis=1) * part).astype(int)]


def search(groups: Complexes, usual: int = 0, most: int = 48) -> tuple[Complexes, Integers]:
    """Return the best gain and constellation for each row of `groups`, in which zero is no value.

    Some value is some point times the gain, so a few values over every point of a quadrant are
    the candidates; decision-directed least squares refines each. Up to `most` values of a row are
    used. Any constellation but the `usual` one must be better by more than chance allows.
    """
    count, rows = len(groups), np.arange(len(groups))[:, None]
    scatter = np.argsort(np.arange(groups.shape[1]) * 0.6180339887 % 1)
    groups = groups[:, scatter]
    groups = groups[rows, np.argsort(groups == 0, axis=1, kind="stable")[:, :most]]
    sizes = np.count_nonzero(groups, axis=1)
    rms = np.sqrt(power(groups).sum(axis=1) / np.maximum(sizes, 1)) + 1e-20
    groups = (groups / rms[:, None]).astype(np.complex64)
    parts = np.linspace(0.1, 0.55, 3 if count > 4 else 6)
    ranks = np.argsort(-power(groups), axis=1)[rows, (sizes[:, None] * parts).astype(int)]
    anchors = groups[rows, ranks] + np.float32(1e-9)
    best, gains, orders = np.full(count, -np.inf), np.ones(count, complex), np.ones(count, int)
    for bits in sorted(ORDERS, key=lambda order: order != usual):
        points = BY_BITS[bits].points
        points = points[(points.real > 0) & (points.imag >= 0) & (abs(points) > 0.6)]
        doubt = math.log(count) + 6 if usual and bits != usual else 0
        left = np.flatnonzero(best < -sizes * math.log(FLOOR * 2**bits) - doubt)
        work = len(left) * groups.shape[1] * anchors.shape[1] * len(points)
        if not len(left) or (work > _SEARCHED and bits > max(4, usual)):
            continue
        for chunk in np.array_split(left, min(work // 200_000 + 1, len(left))):
            tried = (anchors[chunk, :, None] / points).reshape(len(chunk), -1, 1)
            values = groups[chunk, None]
            for _ in range(2):
                tried = tried * correction(values / tried, bits, -1)[0][..., None]
            scores = closeness(values / tried, bits).sum(axis=-1) - doubt
            # The error counts on the values' own scale, which a large gain must not shrink.
            level = np.log(abs(tried[..., 0]) + 1e-9)
            scores -= np.where(abs(level) > 0.9, 1e9, sizes[chunk, None] * level.clip(0) * 2)
            top, found = scores.max(axis=1), tried[np.arange(len(chunk)), scores.argmax(axis=1), 0]
            won = top > best[chunk]
            best[chunk[won]], gains[chunk[won]], orders[chunk[won]] = top[won], found[won], bits
    return aligned(gains * rms, orders).astype(np.complex64), orders


def correction(values: Complexes, bits: int | NDArray[Any], axis: int) -> tuple[Complexes, Reals]:
    """Return the factor by which `values` exceed their points along `axis`, and its precision.

    This is least squares with weights 1 / (e^2 + s^2), which ignores outliers; s is a typical e.
    """
    points, present = nearest(values, bits), values != 0
    errors = power(values - points)
    count = np.maximum(present.sum(axis=axis, keepdims=True), 1).astype(np.float32)
    typical = np.exp((np.log(errors + FLOOR) * present).sum(axis=axis, keepdims=True) / count)
    weights = present / (errors + 3 * typical)
    precision = (weights * power(points)).sum(axis=axis) + 1e-12
    return ((weights * values * points.conj()).sum(axis=axis) + 1e-12) / precision, precision
