"""Laying a sweep of any shape along the horizontal axes of figures."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.report.study import ReportPoint
from analysis.report.wording import axis_value, axis_words, capitalised, is_number, label, number

_MOST_TICKS = 7


@dataclass(frozen=True, eq=False)
class Series:
    """The points that differ in one axis only. With no axis it is the campaign's only point."""

    points: Sequence[ReportPoint]
    positions: Sequence[float]
    ticks: dict[float, str]  # empty where any round numbers will do
    title: str  # of the axis
    fixed: str  # the values of the other axes
    continuous: bool  # whether a curve may join the points
    cell: Any = None  # as in `Heading`

    def titled(self, title: str) -> str:
        """Return a figure's title, with what tells this series from the others."""
        return f"{title}, {self.fixed}" if self.fixed else title


def series_of(sweep: Mapping[str, Sequence[Any]], points: Sequence[ReportPoint]) -> list[Series]:
    """Return a series for each setting of the other axes that has a capture.

    The axis along the figures is the numeric one with the most values, if there is one; of
    equals, the one swept fastest.
    """
    varied = {axis: values for axis, values in sweep.items() if len(values) > 1}
    along = max(
        reversed(varied),
        key=lambda axis: (all(map(is_number, varied[axis])), len(varied[axis])),
        default="",
    )
    groups: dict[str, list[ReportPoint]] = {}
    for point in points:
        groups.setdefault(repr(_others(point, along)), []).append(point)
    return [_series(group, along) for group in groups.values() if any(p.counts for p in group)]


def _others(point: ReportPoint, along: str) -> dict[str, Any]:
    return {axis: value for axis, value in point.values.items() if axis != along}


def _series(points: list[ReportPoint], along: str) -> Series:
    fixed = label(_others(points[0], along))
    name, unit = axis_words(along)
    if not along or not all(is_number(point.values[along]) for point in points):
        names = [axis_value(along, point.values[along]) if along else "" for point in points]
        ticks = {float(place): name for place, name in enumerate(names)}
        return Series(points, list(ticks), ticks, capitalised(name), fixed, False)

    points = sorted(points, key=lambda point: point.values[along])
    values = np.array([point.values[along] for point in points], float)
    positive = values[values > 0]
    wide = (
        unit != "dB" and values[0] >= 0 and len(positive) > 1 and positive[-1] >= 20 * positive[0]
    )
    if unit == "Hz":
        prefix = min(int(math.log10(max(np.abs(values).max(), 1)) - wide) // 3, 3)
        if prefix > 0:
            values, unit = values / 1000**prefix, f"{' kMG'[prefix]}Hz"
    positions, ticks = values, {}
    if wide:  # Logarithmic, with zero a step to the left of the rest.
        logarithms = np.log10(values[values > 0])
        step = max(np.diff(logarithms).mean(), np.ptp(logarithms) / 5)
        positions = np.append(
            np.full(len(values) - len(positive), logarithms[0] - step), logarithms
        )
    if wide or len(values) <= _MOST_TICKS:
        room = np.ptp(positions) / (_MOST_TICKS + 1)
        for position, value in zip(positions.tolist(), values, strict=True):
            if not ticks or position - max(ticks) >= room:
                ticks[position] = number(value, ".6g")
    title = capitalised(f"{name} ({unit})" if unit else name)
    return Series(points, positions.tolist(), ticks, title, fixed, True)
