"""Sizes, type and axes for figures that are printed at their natural size in a journal."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogLocator

from testbed.text.wording import printable

# The widths of one column and of both, in IEEE journals.
COLUMN_IN = 3.5
PAGE_IN = 7.16

_OURS = {
    # matplotlib ships both. The first embeds in a PDF three times as fast as the second.
    "font.family": ["DejaVu Serif", "DejaVu Sans"],
    "mathtext.fontset": "dejavuserif",
    "font.size": 7.5,
    "axes.titlesize": 7.5,
    "axes.titlepad": 4,
    "axes.titley": 1.0,  # Placing titles automatically measures every tick label again.
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e2e2e2",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
    "figure.titlesize": 8,
    "figure.labelsize": 8,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {
            "labelsize": 7,
            "direction": "in",
            "major.size": 3,
            "major.width": 0.6,
            "minor.size": 1.5,
            "minor.width": 0.4,
        }.items()
    },
}
_DEFAULTS = {
    key: value
    for key, value in dict.items(matplotlib.rcParamsDefault)
    if key not in ("backend", "interactive") and not key.startswith("_")
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def paper_style() -> Iterator[None]:
    """Draw in our style within the block or the decorated function, whatever the user's own."""
    settings: Any = _DEFAULTS | _OURS
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # A user's name in a script that the font lacks is drawn as boxes, which says enough.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not")
        yield


class ShownFigure(Figure):
    """A figure that shows in a notebook, or in a window, though pyplot did not make it."""

    def _repr_png_(self) -> bytes:
        with paper_style():
            self.savefig(png := io.BytesIO(), format="png", dpi=130)
        return png.getvalue()

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            canvas = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
            canvas.figure = self
            self.set_canvas(canvas)
        pyplot.show()


def new_figure(width_in: float = COLUMN_IN, height_in: float = 2.6) -> Figure:
    """Return an empty figure that lays itself out. Call it, and draw, within `paper_style`."""
    return ShownFigure(figsize=(width_in, height_in), layout="constrained")


def plain(text: str, most: int = 60) -> str:
    r"""Return a user's text as matplotlib must get it to show it as it is, on one short line.

    >>> print(plain("$5 or $6"), plain("a/long/path/to/mine.py:track", 16))
    \$5 or \$6 a/lon…e.py:track
    """
    text = " ".join(printable(text, " ").split())
    if len(text) > most:
        head = most // 3
        text = f"{text[:head]}…{text[head + 1 - most :]}"
    # Legends leave out labels that start with an underscore.
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def stamp(figure: Figure, text: str) -> None:
    """Say above the figure's right corner what is not real in it, such as "Simulated"."""
    if text:
        figure.suptitle(plain(text, 70), x=0.99, ha="right", size=6.5, color="#555")


def log_axis(axis: Axis) -> None:
    """Make an axis logarithmic. Its labels avoid mathtext, which doubles a figure's cost."""
    getattr(axis.axes, f"set_{'x' if axis is axis.axes.xaxis else 'y'}scale")("log")
    axis.set_minor_locator(_BetweenPowers(subs=range(2, 10)))
    axis.set_major_formatter(_Powers(minor=False))
    axis.set_minor_formatter(_Powers(minor=True))


class _BetweenPowers(LogLocator):
    """Minor ticks, but only over a few decades: more are slow to draw and too dense to read."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        ticks = super().tick_values(low, high) if high < 2000 * low else []
        return [tick for tick in ticks if low <= tick <= high]


class _Powers(Formatter):
    """Labels powers of ten, and some ticks between them where few powers are in view."""

    def __init__(self, minor: bool) -> None:
        self.minor = minor

    def __call__(self, x: float, pos: int | None = None) -> str:
        if x <= 0 or self.axis is None:
            return ""
        exponent = math.floor(math.log10(x) + 1e-9)
        digit = round(x / 10.0**exponent, 3)
        if self.minor:
            low, high = sorted(self.axis.get_view_interval())
            if high > 30 * low or (high > 3 * low and digit not in (2, 5)):
                return ""
        power = "10" + str(exponent).translate(_RAISED)
        return power if digit == 1 else f"{digit:g}·{power}"
