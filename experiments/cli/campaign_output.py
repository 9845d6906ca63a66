"""What `run`, `demo` and `process` show of a campaign."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from analysis.campaigns import CampaignFolder, PointResult, open_campaign, reprocess
from analysis.campaigns.folder import value_text
from analysis.scoring import Options
from analysis.scoring.counts import Counts
from analysis.scoring.intervals import format_rate, interval_in
from analysis.tasks import Executor
from analysis.tasks.resumable import locked
from experiments.cli.terminal import json_line, print_table, progress, warn
from testbed.errors import InputError, TestbedError
from testbed.estimators.table import shown_name
from testbed.text.wording import printable

_WARNINGS_SHOWN = 12
_NO_SCORE: dict[str, Any] = {
    "frames": [],
    "sfo_ppm": None,
    "snr_db": None,
    "warnings": [],
    "estimators": {},
}


def process_campaign(
    path: Path, options: Options, out: Path | None, executor: Executor, as_json: bool
) -> int:
    """Reprocess a campaign's folder, show the results and return the exit status."""
    source = open_campaign(path)
    folder, results = reprocess(source, options, out=out, executor=executor, stages=progress)
    if options.estimators is None:
        for name in source.estimators:
            if name not in folder.estimators:
                warn(f"{name!r} is left out, as it names code. To run it, give it in --estimators.")
    if out is not None:
        from analysis.report import build_report

        with locked(out), progress("Drawing the report"):
            build_report(folder, results)
    if as_json:
        for result in results:
            _print_json(path, result)
    return show_results(folder, results, written=out is not None, as_json=as_json)


def show_results(
    folder: CampaignFolder, results: Sequence[PointResult], *, written: bool, as_json: bool = False
) -> int:
    """Print the table, the warnings and where the files are. Return the exit status."""
    if not as_json:
        _print_points(folder, results)
    _print_warnings(results)
    if written:
        from analysis.report import conclusion_of

        click.echo(f"\n{printable(conclusion_of(folder, results))}\n", err=as_json)
        click.echo(f"Table:  {folder.path / 'results.csv'}", err=as_json)
        click.echo(f"Report: {folder.path / 'report.html'}", err=as_json)
    if unreadable := [item.message for result in results for item in result.unreadable]:
        for message in unreadable[:_WARNINGS_SHOWN]:
            click.echo(f"Error: {message}", err=True)
        click.echo(f"Error: recordings that could not be read: {len(unreadable)}.", err=True)
        return InputError.exit_status
    if not any(result.frames for result in results):
        click.echo("Error: no frame found at any point.", err=True)
        return TestbedError.exit_status
    return 0


def _print_json(folder: Path, result: PointResult) -> None:
    """Print a line a capture, as for any other recording, and the point that it belongs to."""
    lines = {str(score.path): score.summary() for score in result.scores}
    lines |= {item.path: _NO_SCORE | {"error": item.message} for item in result.unreadable}
    for name, line in sorted(lines.items()):
        click.echo(json_line(line | {"path": str(folder / name), "point": result.point.values}))


def _print_points(folder: CampaignFolder, results: Sequence[PointResult]) -> None:
    click.secho(f"\n{printable(folder.name)}", bold=True)
    if labelled := [result for result in results if result.impairments]:
        first, alike = labelled[0], len({result.impairments for result in labelled}) == 1
        place = "" if alike else f"At {first.point.label}, and likewise at the other points: "
        click.echo(printable(place + " ".join(first.impairments)))
    rows = []
    for result in results:
        values = [printable(value_text(value)) for value in result.point.values.values()]
        lead = [*values, str(result.frames), str(result.lost_frames)]
        if not result.frames:
            rows.append([*lead, "", "no frames" if result.scores else "not measured", *[""] * 4])
        for name, counts in result.counts.items():
            rows.append(
                [*lead, printable(shown_name(name)), *_measured(counts), *_predicted(result, name)]
            )
            lead = [""] * len(lead)
    header = [*folder.axes, "frames", "lost", "estimator", "raw BER (95%)", "coded BER (95%)"]
    header += ["EVM dB", "twin raw BER", "verdict"]
    used = [place for place in range(len(header)) if any(row[place] for row in rows)]
    click.echo()
    print_table([header[place] for place in used], ([row[place] for place in used] for row in rows))


def _measured(counts: Counts) -> list[str]:
    return [
        format_rate(counts.raw_ber),
        format_rate(counts.coded_ber),
        f"{counts.evm_db.value:.1f}",
    ]


def _predicted(result: PointResult, name: str) -> list[str]:
    if result.twin is None:
        return ["", ""]
    compared = result.twin["estimators"][name]
    rate = interval_in(compared, "twin_raw_ber")
    return [format_rate(rate).partition(" (")[0] if rate else "", compared["verdict"]]


def _print_warnings(results: Sequence[PointResult]) -> None:
    places: dict[str, list[str]] = {}
    for result in results:
        for text in result.warnings:
            places.setdefault(text, []).append(result.point.label)
    for text, labels in list(places.items())[:_WARNINGS_SHOWN]:
        place = labels[0] if len(labels) == 1 else f"{len(labels)} of {len(results)} points"
        warn(printable(f"at {place}: {text}"))
    if len(places) > _WARNINGS_SHOWN:
        warn(f"and {len(places) - _WARNINGS_SHOWN} more, which the report lists.")
    if unfinished := sum(result.stopped_by is None for result in results):
        warn(f"{unfinished} of {len(results)} points are unfinished; `testbed run` resumes them.")
