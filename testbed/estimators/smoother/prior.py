"""The spectra whose weighted sum stands for an unknown oscillator."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.estimators.smoother.modes import (
    MOST_SLOTS,
    ModeLayout,
    Statistics,
    Structure,
    cosines,
    statistics,
)

FREE, DRIFT = 0, 1  # Places among the shapes.


def _structures(fft_size: int) -> list[Structure]:
    """Return the shapes' structure functions. Time constants are in windows."""

    def one_pole(windows: float) -> Structure:
        return lambda lag: -np.expm1(-lag / (windows * fft_size))

    def two_poles(windows: float) -> Structure:
        time = windows * fft_size
        return lambda lag: -np.expm1(np.log1p(lag / time) - lag / time)

    return [
        lambda lag: lag / fft_size,  # A free-running oscillator.
        lambda lag: (lag / fft_size) ** 2,  # What is left of the CFO.
        *map(one_pole, (1 / 64, 1 / 12, 1 / 3, 2)),  # Locked loops, and a floor.
        *map(two_poles, (1 / 24, 1 / 8, 1 / 2, 2, 12)),  # Steeper spectra, and slow wander.
    ]


@dataclass(frozen=True)
class Shapes:
    """The statistics of each of C shapes, stacked."""

    local: Reals
    lagged: Reals
    mode_variances: Reals
    """(C, modes)."""
    beyond_rad2: Reals
    """(C,) the variance within a window that the modes leave out."""

    def mix(self, weights: Reals) -> Statistics:
        """Return the statistics of the shapes' sum with `weights` (C,)."""
        local, lagged = (
            (weights @ each.reshape(len(each), -1)).reshape(each.shape[1:])
            for each in (self.local, self.lagged)
        )
        return Statistics(local, lagged, 0.0)


@lru_cache(maxsize=8)
def shapes(layout: ModeLayout) -> Shapes:
    each = [statistics(layout, structure) for structure in _structures(layout.fft_size)]
    local = np.array([one.local for one in each])
    variances = np.einsum("cii->ci", local)[:, : layout.modes].clip(0)
    beyond = np.array([one.beyond_rad2 for one in each])
    return Shapes(local, np.array([one.lagged for one in each]), variances, beyond)


def cpe_spectra(layout: ModeLayout, slots: tuple[int, ...]) -> tuple[Reals, Reals]:
    """Return an orthonormal transform across S symbols that drops their mean, (S - 1, S), and
    the variance that each shape gives to each of its outputs, (C, S - 1)."""
    transform = cosines(len(slots), len(slots))[1:] / np.sqrt(len(slots))
    lags: Integers = np.subtract.outer(slots, slots) + MOST_SLOTS
    covariances = -shapes(layout).lagged[:, 2][:, lags]
    return transform, np.sum((transform @ covariances) * transform, axis=2).clip(0)
