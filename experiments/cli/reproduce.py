"""`testbed reproduce`."""

import math
from collections.abc import Sequence
from pathlib import Path

import click

from analysis.paper import Reproduction, Settings, reproduce
from analysis.paper.costs import costs
from analysis.paper.plan import MOST_EFFORT, N
from analysis.paper.reproduction import NOTE
from analysis.paper.required_snr import TARGET_BER, RequiredSnr
from analysis.paper.verdicts import Claim
from analysis.scoring.intervals import format_rate
from analysis.tasks import open_executor
from experiments.cli.options import QUANTITY
from experiments.cli.scores import executor_options, json_option
from experiments.cli.terminal import json_line, print_table, progress, warn
from testbed.estimators.table import shown_name


@click.command("reproduce")
@click.option(
    "--full/--quick",
    default=False,
    help="The quick mode, the default, takes about a minute on two cores; the full one about five.",
)
@click.option(
    "--out",
    type=Path,
    metavar="DIR",
    help="Folder for the figures and numbers.  [default: reproduction-quick or reproduction-full]",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option(
    "--traceback-depth",
    type=click.IntRange(min=1),
    metavar="BITS",
    help="Limit the decoder's traceback; the paper uses 35. This is about four times as slow.",
)
@click.option(
    "--effort",
    type=QUANTITY,
    default=1.0,
    metavar="FACTOR",
    help=f"Multiply the number of frames, by at most {MOST_EFFORT}.",
)
@executor_options
@json_option
def command(
    full: bool,
    out: Path | None,
    seed: int,
    traceback_depth: int | None,
    effort: float,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Redraw the figures of Mathecken et al. by simulation, and check the paper's claims.

    A run that was stopped resumes when the same command is given again.
    """
    settings = Settings(full, seed, traceback_depth, effort)
    folder = out or Path(f"reproduction-{settings.mode}")
    with open_executor(workers, scheduler) as executor, progress("Simulating") as advance:
        found = reproduce(folder, settings, executor, advance)
    if found.resumed_share:
        share = math.floor(100 * found.resumed_share)
        click.echo(f"Resumed: {folder} already held {share}% of the simulation.", err=True)
    for warning in found.warnings:
        warn(warning)
    if as_json:
        click.echo(json_line({"folder": str(folder), **found.summary()}))
        return
    traceback = f"traceback depth {traceback_depth}" if traceback_depth else "full traceback"
    click.echo(NOTE)
    click.echo(f"Mode {settings.mode}, effort {effort:g}, seed {seed}, N = {N}, {traceback}.")
    click.echo(f"Figures: {folder / 'figures'}\nNumbers: {folder / 'results.csv'}\n")
    _print_required_snr(found)
    print_table(
        ["estimator", "time over that of gls", "waits for"],
        [[shown_name(name), f"{c.time_over_gls:.1f}", c.delay] for name, c in costs().items()],
    )
    click.echo()
    _print_claims("our claim", found.own_claims)
    click.echo()
    _print_claims("the paper's claim", found.claims)


def _print_required_snr(found: Reproduction) -> None:
    cases, columns = list(found.required_snr), list(found.required_snr.values())
    target = f"{TARGET_BER:.0e}".replace("e-0", "e-")
    click.echo(f"SNR in dB for a coded BER of {target}, with 95% intervals\n")
    print_table(
        ["estimator", *(case.label for case in cases)],
        [
            ["", *(f"{case.channel} channel" for case in cases)],
            *(
                [shown_name(name), *(snr_cell(c[name]) if name in c else "" for c in columns)]
                for name in columns[0]
            ),
        ],
    )
    click.echo(
        "\nideal: no phase noise.  never (BER): an error floor, this BER even without noise."
        "\n> SNR: it needs more than this, and may never get there.\n"
    )


def snr_cell(needed: RequiredSnr) -> str:
    """Return "21.3 (20.9-21.8)", "never (2.1e-3)", or the one limit that is known."""
    value, low, high = needed.snr_db.value, needed.snr_db.low, needed.snr_db.high
    if needed.status == "never" and needed.floor:
        return f"never ({format_rate(needed.floor).split()[0]})"
    if math.isfinite(low) and math.isfinite(high):
        return f"{value:.1f} ({low:.1f}-{high:.1f})"
    if math.isfinite(low):
        return f"> {low:.1f}"
    return f"< {high:.1f}" if math.isfinite(high) else "unresolved"


def _print_claims(whose: str, claims: Sequence[Claim]) -> None:
    colours = {"holds": "green", "fails": "red", "unresolved": "yellow"}
    click.secho(f"{'verdict':<12}{whose}, and where it holds", bold=True)
    for claim in claims:
        click.echo(click.style(f"{claim.verdict:<12}", fg=colours[claim.verdict]) + claim.text)
        for line in claim.evidence:
            click.echo(f"{'':<14}{line}")
