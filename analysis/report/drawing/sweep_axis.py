"""The horizontal axis that all the figures of a series share."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures import looks, plain
from analysis.report.drawing.sheet import Heading, sheet
from analysis.report.series import Series
from analysis.report.study import impairments_of
from analysis.report.wording import artifice
from testbed.arrays import Reals

_ALARM = "#b00020"


def series_sheet(series: Series, names: list[str], keys: list[Line2D]) -> tuple[Figure, Axes]:
    """Return a figure with its heading, legend and horizontal axis."""
    handles = [Line2D([], [], **look.points, label=look.label) for look in looks(names).values()]
    heading = Heading(artifice(impairments_of(series.points)), series.fixed)
    ticks = {place: plain(text, 16) for place, text in series.ticks.items()}
    if not series.title:
        count = len(names)
        ticks = {
            _offset(n, count) * 0.8: look.label for n, look in enumerate(looks(names).values())
        }
        handles = []
    longest = max(map(len, ticks.values()), default=0)
    slanted = (longest + 1) * len(ticks) > 50 and not series.continuous
    below_in = (0.36 if series.title else 0.22) + 0.036 * longest * slanted
    figure, (axes,) = sheet(heading, handles + keys, below_in=below_in)
    if series.title:
        axes.set_xlabel(plain(series.title))
    if ticks:
        ticks = dict(list(ticks.items())[:: math.ceil(len(ticks) / 20)])
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
        axes.set_xticks(list(ticks), list(ticks.values()), **slant)
    first, last = series.positions[0], series.positions[-1]
    margin = 0.09 * (last - first) if series.continuous and last > first else 0.5
    axes.set_xlim(first - margin, last + margin)
    axes.xaxis.grid(series.continuous)
    return figure, axes


def _offset(place: int, count: int) -> float:
    return (place + 0.5) / count - 0.5


def positions_of(series: Series, place: int, count: int) -> tuple[Reals, Reals]:
    """Return where an estimator is drawn, and where if it must stand apart from the others."""
    positions = np.array(series.positions)
    if not series.continuous or not np.ptp(positions):
        apart = positions + 0.8 * _offset(place, count)
        return apart, apart
    width = min(
        0.7 * np.ptp(positions) / (len(positions) - 1), min(0.025 * count, 0.15) * np.ptp(positions)
    )
    return positions, positions + width * _offset(place, count)


def mark_missing(axes: Axes, series: Series) -> bool:
    """Count above each point the frames that are not in its BER. Return whether any were."""
    marked, crowded = False, len(series.points) > 7
    for position, point in zip(series.positions, series.points, strict=True):
        missed = point.lost_frames + point.unscored_frames
        if point.scores and (missed or not point.frames):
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
