"""The CPEs of a run of symbols, as one continuous track."""

import math

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel


def unwrapped(correlations: Complexes, slots: Integers) -> Reals:
    """As `plain.unwrapped`."""
    phases_rad = np.empty(len(slots))
    _unwrap(correlations.astype(np.complex128), slots, slots.argsort(kind="stable"), phases_rad)
    return phases_rad


@kernel
def _unwrap(values: Complexes, slots: Integers, order: Integers, phases_rad: Reals) -> None:
    count, step = len(order), 0j
    for i in range(1, count):
        step += values[order[i]] * values[order[i - 1]].conjugate()
    step_rad = math.atan2(step.imag, step.real)
    for s in range(count):
        values[s] *= complex(math.cos(step_rad * slots[s]), -math.sin(step_rad * slots[s]))
    guide_rad = 0.0
    for i in range(count):
        s = order[i]
        guide = 2 * values[s] + (values[order[i - 1]] if i else 0j)
        guide += values[order[i + 1]] if i + 1 < count else 0j
        if guide:
            guide_rad = _nearest(guide, guide_rad)
        phases_rad[s] = step_rad * slots[s] + (
            _nearest(values[s], guide_rad) if values[s] else guide_rad
        )


@kernel
def _nearest(value: complex, near_rad: float) -> float:
    """Return the angle of `value` that is within half a turn of `near_rad`."""
    angle_rad = math.atan2(value.imag, value.real)
    return angle_rad + math.tau * math.floor((near_rad - angle_rad) / math.tau + 0.5)
