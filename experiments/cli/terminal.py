"""Tables, warnings, JSON and progress. Results go to standard output, all else to error."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from analysis.tasks.exports import finite
from testbed.errors import TestbedError
from testbed.text.wording import TextTable, printable

if TYPE_CHECKING:
    from analysis.api.result import Reportable


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns: the first to the left, the others to the right."""
    print_lines(TextTable(header, list(rows)).lines())


def show(result: "Reportable", as_json: bool, objects: Iterable[Any] = ()) -> None:
    """Print a result, or as JSON its summary or some `objects` of it, and then its warnings."""
    if as_json:
        click.echo("\n".join(map(json_line, objects or [result.summary()])))
    else:
        print_lines(result._lines())
    for text in result.warnings:
        warn(text)


def save(result: "Reportable", out: Path | None, as_json: bool) -> None:
    """Save a result in the folder `out`, if there is one, and say where."""
    if out is not None:
        with progress("Drawing the report"):
            page = result.save(out)
        click.echo(f"Wrote {out / 'results.csv'}\nWrote {page}", err=as_json)


def each_file(
    paths: Sequence[Path], work: Callable[[Path], None], done: str, as_json: bool
) -> None:
    """Do `work` on every file, reporting those that fail, and exit with the worst status."""
    failures = []
    for path in paths:
        try:
            work(path)
        except TestbedError as error:
            failures.append(error.exit_status)
            click.echo(f"Error: {error}", err=True)
            if as_json:
                click.echo(json_line({"path": str(path), "error": str(error)}))
    if len(paths) > 1:
        click.echo(f"{len(paths) - len(failures)} of {len(paths)} files {done}.", err=True)
    click.get_current_context().exit(max(failures, default=0))


def print_lines(lines: Iterable[tuple[str, bool]]) -> None:
    """Print lines, each with whether it is a heading."""
    for line, is_heading in lines:
        click.secho(line, bold=is_heading or None)


def warn(text: str) -> None:
    """Print a warning."""
    click.echo(f"Warning: {printable(text)}", err=True)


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
