"""What the figures share."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures import Look, draw_rates, looks
from analysis.paper.plan import DD_BEST, GLS_BEST, IDEAL, NAMES
from analysis.scoring.intervals import Interval

# nls is drawn after gls, which would hide it.
SCHEMES = ("cpe", "cis", "uls", "gls", "nls", "smoother")
BASES = ("uls-lft", "uls", "gls", "nls-lft", "nls", "smoother")
EVERY = ("cpe", "cis", *BASES)
LOOKS = looks([*NAMES, "dd", "soft-dd"])
LOOKS |= {
    GLS_BEST: replace(LOOKS["gls"], label=GLS_BEST),
    DD_BEST: replace(LOOKS["dd"], label=f"{DD_BEST} (decisions)"),
    IDEAL: Look("no phase noise", "black", "", ":"),
    "bound": Look("Bayesian bound", "black", "", "-."),
}
DELTA_ERROR = r"$\|\hat\delta-\delta\|^2$"


def draw_curve(axes: Axes, x: Sequence[float], rates: Sequence[Interval], name: str) -> None:
    """Draw points with their intervals, joined where there were errors."""
    look = LOOKS[name]
    axes.plot(x, [rate.value or np.nan for rate in rates], **look.curve)
    axes.plot([], [], **look.line)
    draw_rates(axes, x, rates, look)


def legend_below(figure: Figure, columns: int = 9) -> None:
    """Name each labelled line once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
