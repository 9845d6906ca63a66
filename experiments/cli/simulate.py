"""`testbed simulate`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from analysis.counts import errored_frames
from analysis.scoring import Options
from analysis.simulation import simulate
from analysis.tasks import open_executor
from experiments.cli.options import QUANTITY, WHOLE_NUMBER
from experiments.cli.scores import executor_options, json_option, print_counts, scoring_options
from experiments.cli.terminal import json_line, progress, warn
from testbed.errors import InputError, TestbedError
from testbed.link import (
    CHANNELS,
    Link,
    channel_named,
    link_from_description,
    oscillator_from_description,
    parse_oscillator,
)
from testbed.text import read_toml
from testbed.waveform import load_waveform

_ENOUGH_FADES = 10


@click.command("simulate")
@click.option("--waveform", default="bench", show_default=True, help="bench, paper or a TOML file.")
@click.option("--channel", metavar="NAME", help=f"{', '.join(CHANNELS)}.  [default: flat]")
@click.option("--snr-db", type=QUANTITY, help="Mean SNR on the used carriers.  [default: no noise]")
@click.option("--linewidth-hz", type=QUANTITY, help="Of a free-running oscillator at the receiver.")
@click.option(
    "--oscillator",
    metavar="TEXT",
    help="Another oscillator at the receiver: locked:-85:100k, 3gpp:28G, an L(f) table's file, ...",
)
@click.option("--tx-oscillator", metavar="TEXT", help="The transmitter's oscillator.")
@click.option("--cfo-hz", type=QUANTITY, help="Carrier offset.")
@click.option("--sfo-ppm", type=QUANTITY, help="Sample-clock offset.")
@click.option(
    "--link", "link_file", type=Path, help="A TOML file of any impairments; options override it."
)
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
@executor_options
@json_option
def command(
    waveform: str,
    symbols: int,
    seed: int,
    known_channel: bool,
    options: Options,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **impairments: Any,
) -> None:
    """Send random frames through the link model and the receiver, and count the errors."""
    sent, link = load_waveform(waveform), _link(**impairments)
    with open_executor(workers, scheduler) as executor, progress("Simulating") as advance:
        result = simulate(
            sent,
            link,
            symbols,
            seed,
            options,
            known_channel=known_channel,
            executor=executor,
            progress=advance,
        )
    scored = len(result.counts[result.options.names[0]])
    if not scored:
        raise TestbedError(
            f"no frame found among the {result.lost_frames} sent. Raise --snr-db, or give "
            "--known-channel."
        )
    warnings = list(sent.warnings)
    if result.lost_frames:
        warnings.append(f"Frames lost to sync: {result.lost_frames}. They are not in the BER.")
    fewest = min(map(errored_frames, result.counts.values()))
    if link.channel.fading and not known_channel and fewest < _ENOUGH_FADES:
        warnings.append(
            f"The channel fades once a frame, and under {_ENOUGH_FADES} frames had errors. Rarer, "
            "deeper fades may rule the true BER, and lie outside its interval: raise --symbols."
        )
    for warning in warnings:
        warn(warning)
    if as_json:
        summary = {
            "simulated": True,
            "waveform": sent.name,
            "link": link.describe(),
            "known_channel": known_channel,
            "seed": seed,
            "n": result.options.n,
            "scored_frames": scored,
            "lost_frames": result.lost_frames,
            "warnings": warnings,
            "estimators": {name: counts.summary() for name, counts in result.counts.items()},
        }
        click.echo(json_line(summary))
        return
    receiver = "true timing and channel" if known_channel else "full receiver"
    click.echo(f"Simulated link: {json_line(link.describe())}")
    click.echo(
        f"Waveform {sent.name}, {receiver}, N = {result.options.n}, seed {seed}: "
        f"{scored} frames scored, {result.lost_frames} lost\n"
    )
    print_counts(result.counts)


def _link(
    link_file: Path | None,
    channel: str | None,
    linewidth_hz: float | None,
    oscillator: str | None,
    tx_oscillator: str | None,
    **numbers: float | None,
) -> Link:
    link = Link()
    if link_file is not None:
        link = link_from_description(read_toml(link_file), link_file.parent, source=str(link_file))
    changes: dict[str, Any] = {key: value for key, value in numbers.items() if value is not None}
    if linewidth_hz is not None and oscillator is not None:
        raise InputError("--linewidth-hz and --oscillator each set the receiver's. Give one.")
    if linewidth_hz is not None:
        changes["rx_oscillator"] = oscillator_from_description(
            linewidth_hz, source="--linewidth-hz"
        )
    for key, text in (("rx_oscillator", oscillator), ("tx_oscillator", tx_oscillator)):
        if text is not None:
            changes[key] = parse_oscillator(text)
    if channel is not None:
        changes["channel"] = channel_named(channel)
    return replace(link, **changes)
