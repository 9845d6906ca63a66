"""The CPEs of a run of symbols, as one continuous track."""

import numpy as np

from testbed.arrays import Complexes, Integers, Reals


def unwrapped(correlations: Complexes, slots: Integers) -> Reals:
    """Unwrap along a smoothed guide, so that one noisy symbol does not slip a whole turn."""
    order = slots.argsort(kind="stable")
    ordered = correlations[order].astype(np.complex128)
    drift_rad = np.angle(np.vdot(ordered[:-1], ordered[1:])) * slots[order]
    ordered *= np.exp(-1j * drift_rad)
    guide = np.convolve(ordered, [1, 2, 1])[1:-1]
    guide[1:] *= guide[:-1].conj()
    guide_rad = np.angle(guide).cumsum()
    phases_rad = np.empty(len(slots))
    phases_rad[order] = drift_rad + guide_rad + np.angle(ordered * np.exp(-1j * guide_rad))
    return phases_rad
