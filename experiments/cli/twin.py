"""`testbed twin`."""

from pathlib import Path
from typing import Any

import click

from analysis.api.twin import twin
from analysis.scoring import Options
from experiments.cli.options import reading_options, waveform_option
from experiments.cli.scores import executor_options, json_option, out_option, scoring_options
from experiments.cli.terminal import progress, save, show


@click.command("twin")
@click.argument("captures", nargs=-1, required=True, type=Path, metavar="CAPTURE...")
@waveform_option
@reading_options
@scoring_options
@click.option(
    "--inject", metavar="OSCILLATOR", help="Add phase noise at the receiver first, as process does."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option(
    "--effort",
    type=float,
    default=1.0,
    show_default=True,
    help="Scales how many frames are fitted and simulated.",
)
@click.option("--budget/--no-budget", default=True, help="Simulate each impairment's removal.")
@out_option
@executor_options
@json_option
def command(
    captures: tuple[Path, ...],
    reading: dict[str, Any],
    options: Options,
    out: Path | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Fit the link model to some frames of CAPTURE, and predict the BER of the others.

    Several captures, or a folder, are taken as one link at one setting and get one twin.
    """
    with progress("Twin") as advance:
        result = twin(captures, progress=advance, **vars(options), **reading, **choices)
    show(result, as_json)
    save(result, out, as_json)
