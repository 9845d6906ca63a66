"""`testbed demo`."""

from pathlib import Path

import click

from experiments.campaign import load_campaign, shipped_campaigns
from experiments.cli.run import run_and_show
from experiments.cli.scores import executor_options


@click.command("demo")
@click.option(
    "--out",
    type=Path,
    default="demo-output",
    show_default=True,
    metavar="DIR",
    help="The folder for the recordings, the table and the report.",
)
@executor_options
def command(out: Path, workers: int | None, scheduler: str | None) -> None:
    """Measure BER against SNR on the simulated radio, and compare it with its twin.

    This is `testbed run demo`. The first run also compiles the kernels.
    """
    run_and_show(load_campaign(shipped_campaigns()["demo"]), out, workers, scheduler, emulate=False)
