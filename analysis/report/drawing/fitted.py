"""What the twin found at one point: L(f), and the error budget."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from analysis.figures import log_axis, looks, plain
from analysis.report.drawing.sheet import Drawing, Heading, sheet
from analysis.report.ranking import best_first
from analysis.report.study import ReportPoint
from analysis.report.tables import budget_of
from analysis.report.wording import frequency, number
from analysis.scoring.intervals import Interval

_BLUE = "#0072b2"
_GREY = "#7f7f7f"
_SPUR: dict[str, Any] = {"color": "#d55e00", "linewidth": 0.7, "linestyle": ":"}


def draw_phase_noise(found: Mapping[str, Any], heading: Heading) -> Drawing:
    """Draw L(f) with its floor, from `PhaseNoise.describe()`."""
    offsets, levels, errors, floors = (
        np.array(found[key], float)
        for key in ("offsets_hz", "level_dbc_hz", "error_db", "floor_dbc_hz")
    )
    measured = np.array(found["measured"], bool)
    span = np.array([offsets[0] / 1.4, *offsets, offsets[-1] * 1.4])
    lines: list[tuple[Any, Any, dict[str, Any]]] = [
        (span, np.pad(floors, 1, "edge"), {"color": _GREY, "linestyle": "--", "label": "floor"})
    ]
    style: dict[str, Any]
    caption = "Single-sideband phase noise of both ends together, from the fitted frames."
    if measured.any():
        style = {"color": _BLUE, "marker": "o", "markersize": 2, "label": "measured"}
        lines.append((offsets, np.where(measured, levels, np.nan), style))
        caption += " The floor is the additive noise, which has been subtracted."
    else:
        caption += " None shows above the floor; an upper bound is an average over many offsets."
    if not measured.all():
        style = {"color": _BLUE, "marker": "v", "mfc": "none", "ls": "", "label": "upper bound"}
        lines.append((offsets[~measured], levels[~measured], style))
    if linewidth_hz := found["linewidth_hz"]:
        corner_hz = found["loop_bandwidth_hz"] or 0
        model = 10 * np.log10(linewidth_hz / (2 * np.pi * (offsets**2 + corner_hz**2)))
        style = {
            "color": "black",
            "linewidth": 0.6,
            "label": f"{found['kind']}, {frequency(linewidth_hz)}",
        }
        lines.append((offsets, model, style))
        caption += " The thin line is the oscillator that fits, with its linewidth"
        caption += f" and a loop bandwidth of {frequency(corner_hz)}." if corner_hz else "."
    if spurs := found["spurs"]:
        each = (
            f"{number(s['level_dbc'], unit='dBc')} at {frequency(s['offset_hz'])}" for s in spurs
        )
        caption += f" Spurs, at the dotted lines: {', '.join(each)}."
        lines.append(([], [], _SPUR | {"label": "spur"}))

    figure, (axes,) = sheet(heading, [Line2D([], [], **style) for *_, style in lines])
    for x, y, style in lines:
        axes.plot(x, y, **style)
    axes.fill_between(
        offsets,
        levels - 2 * errors,
        levels + 2 * errors,
        measured.tolist(),
        color=_BLUE,
        alpha=0.2,
        linewidth=0,
    )
    for spur in spurs:
        axes.axvline(spur["offset_hz"], **_SPUR)
    log_axis(axes.xaxis)
    both = np.concatenate([levels, floors])
    axes.set_ylim(max(np.nanmin(both), np.nanmax(both) - 120) - 5, np.nanmax(both) + 5)
    axes.set(xlabel="Offset (Hz)", ylabel="L(f) (dBc/Hz)")
    return Drawing("phase-noise", "Phase noise L(f)", caption, figure)


def draw_budget(point: ReportPoint, heading: Heading) -> Drawing:
    """Draw the twin without each impairment in turn, for the best estimator beside the plainest."""
    budget, order = (
        budget_of(point),
        [name for name in best_first(point.counts) if name in point.verdicts()],
    )
    names = list(dict.fromkeys(["cpe" if "cpe" in order[1:] else order[-1], order[0]]))
    styles = looks(names)
    handles = [Line2D([], [], **look.points, label=look.label) for look in styles.values()]
    rates = [r for row in budget.values() for name in names if (r := row[name]["raw_ber"])]
    if any(rate.value == 0 for rate in rates):
        handles.append(
            Line2D([], [], color="black", marker="<", mfc="none", ls="", label="no errors")
        )
    height_in = max(0.3 * len(budget), 1.3)
    quantities = ("raw_ber", "evm_db") if rates else ("evm_db",)
    figure, panels = sheet(
        heading, handles, shape=(1, len(quantities)), height_in=height_in, left_in=0.98, gap_in=0.14
    )
    for axes, quantity in zip(panels, quantities, strict=True):
        for place, (name, look) in enumerate(styles.items()):
            found = [row[name][quantity] or Interval(*[math.nan] * 3) for row in budget.values()]
            value, low, high = np.array([(r.value, r.low, r.high) for r in found]).T
            y = np.arange(len(budget)) + 0.6 * ((place + 0.5) / len(names) - 0.5)
            zero = (value == 0) & (quantity == "raw_ber")
            axes.plot(value[~zero], y[~zero], **look.points)
            axes.plot(high[zero], y[zero], "<", color=look.colour, markerfacecolor="none")
            bars = np.column_stack([low, high, np.full(len(y), np.nan)])[~zero].ravel()
            axes.plot(bars, np.repeat(y[~zero], 3), color=look.colour, linewidth=0.8)
            if not zero[0]:
                axes.axvline(value[0], color=look.colour, linewidth=0.5, linestyle=":")
        axes.set(ylim=(len(budget) - 0.5, -0.5), yticks=[])
        for row in range(0, len(budget), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="#f3f3f3", linewidth=0, zorder=0)
    panels[0].set_yticks(range(len(budget)), [textwrap.fill(plain(row, 30), 16) for row in budget])
    panels[0].tick_params(axis="y", length=0, grid_linewidth=0)
    panels[-1].set_xlabel("EVM (dB)")
    panels[-1].margins(x=0.1)
    caption = (
        "The twin as fitted (dotted lines), and with one impairment removed at a time. The "
        "further left a row lies, the more that impairment costs."
    )
    if rates:
        _rate_axis(panels[0], rates)
        caption += " Without errors, the upper bound is drawn."
    return Drawing("error-budget", "Error budget", caption, figure)


def _rate_axis(axes: Axes, rates: Sequence[Interval]) -> None:
    log_axis(axes.xaxis)
    shown = np.log10([rate.value or rate.high for rate in rates])
    low, high = shown.min() - 0.4, shown.max() + 0.4
    powers = np.arange(math.floor(low + 0.2), math.ceil(high - 0.2) + 1)
    axes.set_xticks(10.0 ** powers[:: math.ceil(len(powers) / 3)])
    axes.set_xticks([], minor=True)
    axes.set_xlim(10 ** min(low, powers[0] - 0.2), 10 ** max(high, powers[-1] + 0.2))
    axes.set_xlabel("Raw BER")
