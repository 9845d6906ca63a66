"""The common phases of a run of symbols, as one continuous track."""

import math

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel


def unwrapped_plain(correlations: Complexes, slots: Integers) -> Reals:
    """Unwrap along a smoothed guide, so that one noisy symbol does not slip a whole turn."""
    order = slots.argsort()
    ordered = correlations[order].astype(np.complex128)
    drift_rad = np.angle(np.vdot(ordered[:-1], ordered[1:])) * slots[order]
    ordered *= np.exp(-1j * drift_rad)
    guide = np.convolve(ordered, [1, 2, 1])[1:-1]
    guide[1:] *= guide[:-1].conj()
    guide_rad = np.angle(guide).cumsum()
    phases_rad = np.empty(len(slots))
    phases_rad[order] = drift_rad + guide_rad + np.angle(ordered * np.exp(-1j * guide_rad))
    return phases_rad


def unwrapped(correlations: Complexes, slots: Integers) -> Reals:
    """As `unwrapped_plain`."""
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
