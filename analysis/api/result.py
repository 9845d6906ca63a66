"""What every result can do: print itself, give a DataFrame, plot itself and save a report."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from analysis.tasks.exports import Row, csv_bytes, finite
from analysis.tasks.resumable import refusal, write_json
from testbed.files import write_whole
from testbed.text.wording import TextTable, printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from analysis.report.drawing.sheet import Drawing, Heading

FORMAT_VERSION = 1
TABLE, _DETAILS = "results.csv", "results.json"

Drawers = Mapping[str, Callable[["Heading"], "Drawing"]]
"""What draws each of a result's figures, by the figure's name."""


class Reportable(ABC):
    """A result. It prints as a table, in a terminal and in Jupyter.

    `impairments` says what was simulated or injected, and `warnings` what limits the numbers.
    `scored_against` is "payload", or where that is unknown "decisions" or "held-out pilots".
    """

    title: str
    impairments: tuple[str, ...]
    warnings: tuple[str, ...]
    scored_against: str = "payload"

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Return every number as JSON's values, under the keys that the command prints."""

    @abstractmethod
    def to_dataframe(self) -> "pd.DataFrame":
        """Return the main numbers. An interval's ends are in `..._low` and `..._high`."""

    def plot(self, name: str | None = None) -> "Figure":
        """Return a matplotlib figure of the main views, or the one view of this `name`."""
        from analysis.api.pages import plot

        return plot(self, name)

    def save(self, folder: str | Path) -> Path:
        """Write results.csv, results.json, a report and its figures; return the report's path.

        Earlier results are never replaced.
        """
        from analysis.api.pages import write_report

        check_destination(folder := Path(folder))
        details = finite({"format_version": FORMAT_VERSION} | self._details())
        write_json(folder / _DETAILS, details, indent=1)
        write_whole(folder / TABLE, csv_bytes(self._rows()))
        return write_report(self, folder)

    @abstractmethod
    def _body(self) -> Iterator[str | TextTable]:
        """Yield what is printed under the title and the impairments."""

    @abstractmethod
    def _rows(self) -> list[Row]:
        """Return the rows of results.csv."""

    @abstractmethod
    def _drawers(self) -> Drawers:
        """Return the figures, the main ones first."""

    @abstractmethod
    def _conclusion(self) -> str:
        """Return the sentence with which the report opens."""

    def _details(self) -> dict[str, Any]:
        """Return the contents of results.json."""
        return self.summary()

    def _items(self) -> Iterator[str | TextTable]:
        yield from (*self.impairments, *self._body())

    def _parts(self) -> Sequence["Reportable"]:
        """Return the results that each get a section of the report."""
        return [self]

    def _lines(self) -> Iterator[tuple[str, bool]]:
        """Yield the printed lines but for the warnings, each with whether it is a heading."""
        yield printable(self.title), True
        after_table = False
        for item in self._items():
            if isinstance(item, TextTable) or after_table:
                yield "", False
            after_table = isinstance(item, TextTable)
            yield from item.lines() if isinstance(item, TextTable) else [(printable(item), False)]

    def _html(self) -> str:
        items = [
            item.html() if isinstance(item, TextTable) else f"<p>{escape(item)}</p>"
            for item in self._items()
        ]
        items += [f'<p class="warning"><b>Warning:</b> {escape(w)}</p>' for w in self.warnings]
        return "\n".join(items)

    def __repr__(self) -> str:
        warnings = (f"Warning: {printable(text)}" for text in self.warnings)
        return "\n".join([*(line for line, _ in self._lines()), *warnings])

    def _repr_html_(self) -> str:
        # The classes keep a notebook from taking a user's $...$ for mathematics.
        title = f"<p><b>{escape(self.title)}</b></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}\n{self._html()}</div>'


def check_destination(folder: Path) -> None:
    """Refuse a folder in which earlier results would be lost."""
    if folder.exists() and not folder.is_dir():
        raise refusal(f"{folder} is a file", argument_name="folder")
    for name in (TABLE, _DETAILS):
        if (folder / name).exists():
            raise refusal(f"{folder / name} exists", "Move it, or give", "folder")


def dataframe(rows: Sequence[Row], index: Sequence[str], first: Sequence[str]) -> "pd.DataFrame":
    """Return `rows` with NaN for None, and the columns that begin like `first` in front."""
    import pandas as pd

    def plain(value: Any) -> Any:
        return math.nan if value is None else str(value) if isinstance(value, str) else value

    table = pd.DataFrame(
        [{key: plain(value) for key, value in row.items()} for row in finite(rows)]
    )
    front = dict.fromkeys(
        key for stem in first for key in table if key in (stem, f"{stem}_low", f"{stem}_high")
    )
    table = table[[*front, *(key for key in table if key not in front)]]
    return table.set_index(list(index)) if index else table
