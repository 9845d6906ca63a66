"""A result's figures, on one sheet or in a report."""

import itertools
import math
from dataclasses import replace
from pathlib import Path

from markupsafe import Markup
from matplotlib.figure import Figure

from analysis.api.result import TABLE, Reportable
from analysis.figures import paper_style, plain
from analysis.figures.style import ShownFigure
from analysis.report.drawing.sheet import CELL_IN, Heading
from analysis.report.gallery import Section
from analysis.report.page import template
from analysis.report.provenance import settings_text
from analysis.report.wording import artifice, stamp
from testbed.errors import InputError
from testbed.files import write_whole
from testbed.recordings.writing import library_versions
from testbed.text import suggestion

_ON_A_SHEET = 6
_MOST_DRAWN, _MOST_LISTED = 9, 201  # Of a report's sections.
_GENERATOR = "ofdm-testbed result"
_TITLE_IN = 0.25


@paper_style()
def plot(result: Reportable, name: str | None) -> Figure:
    """Draw the figure of this `name`, or else the first few side by side."""
    drawers, heading = result._drawers(), _heading(result)
    if not drawers:
        raise InputError(f"there is nothing to plot: {result._conclusion()}")
    if name is not None or len(drawers) == 1:
        key = (name or next(iter(drawers))).replace("_", "-")
        if key not in drawers:
            raise InputError(f"there is no view {name!r}; {suggestion(key, drawers)}")
        return drawers[key](heading).figure
    count = min(len(drawers), _ON_A_SHEET)
    columns = 2 if count in (2, 4) else 3
    rows, (width_in, height_in) = math.ceil(count / columns), CELL_IN
    figure = ShownFigure(figsize=(columns * width_in, rows * height_in + _TITLE_IN))
    grid = figure.add_gridspec(1 + rows, columns, height_ratios=[_TITLE_IN, *[height_in] * rows])
    top = 1 - 0.17 / figure.get_figheight()
    figure.text(0.01, top, plain(result.title, 70), weight="bold")
    figure.text(0.99, top, heading.artifice, ha="right", color="#8a4b00")
    for place, draw in zip(range(count), drawers.values(), strict=False):
        cell = figure.add_subfigure(grid[columns + place], facecolor="none")
        title = draw(Heading("", "", cell)).title.partition(",")[0]
        cell.text(0.55, 1 - 0.17 / height_in, title, ha="center", size=8)
    return figure


@paper_style()
def write_report(result: Reportable, folder: Path) -> Path:
    """Write report.html and its figures. Another's page of that name is left, and ours numbered."""
    pages = (folder / f"report{f'-{k}' * (k > 1)}.html" for k in itertools.count(1))
    path = next(page for page in pages if not page.exists() or _is_ours(page))
    every, parts = result._parts(), []
    for number, part in enumerate(every[:_MOST_LISTED]):
        section = Section()
        for draw in part._drawers().values() if number < _MOST_DRAWN else ():
            drawing = draw(_heading(part))
            name = f"{drawing.name}-of-{number - 1}" if number else drawing.name
            section.add(replace(drawing, name=name), folder / f"{path.stem}-figures")
        parts.append({"title": part.title, "numbers": Markup(part._html()), "section": section})
    limits = {"drawn": _MOST_DRAWN, "given a section": _MOST_LISTED}
    page = template("result.html").render(
        generator=_GENERATOR,
        title=result.title,
        conclusion=result._conclusion(),
        artifice=artifice(result.impairments),
        parts=parts,
        notes=[
            f"Only the first {most - 1} captures are {what}. {TABLE} has them all."
            for what, most in limits.items()
            if len(every) > most
        ],
        provenance={
            "Every number": f"{TABLE} and results.json, beside this page",
            "Made with": settings_text(library_versions("matplotlib")),
        },
    )
    return write_whole(path, page.encode("utf-8", "replace"))


def _heading(result: Reportable) -> Heading:
    return Heading(stamp(result.impairments, [result.scored_against]), Path(result.title).name)


def _is_ours(page: Path) -> bool:
    if not page.is_file():
        return False
    with page.open("rb") as file:
        return f'content="{_GENERATOR}"'.encode() in file.read(1000)
