"""`testbed twin`."""

import math
from pathlib import Path
from typing import Any

import click

from analysis.captures import present
from analysis.intervals import Interval
from analysis.scoring import Options
from analysis.tasks import open_executor
from analysis.twin import make_twin
from experiments.cli.options import reading_options
from experiments.cli.oscillator import hertz, phase_noise_text
from experiments.cli.scores import executor_options, format_rate, json_option, scoring_options
from experiments.cli.terminal import json_line, print_table, progress, warn
from testbed.errors import InputError
from testbed.link import parse_oscillator
from testbed.recordings import find_recordings, open_recording
from testbed.waveform import load_waveform


@click.command("twin")
@click.argument("captures", nargs=-1, required=True, type=Path, metavar="CAPTURE...")
@click.option(
    "--waveform", help="bench, paper or a TOML file. By default the one that the recording names."
)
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
@executor_options
@json_option
def command(
    captures: tuple[Path, ...],
    waveform: str | None,
    reading: dict[str, Any],
    options: Options,
    inject: str | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Fit the link model to some frames of CAPTURE, and predict the BER of the others.

    Several captures, or a folder, are taken as one link at one setting and get one twin.
    """
    sent = None if waveform is None else load_waveform(waveform)
    injected = None if inject is None else parse_oscillator(inject)
    paths = [path for capture in captures for path in _files(capture)]
    sources = [
        present(open_recording(path.absolute(), **reading), sent, injected, f"{seed}/{number}")
        for number, path in enumerate(paths)
    ]
    with open_executor(workers, scheduler) as executor, progress("Twin") as advance:
        result = make_twin(
            sources, None, options, seed=seed, executor=executor, progress=advance, **choices
        )
    if as_json:
        click.echo(json_line({"path": str(captures[0]), "paths": list(map(str, paths))} | result))
    else:
        click.secho(" ".join(map(str, captures)), bold=True)
        _print(result)
    for warning in result["warnings"]:
        warn(warning)


def _files(capture: Path) -> list[Path]:
    if not capture.is_dir():
        return [capture]
    found = list(find_recordings(capture))
    if len({path.parent for path in found}) > 1 or (capture / "campaign.json").exists():
        raise InputError(
            f"{capture} holds its recordings in other folders. A twin stands for one setting, so "
            "name the folder of one point. A campaign's report has every point's twin."
        )
    if not found:
        raise InputError(f"{capture} holds no IQ file of a known kind. Name the files themselves.")
    return found


def _print(result: dict[str, Any]) -> None:
    frames, estimators = result["frames"], result["estimators"]
    for impairment in result["impairments"]:
        click.echo(impairment)
    click.echo(
        f"Frames: {frames['fitted']} fitted, {frames['compared']} compared, "
        f"{frames['simulated']} simulated, {frames['lost']} lost to sync.\n"
    )
    for name, text in _fit_lines(result["fit"]).items():
        click.echo(f"{name:<14}{text}")
    click.echo()
    print_table(
        ["raw BER (95%)", "measured", "twin", "ratio", "verdict"],
        (
            (
                name,
                _rate(one, "measured_raw_ber"),
                _rate(one, "twin_raw_ber"),
                _ratio(one),
                one["verdict"],
            )
            for name, one in estimators.items()
        ),
    )
    for title, key, cell in (
        ("coded BER (95%)", "coded_ber", _rate),
        ("EVM dB (95%)", "evm_db", _level),
    ):
        if any(one[f"twin_{key}_interval"] for one in estimators.values()):
            click.echo()
            print_table(
                [title, "measured", "twin"],
                (
                    (n, cell(one, f"measured_{key}"), cell(one, f"twin_{key}"))
                    for n, one in estimators.items()
                ),
            )
    if result["budget"]:
        click.echo()
        _print_budget(result)
    click.echo(f"\n{result['conclusion']}")


def _fit_lines(fit: dict[str, Any]) -> dict[str, str]:
    def ends(values: dict[str, float | None], unit: str) -> str:
        seen = [f"{value:.1f} {unit} at the {end}" for end, value in values.items() if value]
        return ", ".join(seen) or "none seen"

    gains, changes = fit["channel"]["gain_db"][0], fit["channel"]["changes"]
    amplifier = fit["amplifier"]
    images = {
        end: fit[key] and fit[key]["image_dbc"]
        for end, key in (("transmitter", "tx_iq"), ("receiver", "rx_iq"))
    }
    lines = {
        "SNR": f"{fit['snr_db']:.1f} dB",
        "Phase noise": phase_noise_text(fit["phase_noise"]),
        "Channel": f"{max(gains) - min(gains):.1f} dB from weakest to strongest carrier"
        + ("" if changes == "never" else f"; changes {changes}"),
        "Offsets": f"carrier {hertz(fit['cfo_hz'])}, clock {fit['sfo_ppm']:+.1f} ppm",
        "IQ image": ends(images, "dBc"),
        "DC": ends({"transmitter": fit["tx_dc_dbc"], "receiver": fit["rx_dc_dbc"]}, "dBc"),
        "Compression": f"distortion {amplifier['distortion_dbc']:.1f} dBc"
        if amplifier
        else "none seen",
    }
    return lines | ({"Clipping": f"at {fit['clip_level']:.4g}"} if fit["clip_level"] else {})


def _print_budget(result: dict[str, Any]) -> None:
    whole = {
        name: {key.removeprefix("twin_"): value for key, value in one.items()}
        for name, one in result["estimators"].items()
    }
    rows = {"nothing": whole} | {row["removed"]: row["estimators"] for row in result["budget"]}

    def cell(one: dict[str, Any]) -> str:
        rate = _rate(one, "raw_ber").split(" (")[0].replace(" ", "")
        return f"{rate} {one['evm_db']:.1f}"

    click.echo("Error budget: the twin's raw BER and EVM in dB with each impairment removed")
    print_table(
        ["removed", *whole], ((name, *map(cell, row.values())) for name, row in rows.items())
    )


def _interval(one: dict[str, Any], key: str) -> Interval:
    return Interval(*(math.nan if x is None else x for x in (one[key], *one[f"{key}_interval"])))


def _rate(one: dict[str, Any], key: str) -> str:
    return format_rate(_interval(one, key))


def _level(one: dict[str, Any], key: str) -> str:
    level = _interval(one, key)
    bounds = "" if math.isnan(level.low + level.high) else f" ({level.low:.1f} to {level.high:.1f})"
    return f"{level.value:.1f}{bounds}"


def _ratio(one: dict[str, Any]) -> str:
    ratio = _interval(one, "ratio")
    if math.isnan(ratio.value):
        return f"> {ratio.low:.3g}" if ratio.low > 0 else ""
    bounds = "" if math.isnan(ratio.low + ratio.high) else f" ({ratio.low:.2f} to {ratio.high:.2f})"
    return f"{ratio.value:.2f}{bounds}"
