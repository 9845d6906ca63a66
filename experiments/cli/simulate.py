"""`testbed simulate`."""

import re
from pathlib import Path
from typing import Any

import click

from analysis.api.simulate import simulate
from analysis.scoring import Options
from experiments.cli.options import QUANTITY, WHOLE_NUMBER
from experiments.cli.scores import executor_options, json_option, out_option, scoring_options
from experiments.cli.terminal import progress, save, show, warn
from testbed.link import (
    CHANNELS,
)


def _snrs(context: click.Context, option: click.Parameter, text: str | None) -> list[str] | None:
    """Split a list of SNRs. One comma may be a decimal mark instead, as it is in 12,5."""
    if text is None or not (pair := re.fullmatch(r"\s*([-+]?\d+),(\d+)\s*(?i:dB)?", text)):
        return None if text is None else [part for part in text.split(",") if part.strip()]
    first, second = pair.groups()
    if len(second) == 2 and second[0] != "0" and int(first) < int(second) < 50:
        return [first, second]
    warn(f"--snr-db {text} is read as {first}.{second} dB. For two points, end with a comma.")
    return [text]


@click.command("simulate")
@click.option(
    "--waveform",
    default="bench",
    show_default=True,
    help="A preset (bench, paper, nr, dvb-t) or a TOML file.",
)
@click.option("--channel", metavar="NAME", help=f"{', '.join(CHANNELS)}.  [default: flat]")
@click.option(
    "--snr-db",
    metavar="DB[,DB...]",
    callback=_snrs,
    help="Mean SNR on the used subcarriers, or several, as in 10,15,20.  [default: no noise]",
)
@click.option("--linewidth-hz", type=QUANTITY, help="Of a free-running oscillator at the receiver.")
@click.option(
    "--oscillator",
    metavar="TEXT",
    help="Another oscillator at the receiver: locked:-85:100k, 3gpp:28G, an L(f) table's file, ...",
)
@click.option("--tx-oscillator", metavar="TEXT", help="The transmitter's oscillator.")
@click.option("--cfo-hz", type=QUANTITY, help="Carrier frequency offset.")
@click.option("--sfo-ppm", type=QUANTITY, help="Sampling frequency offset.")
@click.option("--link", type=Path, help="A TOML file of any impairments; options override it.")
@click.option(
    "--symbols",
    type=WHOLE_NUMBER,
    default=2048,
    show_default=True,
    help="Data symbols; rounded up to whole frames unless the channel is known.",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@click.option(
    "--known-channel",
    is_flag=True,
    help="Hand the receiver the true timing, offsets and channel, which is then new each symbol.",
)
@scoring_options
@out_option
@executor_options
@json_option
def command(options: Options, out: Path | None, as_json: bool, **choices: Any) -> None:
    """Send random frames through the link model and the receiver, and count the errors."""
    with progress("Simulating") as advance:
        result = simulate(progress=advance, **vars(options), **choices)
    show(result, as_json, result.summary()["points"])
    save(result, out, as_json)
