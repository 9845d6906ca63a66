"""Tables, warnings, JSON and progress. Results go to standard output, all else to error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from analysis.exports import finite


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns: the first to the left, the others to the right."""
    lines = [header, *rows]
    widths = [max(len(cell) for cell in column) for column in zip(*lines, strict=True)]
    for number, (first, *rest) in enumerate(lines):
        cells = [first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]
        click.secho("  ".join(cells).rstrip(), bold=number == 0 or None)


def warn(text: str) -> None:
    """Print a warning."""
    click.echo(f"Warning: {text}", err=True)


def json_line(value: Any) -> str:
    """Return `value` as one line of strict JSON, with null for what is not finite."""
    return json.dumps(finite(value), allow_nan=False)


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that moves a bar, when standard error is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(title), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
