"""`testbed process`."""

from pathlib import Path
from typing import Any

import click

from analysis.api.process import Job, process_each, sources_in
from analysis.api.process_results import ProcessBatch, ProcessResult, UnreadableCapture
from analysis.api.result import check_destination
from analysis.scoring import Options
from analysis.tasks import open_executor
from experiments.cli.options import reading_options, waveform_option
from experiments.cli.scores import executor_options, json_option, scoring_options
from experiments.cli.terminal import json_line, print_lines, progress, save, warn


@click.command("process")
@click.argument("captures", nargs=-1, required=True, type=Path, metavar="CAPTURE...")
@waveform_option
@reading_options
@scoring_options
@click.option(
    "--inject",
    metavar="OSCILLATOR",
    help="Add phase noise at the receiver: a linewidth in Hz, locked:-85:100k, an L(f) file, ...",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the injected phase noise.")
@click.option(
    "--out",
    type=Path,
    metavar="DIR",
    help="Also save the numbers and a report with figures in this folder.",
)
@executor_options
@json_option
def command(
    captures: tuple[Path, ...],
    waveform: str | None,
    reading: dict[str, Any],
    options: Options,
    inject: str | None,
    seed: int,
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Find the frames in each CAPTURE, run the estimators and count the errors.

    A CAPTURE is an IQ file, a folder of them, or a campaign's folder. One bad file does not stop
    the others; the exit status is that of the worst.
    """
    job = Job.of(waveform, options, inject, seed, reading)
    as_recorded = waveform is None and inject is None and not any(reading.values())
    with open_executor(workers, scheduler) as executor:
        if len(captures) == 1 and as_recorded and _is_campaign(captures[0]):
            from experiments.cli.campaign_output import process_campaign

            status = process_campaign(captures[0], options, out, executor, as_json)
            click.get_current_context().exit(status)
        paths, kept, statuses = sources_in(captures), [], []
        if out is not None:
            check_destination(out)
        for result in process_each(paths, job, executor, progress):
            statuses.append(_show(result, as_json, len(paths) > 1))
            kept += [result] * (out is not None)
    save(kept[0] if len(kept) == 1 else ProcessBatch(kept), out, as_json)
    if len(paths) > 1:
        failed = sum(map(bool, statuses))
        click.echo(
            f"{len(paths)} files: {len(paths) - failed} scored, {failed} failed.", err=as_json
        )
    click.get_current_context().exit(max(statuses))


def _show(result: ProcessResult | UnreadableCapture, as_json: bool, in_batch: bool) -> int:
    """Print one file's result, and return its exit status."""
    if as_json:
        click.echo(json_line(result.summary()))
    elif not result.error:
        print_lines(result._lines())
    for warning in result.warnings:
        warn(f"{result.title}: {warning}" if in_batch else warning)
    if message := result.error:
        named = Path(result.title).name in message
        click.echo(f"Error: {message if named else f'{result.title}: {message}'}", err=True)
    if in_batch and not as_json:
        click.echo()
    return (
        result.exception.exit_status
        if isinstance(result, UnreadableCapture)
        else int(bool(result.error))
    )


def _is_campaign(path: Path) -> bool:
    if not path.is_dir():
        return False
    from analysis.campaigns import is_campaign

    return is_campaign(path)
