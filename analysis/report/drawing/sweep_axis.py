"""The horizontal axis that all the figures of a series share."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures import looks, plain
from analysis.report.drawing.sheet import Heading, sheet
from analysis.report.series import Series
from analysis.report.study import impairments_of
from analysis.report.wording import stamp
from testbed.arrays import Integers, Reals

_ALARM = "#b00020"
_SLANT: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}


def series_sheet(series: Series, names: list[str], keys: list[Line2D]) -> tuple[Figure, Axes]:
    """Return a figure with its heading, legend and horizontal axis."""
    handles = [Line2D([], [], **look.points, label=look.label) for look in looks(names).values()]
    against = (score.scored_against for point in series.points for score in point.scores)
    labels_above = "" if series.cell else stamp(impairments_of(series.points), against)
    heading = Heading(labels_above, series.fixed, series.cell)
    ticks = {place: plain(text, 20) for place, text in series.ticks.items()}
    if len(set(ticks.values())) < len(ticks) and not series.continuous:
        ticks = {
            p: f"{point.index}: {ticks[p]}" for p, point in zip(ticks, series.points, strict=True)
        }
    if not series.title:  # With no axis, the estimators take its place.
        labels, handles = [str(handle.get_label()) for handle in handles], []
        ticks = {side_by_side(series, n, len(names))[0]: text for n, text in enumerate(labels)}
    longest = max(map(len, ticks.values()), default=0)
    slanted = (longest + 1) * len(ticks) > 50 and not series.continuous
    below_in = (0.36 if series.title else 0.22) + 0.032 * longest * slanted
    figure, (axes,) = sheet(heading, handles + keys, below_in=below_in)
    if series.title:
        axes.set_xlabel(plain(series.title))
    if ticks:
        ticks = dict(list(ticks.items())[:: math.ceil(len(ticks) / 20)])
        axes.set_xticks(list(ticks), list(ticks.values()), **(_SLANT if slanted else {}))
    first, last = series.positions[0], series.positions[-1]
    margin = 0.09 * (last - first) if series.continuous and last > first else 0.5
    axes.set_xlim(first - margin, last + margin)
    axes.xaxis.grid(series.continuous)
    return figure, axes


def positions_of(series: Series, place: int, count: int) -> Reals:
    """Return where one of `count` estimators is drawn: on a numeric axis, at the values."""
    return np.array(series.positions) if series.continuous else side_by_side(series, place, count)


def side_by_side(series: Series, place: int | Integers, count: int | Integers) -> Reals:
    """Return where one of `count` things is drawn at each point, so that none hides another."""
    positions, count = np.array(series.positions), np.maximum(count, 1)
    width: float | Reals = 0.8
    if series.continuous and (span := np.ptp(positions)):
        width = span * np.minimum(0.028 * count, min(0.16, 0.7 / (len(positions) - 1)))
    return positions + width * ((place + 0.5) / count - 0.5)


def mark_missing(axes: Axes, series: Series) -> bool:
    """Count above each point the frames that are not in its BER. Return whether any were."""
    marked, crowded = False, len(series.points) > 7
    for position, point in zip(series.positions, series.points, strict=True):
        missed = point.lost_frames + point.unscored_frames
        if (point.scores or point.simulated) and (missed or not point.frames):
            words = (
                (f"{missed}/{missed + point.frames}", "lost") if point.frames else ("no", "frame")
            )
            axes.text(
                position,
                0.98,
                (" " if crowded else "\n").join(words),
                transform=axes.get_xaxis_transform(),
                ha="center",
                va="top",
                rotation=90 * crowded,
                size=5.5 if crowded else 6,
                color=_ALARM,
            )
            marked = True
    return marked
