"""Naming a measured spectrum: the nearest L(f) = linewidth / (2 pi (f^2 + corner^2)) + flat.

The shape gives the linewidth, and continues the curve beyond the measured offsets. It never
replaces a measured point.
"""

from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Reals

_TOLERANCE = 0.07  # No band is trusted to better than this share of its level.
_MOST_SCATTER = 0.15  # Of a linewidth that is worth stating.
_CORNER_EVIDENCE = 12  # The fall in deviance that a corner must earn.


@dataclass(frozen=True, eq=False)
class Bands:
    """L(f) averaged over bands, shape (B,) each. `values` counts independent values."""

    offsets_hz: Reals
    levels: Reals
    errors: Reals
    floors: Reals
    values: Reals


@dataclass(frozen=True)
class Shape:
    """`kind` is "free-running" (no corner), "locked", or "other" when neither is shown."""

    kind: str
    linewidth_hz: float
    corner_hz: float
    flat: float
    error_hz: float | None = None  # The standard error of a free-running linewidth.

    def continued(self, offset_hz: float, level: float, offsets_hz: Reals) -> Reals:
        """Return the shape at `offsets_hz`, moved to pass through `level` at `offset_hz`."""
        offsets = np.append(offsets_hz, offset_hz)
        curve = self.linewidth_hz / (2 * np.pi * (offsets**2 + self.corner_hz**2))
        curve += self.flat + 1e-40
        return level * curve[:-1] / curve[-1]


def fit_shape(bands: Bands) -> Shape:
    """Return the most likely shape, with a corner only if the data demand one."""
    offsets = bands.offsets_hz
    free = _fit_levels(bands, 0.0)
    corners = np.geomspace(offsets[0] / 2, offsets[-1], 40)
    locked = min((_fit_levels(bands, corner) for corner in corners), key=lambda fit: fit[0])
    step = corners[1] / corners[0]
    finer = locked[1].corner_hz * np.geomspace(1 / step, step, 11)
    locked = min((_fit_levels(bands, corner) for corner in finer), key=lambda fit: fit[0])
    deviance, shape = locked if free[0] - locked[0] > _CORNER_EVIDENCE else free
    skirt = shape.linewidth_hz / (2 * np.pi * (offsets**2 + shape.corner_hz**2))
    errors = np.hypot(skirt + shape.flat + bands.floors, bands.floors) / np.sqrt(bands.values)
    scatter = 1 / max(float(np.linalg.norm(skirt / errors)), 1e-9)
    # A slope cannot be named from fewer than three bands.
    shows = np.count_nonzero(skirt > errors) >= 3 and scatter < _MOST_SCATTER
    if not shows or deviance > 3 * len(offsets) + 10:
        return replace(shape, kind="other")
    return shape if shape.corner_hz else replace(shape, error_hz=scatter * shape.linewidth_hz)


def _fit_levels(bands: Bands, corner_hz: float) -> tuple[float, Shape]:
    """Fit linewidth and flat level by reweighted least squares; return the deviance too."""
    basis = np.stack(
        [1 / (2 * np.pi * (bands.offsets_hz**2 + corner_hz**2)), np.ones(len(bands.levels))]
    )
    observed = np.maximum(bands.levels + bands.floors, 1e-35)
    expected = observed
    for _ in range(4):
        variances = (expected**2 + bands.floors**2) / bands.values
        variances += (_TOLERANCE * (expected - bands.floors)) ** 2 + (0.01 * bands.floors) ** 2
        amounts = _non_negative(basis / np.sqrt(variances), bands.levels / np.sqrt(variances))
        expected = amounts @ basis + bands.floors
    worth = 1 / (1 / bands.values + _TOLERANCE**2 + (bands.floors / expected) ** 2 / bands.values)
    ratios = observed / expected
    deviance = 2 * float(worth @ (ratios - 1 - np.log(ratios)))
    kind = "locked" if corner_hz else "free-running"
    return deviance, Shape(kind, float(amounts[0]), float(corner_hz), float(amounts[1]))


def _non_negative(rows: Reals, target: Reals) -> Reals:
    """Return the two amounts, neither negative, of `rows` (2, B) that come nearest `target`."""
    norms = np.linalg.norm(rows, axis=1)
    alone = rows @ target / norms
    overlap = min(float(rows[0] @ rows[1] / norms.prod()), 1 - 1e-9)
    both = (alone - overlap * alone[::-1]) / (1 - overlap**2)
    if both.min() < 0:
        both = np.where(np.arange(2) == np.argmax(alone), max(alone.max(), 0), 0)
    return both / norms
