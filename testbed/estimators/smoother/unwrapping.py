"""The CPEs of a run of symbols, as one continuous track."""

import math

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel
from testbed.estimators.smoother.modes import MOST_SLOTS


def in_time(correlations: Complexes, slots: Integers) -> Integers:
    """Return the order in time of the symbols whose pilots show a phase, or else of all."""
    order = slots.argsort(kind="stable")
    return order[correlations[order] != 0] if correlations.any() else order


def unwrapped(correlations: Complexes, slots: Integers) -> Reals:
    """As `plain.unwrapped`."""
    order = in_time(correlations, slots)
    return np.interp(
        slots, slots[order], _unwrap(correlations[order].astype(np.complex128), slots[order])
    )


@kernel
def _unwrap(values: Complexes, slots: Integers) -> Reals:
    count, step, least = len(values), 0j, MOST_SLOTS
    for s in range(1, count):
        least = min(least, slots[s] - slots[s - 1])
    for s in range(1, count):
        if slots[s] - slots[s - 1] == least:
            step += values[s] * values[s - 1].conjugate()
    step_rad = math.atan2(step.imag, step.real) / least
    for s in range(count):
        values[s] *= complex(math.cos(step_rad * slots[s]), -math.sin(step_rad * slots[s]))
    phases_rad, guide_rad = np.empty(count), 0.0
    for s in range(count):
        guide = 2 * values[s] + (values[s - 1] if s else 0j)
        guide += values[s + 1] if s + 1 < count else 0j
        if guide:
            guide_rad = _nearest(guide, guide_rad)
        phases_rad[s] = step_rad * slots[s] + _nearest(values[s], guide_rad)
    return phases_rad


@kernel
def _nearest(value: complex, near_rad: float) -> float:
    """Return the angle of `value` that is within half a turn of `near_rad`."""
    angle_rad = math.atan2(value.imag, value.real)
    return angle_rad + math.tau * math.floor((near_rad - angle_rad) / math.tau + 0.5)
