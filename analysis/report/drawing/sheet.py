"""A figure with fixed margins. Measuring the text to find them would double the drawing time."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from analysis.figures import COLUMN_IN, plain
from analysis.figures.style import ShownFigure

CELL_IN = (COLUMN_IN, 3.1)
_LINE_IN = 0.135
_LEGEND_CHARACTERS = 62


@dataclass(frozen=True, eq=False)
class Drawing:
    """A figure, with the name of its files and the words that go with it."""

    name: str
    title: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class Heading:
    """The lines above a figure: what is not real in it, and which points it shows."""

    artifice: str
    place: str
    cell: Any = None  # A subfigure of `CELL_IN` to draw in, instead of a figure of its own.


def sheet(
    heading: Heading,
    legend: Sequence[Artist] = (),
    *,
    shape: tuple[int, int] = (1, 1),
    height_in: float = 1.95,
    left_in: float = 0.56,
    below_in: float = 0.36,
    gap_in: float = 0.1,
    titled: bool = False,
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its axes, each `height_in` high, between the heading and the legend."""
    rows, columns = shape
    lines = [
        (plain(line), colour)
        for text, colour in ((heading.artifice, "#8a4b00"), (heading.place, "black"))
        for line in textwrap.wrap(text, 60, max_lines=3, placeholder=" …")
    ]
    longest = max((len(str(handle.get_label())) for handle in legend), default=0)
    across = max(min(_LEGEND_CHARACTERS // (longest + 6), 4), 1)
    legend_rows = math.ceil(len(legend) / across)
    title_in = 0.16 * titled
    above_in = 0.08 + _LINE_IN * (len(lines) + 1.5 * bool(heading.cell))
    fixed_in = (
        above_in + rows * (title_in + gap_in) - gap_in + below_in + _LINE_IN * legend_rows + 0.04
    )
    if heading.cell:
        height_in = (CELL_IN[1] - fixed_in) / rows
    step_in, total_in = height_in + title_in + gap_in, fixed_in + rows * height_in
    width_in = (COLUMN_IN - left_in - 0.12 - gap_in * (columns - 1)) / columns

    figure, panels = heading.cell or ShownFigure(figsize=(COLUMN_IN, total_in)), []
    for line, (text, colour) in enumerate(lines, 1):
        figure.text(0.97, 1 - _LINE_IN * line / total_in, text, ha="right", size=6.5, color=colour)
    for place in range(rows * columns):
        row, column = divmod(place, columns)
        left = left_in + column * (width_in + gap_in)
        bottom = total_in - above_in - (row + 1) * step_in + gap_in
        box = left / COLUMN_IN, bottom / total_in, width_in / COLUMN_IN, height_in / total_in
        axes = figure.add_axes(box)
        axes.xaxis.set_label_coords(0.5, (0.16 - below_in) / height_in)
        axes.yaxis.set_label_coords((0.16 - left_in) / width_in, 0.5)
        axes.xaxis.set_major_locator(MaxNLocator(6 // columns, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        panels.append(axes)
    if legend:
        figure.legend(
            handles=legend,
            loc="lower center",
            ncols=math.ceil(len(legend) / legend_rows),
            borderaxespad=0,
            labelspacing=0.35,
            handlelength=1.6,
            columnspacing=1,
        )
    return figure, panels
