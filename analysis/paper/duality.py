"""A problem of the paper's form on which its dual program falls short of the least cost."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, energy
from testbed.estimators import solve_dual, solve_gls

COUNTER_EXAMPLE = (
    np.array([[2 + 1j, -1 + 2j, 2 + 2j], [1j, -2 + 2j, 2 + 2j], [-2 + 1j, -1 + 1j, -1 - 1j]]),
    np.array([2 + 2j, -1 - 2j, -2 - 1j]),
)
_GRID = 90


@dataclass(frozen=True)
class DualityGap:
    """Three values of min |A x - w|^2 over |x[i]| = 1, which strong duality would make equal."""

    cost: float  # the least that `gls` finds
    cost_above: float  # what a search of all phases proves that no x can beat
    dual: float
    certified: bool


def duality_gap(a: Complexes, w: Complexes) -> DualityGap:
    """Solve the problem of A (K, 3) and w (K,) directly, by exhaustion and through the dual."""
    m, b = a.conj().T @ a, a.conj().T @ w
    x, certified = solve_gls(m[None], b[None])

    step_rad = 2 * np.pi / _GRID
    turns = np.exp(1j * step_rad * np.arange(_GRID))
    two = (turns[:, None, None] * a[:, 0] + turns[:, None] * a[:, 1] - w).reshape(-1, len(w))
    on_grid = min(np.sum(np.abs(two + turn * a[:, 2]) ** 2, axis=1).min() for turn in turns)
    # The gradient is zero at the minimum, and a grid point lies within half a step in each phase.
    curvature = np.abs(m - np.diag(m.diagonal())).sum() + np.abs(b).sum() / 2
    return DualityGap(
        cost=energy(a @ x[0] - w),
        cost_above=float(on_grid - curvature * step_rad**2 / 2),
        dual=solve_dual(m, b)[0] + energy(w),
        certified=bool(certified[0]),
    )
