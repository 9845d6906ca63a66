"""Measured points with their intervals, over the twin's curves."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from analysis.figures import Look, draw_rates, log_axis, looks
from analysis.figures.rates import UPPER_BOUND
from analysis.report.drawing.sheet import Drawing
from analysis.report.drawing.sweep_axis import (
    mark_missing,
    positions_of,
    series_sheet,
    side_by_side,
)
from analysis.report.series import Series
from analysis.report.study import QUANTITIES, ReportPoint
from analysis.scoring.intervals import Interval
from testbed.arrays import Reals

Rates = dict[str, list[Interval | None]]
"""Each estimator's value at each point of a series."""

_WHAT = {
    "raw_ber": "Hard decisions on the data subcarriers.",
    "coded_ber": "Information bits after decoding.",
    "evm_db": "Error power of the equalised data subcarriers, relative to the power sent.",
}


def figure_name(quantity: str, suffix: str) -> str:
    """Return the name of a quantity's figure, such as raw-ber or evm-2."""
    return quantity.removesuffix("_db").replace("_", "-") + suffix


def draw_series(
    series: Series, names: Sequence[str], suffix: str = "", quantities: Iterable[str] = QUANTITIES
) -> Iterator[Drawing]:
    """Yield raw BER, coded BER and EVM, where the series has them."""
    for quantity in quantities:
        measured = {n: [point.measured(n, quantity) for point in series.points] for n in names}
        predicted = {n: [point.predicted(n, quantity) for point in series.points] for n in names}
        if _present(measured):
            figure, remarks = _quantity(series, quantity, measured, predicted)
            name = figure_name(quantity, suffix)
            caption = " ".join([_WHAT[quantity], *remarks])
            yield Drawing(
                name, series.titled(QUANTITIES[quantity].removesuffix(" (dB)")), caption, figure
            )


def _present(rates: Rates) -> list[Interval]:
    return [rate for row in rates.values() for rate in row if rate and math.isfinite(rate.value)]


def _quantity(
    series: Series, quantity: str, measured: Rates, predicted: Rates
) -> tuple[Figure, list[str]]:
    is_rate = quantity != "evm_db"
    flawless: Rates = {name: [] for name in measured}
    if is_rate:  # A twin without errors has only a bound, which matters where the bench has some.
        flawless = {
            name: [
                twin if twin and not twin.value and bench and bench.value else None
                for twin, bench in zip(row, measured[name], strict=True)
            ]
            for name, row in predicted.items()
        }
        predicted = {n: [r if r and r.value else None for r in row] for n, row in predicted.items()}
    simulated = series.points[0].simulated
    keys, remarks = (
        [],
        [f"Markers are {'simulated' if simulated else 'measured'}, with 95% intervals."],
    )
    if _present(predicted):
        keys.append(Line2D([], [], color="black", linewidth=0.9, label="twin"))
        remarks.append(f"Lines and shading are the twin{', where it made errors' * is_rate}.")
    if is_rate and any(rate.value == 0 for rate in _present(measured)):
        keys.append(
            Line2D(
                [], [], color="k", marker=UPPER_BOUND, ms=9, mfc="none", ls="", label="no errors"
            )
        )
        remarks.append("An arrow hangs from the upper bound where there were no errors.")
    if _present(flawless):
        keys.append(Line2D([], [], color="k", marker="v", mfc="none", ls="", label="twin's bound"))
        remarks.append("A hollow triangle is the upper bound of a twin that made no errors.")
    compared = {name: [_apart(p, name, quantity) for p in series.points] for name in measured}
    if _present(compared):
        keys.append(Line2D([], [], color="black", marker="o", mfc="none", ls="", label="compared"))
        remarks.append(
            "The channel varies and the twin stands for some frames only: judge it against the "
            "hollow markers, which are those frames."
        )
    figure, axes = series_sheet(series, list(measured), keys)
    axes.set_ylabel(QUANTITIES[quantity])
    bounded = np.array(
        [[is_rate and r is not None and r.value == 0 for r in row] for row in measured.values()]
    )
    # Upper bounds at one point are equal, so they stand side by side; a lone one, beside the rest.
    skip = 2 * ((bounded.sum(axis=0) == 1) & (len(measured) > 1))
    for place, (name, look) in enumerate(looks(measured).items()):
        along = positions_of(series, place, len(measured))
        _draw_twin(axes, along, predicted[name], look, series.continuous, len(measured))
        apart = side_by_side(series, bounded[:place].sum(axis=0) + skip, bounded.sum(axis=0) + skip)
        x = np.where(bounded[place] & series.continuous, apart, along)
        draw_rates(axes, x.tolist(), measured[name], look, bounds=is_rate)
        if simulated and series.continuous:
            axes.plot(along, [(r and r.value) or math.nan for r in measured[name]], **look.curve)
        if any(flawless[name]):
            bounds = [rate.high if rate else math.nan for rate in flawless[name]]
            aside = side_by_side(series, place, len(measured))
            axes.plot(aside, bounds, "v", color=look.colour, markerfacecolor="none")
        if any(compared[name]):
            values = [rate.value if rate else math.nan for rate in compared[name]]
            axes.plot(along, values, **look.points, markerfacecolor="none")
    marked = mark_missing(axes, series)
    others = _present(predicted) + _present(compared) + _present(flawless)
    if is_rate:
        log_axis(axes.yaxis)
        axes.set_ylim(*_rate_limits(_present(measured), others, marked))
    else:
        ends = [x for r in _present(measured) for x in vars(r).values() if math.isfinite(x)]
        ends += [rate.value for rate in others]
        margin = max(0.06 * (max(ends) - min(ends)), 0.5)
        axes.set_ylim(min(ends) - margin, max(ends) + margin * (1 + 3 * marked))
    if marked:
        remarks.append("Frames lost to sync or broken are counted at the top, and are left out.")
    return figure, remarks


def _apart(point: ReportPoint, name: str, quantity: str) -> Interval | None:
    """Return the compared frames' value, where other channels set the whole point's apart."""
    part, whole = point.compared(name, quantity), point.measured(name, quantity)
    if not (point.twin and part and whole and part.value):
        return None
    fixed = point.twin["fit"]["channel"]["changes"] == "never"
    return None if fixed or part.low <= whole.value <= part.high else part


def _rate_limits(
    measured: list[Interval], predicted: list[Interval], marked: bool
) -> tuple[float, float]:
    """Take in every value. An interval may run off the bottom, where few errors leave it long."""
    values = [rate.value or rate.high / 2 for rate in (*measured, *predicted)]
    lows = [rate.low for rate in measured if rate.low > 0]
    low = math.log10(max(min(values + lows), min(values) / 4))
    high = math.log10(max(values + [rate.high for rate in measured if rate.high > 0]))
    margin = max(0.06 * (high - low), (1.1 - (high - low)) / 2)
    return 10 ** (low - margin), 10 ** (min(high + margin, 0) + 0.2 * marked * max(high - low, 1))


def _draw_twin(
    axes: Axes, x: Reals, rates: list[Interval | None], look: Look, joined: bool, count: int
) -> None:
    """Draw a curve in its band, and a dash where a value has no neighbour to be joined to."""
    value, low, high = np.array(
        [(r.value, r.low, r.high) if r else (math.nan,) * 3 for r in rates], float
    ).T
    known = np.pad(np.isfinite(value), 1)
    alone = known[1:-1] & ~(joined & (known[:-2] | known[2:]))
    shade: dict[str, Any] = {"color": look.colour, "alpha": 0.15, "linewidth": 0}
    if joined and (known[1:-1] & ~alone).any():
        axes.plot(x, value, **look.curve, linewidth=0.9)
        axes.fill_between(x, low, high, **shade)
    if alone.any():
        half = 0.02 * np.ptp(axes.get_xlim()) if joined else 0.36 / count
        ends = (x[alone, None] + [-half, half, math.nan]).ravel()
        middle, bottom, top = (np.repeat(column[alone], 3) for column in (value, low, high))
        axes.plot(ends, middle, color=look.colour, linewidth=0.9)
        axes.fill_between(ends, bottom, top, **shade)
