"""`testbed process`."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click

from analysis.capture_score import CaptureScore
from analysis.captures import present
from analysis.exports import check_destination, save_summaries
from analysis.processing import load_kernels, process_capture
from analysis.scoring import Options
from analysis.tasks import SERIAL, Executor, Progress, no_progress, open_executor
from experiments.cli.options import reading_options
from experiments.cli.scores import executor_options, json_option, print_counts, scoring_options
from experiments.cli.terminal import json_line, progress, warn
from testbed.errors import InputError, TestbedError
from testbed.link import Oscillator, parse_oscillator
from testbed.recordings import find_recordings, open_recording
from testbed.waveform import Waveform, load_waveform

_LONG_BYTES = 64 * 2**20  # Beyond this a file is worth dividing, and a batch worth sharing out.


@dataclass(frozen=True)
class _Job:
    """What is done to every file."""

    reading: dict[str, Any]
    waveform: Waveform | None
    inject: Oscillator | None
    seed: int
    options: Options


@dataclass(frozen=True)
class _Refusal:
    """A file that could not be processed."""

    message: str
    exit_status: int


@click.command("process")
@click.argument("captures", nargs=-1, required=True, type=Path, metavar="CAPTURE...")
@click.option(
    "--waveform", help="bench, paper or a TOML file. By default the one that the recording names."
)
@reading_options
@scoring_options
@click.option(
    "--inject",
    metavar="OSCILLATOR",
    help="Add phase noise at the receiver: a linewidth in Hz, locked:-85:100k, an L(f) file, ...",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the injected phase noise.")
@click.option("--out", type=Path, metavar="DIR", help="Also save the results in this folder.")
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
    sent = None if waveform is None else load_waveform(waveform)
    if sent is not None:
        options = options.fitted(sent.format)
    job = _Job(reading, sent, None if inject is None else parse_oscillator(inject), seed, options)
    as_recorded = waveform is None and inject is None and not any(reading.values())
    with open_executor(workers, scheduler) as executor:
        if len(captures) == 1 and as_recorded and _is_campaign(captures[0]):
            from experiments.cli.campaign_output import process_campaign

            status = process_campaign(captures[0], options, out, executor, as_json)
            click.get_current_context().exit(status)
        paths = [path for capture in captures for path in _files(capture)]
        if out is not None:
            check_destination(out)
        summaries, statuses = [], []
        for path, outcome in zip(paths, _outcomes(job, paths, executor), strict=True):
            summary, status = _show(path, outcome, as_json, len(paths) > 1)
            statuses.append(status)
            if out is not None:
                summaries.append(summary)
    if out is not None:
        click.echo(f"Wrote {save_summaries(out, summaries)}", err=as_json)
    if len(paths) > 1:
        failed = sum(map(bool, statuses))
        click.echo(
            f"{len(paths)} files: {len(paths) - failed} scored, {failed} failed.", err=as_json
        )
    click.get_current_context().exit(max(statuses))


def _is_campaign(path: Path) -> bool:
    if not path.is_dir():
        return False
    from analysis.campaigns import is_campaign

    return is_campaign(path)


def _files(capture: Path) -> list[Path]:
    if not capture.is_dir():
        return [capture]
    if found := list(find_recordings(capture)):
        return found
    raise InputError(f"{capture} holds no IQ file of a known kind. Name the files themselves.")


def _outcomes(
    job: _Job, paths: list[Path], executor: Executor
) -> Iterator[CaptureScore | _Refusal]:
    """Share out whole files if there are many, and else each file's pieces."""
    sizes = [_size(path) for path in paths]
    if len(paths) > 1 and max(sizes) < max(_LONG_BYTES, sum(sizes) / (4 * executor.workers)):
        brief = sum(sizes) < _LONG_BYTES and len(paths) < 100
        with progress("Processing") as advance:
            numbered = [(number, path.absolute()) for number, path in enumerate(paths)]
            outcomes = executor.unless_brief(brief).map(partial(_process, job), numbered)
            for done, outcome in enumerate(outcomes, 1):
                advance(done, len(paths))
                yield outcome
        return
    if max(sizes) > 2 * _LONG_BYTES:
        executor.prepare(load_kernels)  # Meanwhile this process verifies the checksum.
    for number, path in enumerate(paths):
        with progress(path.name) as advance:
            outcome = _process(job, (number, path.absolute()), executor, advance)
        yield outcome


def _size(path: Path) -> int:
    data = path.with_suffix(".sigmf-data") if path.suffix == ".sigmf-meta" else path
    try:
        return data.stat().st_size
    except OSError:
        return 0


def _process(
    job: _Job, file: tuple[int, Path], executor: Executor = SERIAL, advance: Progress = no_progress
) -> CaptureScore | _Refusal:
    number, path = file
    try:
        recording = open_recording(path, **job.reading)
        capture = present(recording, job.waveform, job.inject, f"{job.seed}/{number}")
        return process_capture(capture, job.options, executor=executor, progress=advance)
    except TestbedError as error:
        return _Refusal(str(error), error.exit_status)
    except OSError as error:
        return _Refusal(
            f"{path} cannot be read: {error.strerror or error}.", InputError.exit_status
        )


def _show(
    path: Path, outcome: CaptureScore | _Refusal, as_json: bool, in_batch: bool
) -> tuple[dict[str, Any], int]:
    """Print one file's outcome, and return its summary and exit status."""
    summary: dict[str, Any] = {"path": str(path), "frames": [], "sfo_ppm": None, "snr_db": None}
    if isinstance(outcome, _Refusal):
        message = outcome.message.replace(str(path.absolute()), str(path))
        summary |= {"warnings": [], "estimators": {}, "error": message}
        status = outcome.exit_status
    else:
        summary = outcome.summary() | {"path": str(path)}
        status = 0 if outcome.frames else TestbedError.exit_status
    if as_json:
        click.echo(json_line(summary))
    elif isinstance(outcome, CaptureScore) and outcome.frames:
        _print_score(path, outcome)
    for warning in summary["warnings"]:
        warn(f"{path}: {warning}" if in_batch else warning)
    if message := summary["error"]:
        click.echo(f"Error: {message if path.name in message else f'{path}: {message}'}", err=True)
    if in_batch and not as_json:
        click.echo()
    return summary, status


def _print_score(path: Path, score: CaptureScore) -> None:
    click.secho(str(path), bold=True)
    for impairment in score.impairments:
        click.echo(impairment)
    click.echo(
        f"Waveform {score.waveform}, N = {score.n}. Frames: {len(score.frames)} scored, the first "
        f"at sample {score.frames[0].start_sample}; {len(score.unscored)} not scored; "
        f"{score.lost_frames} lost."
    )
    cfo_hz = statistics.fmean(frame.cfo_hz for frame in score.frames)
    clock = "unknown"
    if score.sfo_ppm is not None:
        clock = f"{score.sfo_ppm:+.1f} +- {score.sfo_error_ppm:.1f} ppm"
    click.echo(
        f"SNR {score.snr_db:.1f} dB, carrier offset {cfo_hz:+.0f} Hz, clock offset {clock}\n"
    )
    print_counts(score.counts)
