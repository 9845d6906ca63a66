"""Measured rates as points with intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path

from analysis.figures.estimator_looks import Look
from analysis.scoring.intervals import Interval

# An arrow that hangs from a bar, whose middle is the point drawn.
UPPER_BOUND = Path(
    [(-0.4, 0), (0.4, 0), (0, 0), (0, -1), (-0.28, -0.6), (0, -1), (0.28, -0.6)],
    [Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.MOVETO, Path.LINETO, Path.LINETO],
)


def draw_rates(
    axes: Axes,
    x: Sequence[float],
    rates: Sequence[Interval | None],
    look: Look,
    *,
    bounds: bool = True,
) -> None:
    """Draw a marker and a bar for each rate, and nothing for None.

    With `bounds`, a rate of zero is an arrow down from its upper bound; turn that off for
    decibels. No label is set: build the legend from `Line2D([], [], **look.line)`.
    """
    rows = [(at, r.value, r.low, r.high) for at, r in zip(x, rates, strict=True) if r is not None]
    at, value, low, high = np.array(rows, float).reshape(-1, 4).T
    zero = (value == 0) & bounds
    seen = np.isfinite(value) & ~zero
    if seen.any():
        axes.plot(at[seen], value[seen], **look.points, zorder=3)
        bars = np.column_stack([low, high, np.full(len(at), np.nan)])[seen]
        axes.plot(np.repeat(at[seen], 3), bars.ravel(), color=look.colour, linewidth=0.8, zorder=3)
    if zero.any():
        arrow: dict[str, Any] = {"marker": UPPER_BOUND, "markersize": 14, "markerfacecolor": "none"}
        axes.plot(at[zero], high[zero], **(look.points | arrow), zorder=3)
