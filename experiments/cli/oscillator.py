"""`testbed oscillator`."""

from pathlib import Path
from typing import Any

import click

from analysis.oscillator import measure_oscillator, table_text
from analysis.tasks import open_executor
from experiments.cli.options import QUANTITY, reading_options
from experiments.cli.scores import executor_options, json_option
from experiments.cli.terminal import json_line, print_table, progress, warn
from testbed.errors import InputError
from testbed.recordings import open_recording
from testbed.waveform import load_waveform

_FIGURES = ("png", "pdf", "svg")


@click.command("oscillator")
@click.argument("capture", type=Path)
@click.option(
    "--waveform", help="bench, paper or a TOML file. By default the one that the recording names."
)
@click.option("--tone", is_flag=True, help="Measure a plain tone; the default with no waveform.")
@click.option(
    "--tone-hz", type=QUANTITY, help="Which tone, from the centre. By default the strongest."
)
@reading_options
@click.option("--out", type=Path, metavar="FILE.csv", help="Write L(f) as an oscillator's table.")
@click.option("--figure", type=Path, metavar="FILE.png", help="Draw L(f); also .pdf or .svg.")
@click.option(
    "--effort", type=float, default=1.0, show_default=True, help="Scales how much is measured."
)
@executor_options
@json_option
def command(
    capture: Path,
    waveform: str | None,
    reading: dict[str, Any],
    out: Path | None,
    figure: Path | None,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure the phase noise in CAPTURE, which holds OFDM frames or a plain tone.

    The result is that of the transmitter and the receiver together, less any that they share.
    """
    _check_outputs(out, figure)
    sent = None if waveform is None else load_waveform(waveform)
    recording = open_recording(capture, **reading)
    with open_executor(workers, scheduler) as executor, progress("Measuring") as advance:
        result = measure_oscillator(recording, sent, executor=executor, progress=advance, **choices)
    summary = {"path": str(capture)} | result.summary()
    written = []
    try:
        if figure is not None:
            from analysis.oscillator.figure import figure_bytes

            written += [_write(figure, figure_bytes(summary, capture.name, figure.suffix[1:]))]
        if out is not None:
            written += [_write(out, table_text(result).encode())]
    finally:  # The measurement is shown even if it cannot be saved.
        if as_json:
            click.echo(json_line(summary))
        else:
            _print(summary)
        for warning in result.warnings:
            warn(warning)
        for path in written:
            click.echo(f"Wrote {path}", err=as_json)


def phase_noise_text(spectrum: dict[str, Any]) -> str:
    """Return one line about a measured spectrum."""
    kind, parts = spectrum["kind"], []
    if kind == "free-running":
        margin = 1.96 * spectrum["linewidth_error_hz"] / spectrum["linewidth_hz"]
        parts.append(f"free-running, linewidth {hertz(spectrum['linewidth_hz'])} +- {margin:.1%}")
    elif kind == "locked":
        parts.append(
            f"locked, loop bandwidth {hertz(spectrum['loop_bandwidth_hz'])}, outside it like a "
            f"linewidth of {hertz(spectrum['linewidth_hz'])}"
        )
    else:
        parts.append("no linewidth can be fitted" if kind == "other" else kind)
    if spectrum["rms_range_hz"]:
        low, high = map(hertz, spectrum["rms_range_hz"])
        parts.append(f"{spectrum['rms_phase_deg']:.3g} degrees rms from {low} to {high}")
    parts += [
        f"spur of {s['level_dbc']:.1f} dBc at {hertz(s['offset_hz'])}" for s in spectrum["spurs"]
    ]
    if spectrum["tx_share"] is not None:
        parts.append(f"about {round(spectrum['tx_share'], 1):.0%} from the transmitter")
    return "; ".join(parts)


def hertz(value_hz: float) -> str:
    """Return a frequency to three figures, such as "1.5 kHz"."""
    rounded = float(f"{value_hz:.3g}")
    scale, unit = next((p for p in ((1e6, "MHz"), (1e3, "kHz")) if abs(rounded) >= p[0]), (1, "Hz"))
    return f"{rounded / scale:g} {unit}"


def _print(summary: dict[str, Any]) -> None:
    click.secho(summary["path"], bold=True)
    for impairment in summary["impairments"]:
        click.echo(impairment)
    what = "a tone" if summary["source"] == "tone" else "OFDM"
    click.echo(
        f"{summary['sample_count']:,} samples of {what}, {hertz(summary['frequency_hz'])} from "
        f"the centre\nPhase noise: {phase_noise_text(summary)}\n"
    )
    keys = ("offsets_hz", "level_dbc_hz", "error_db", "floor_dbc_hz", "measured")
    print_table(
        ["offset", "L(f) dBc/Hz", "95% dB", "floor dBc/Hz"],
        (
            (hertz(f), f"{level:.1f}", f"{1.96 * error:.1f}", f"{floor:.1f}")
            if measured
            else (hertz(f), f"< {level:.1f}", "", f"{floor:.1f}")
            for f, level, error, floor, measured in zip(
                *map(summary.__getitem__, keys), strict=True
            )
        ),
    )


def _check_outputs(out: Path | None, figure: Path | None) -> None:
    if figure is not None and figure.suffix[1:].lower() not in _FIGURES:
        raise InputError(f"--figure must end in .png, .pdf or .svg, which {figure} does not.")
    if out is not None and out.suffix.lower() in (".toml", *(f".{kind}" for kind in _FIGURES)):
        raise InputError("--out writes a CSV table, so name it .csv. For a picture give --figure.")
    for path in (out, figure):
        if path is not None and path.exists():
            raise InputError(f"{path} exists. Move it, or give another name.")


def _write(path: Path, content: bytes) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    return path
