"""`testbed inspect`: what an IQ file holds."""

import math
from pathlib import Path
from typing import Any

import click

from experiments.cli.options import reading_options
from experiments.cli.terminal import each_file, json_line, warn
from testbed.errors import InputError
from testbed.recordings import (
    Recording,
    explain_absence,
    find_recordings,
    measure_levels,
    open_recording,
)
from testbed.recordings.folders import recordings_at
from testbed.text.wording import hertz, printable


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@reading_options
@click.option(
    "--figure",
    "--plot",
    type=click.Path(path_type=Path, dir_okay=False),
    metavar="FILE",
    help="Draw the spectrum and the spectrogram to this PNG, PDF or SVG file.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each file.")
def command(
    files: tuple[Path, ...], reading: dict[str, Any], figure: Path | None, as_json: bool
) -> None:
    """Say what IQ files, or folders of them, hold: type, rate, length, level, clipping, DC, gaps.

    One bad file does not stop the others.
    """
    paths = [
        found for path in files for found in (path.is_dir() and find_recordings(path)) or [path]
    ]
    if figure and len(paths) > 1:
        raise InputError("--figure draws one recording; name only one")
    if figure and figure.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--figure {figure}: the name should end in .png, .pdf or .svg")

    def inspect(path: Path) -> None:
        recording = open_recording(recordings_at(path)[0], **reading)
        facts = _facts(recording)
        click.echo(json_line(facts) if as_json else _text(facts) + "\n" * (len(paths) > 1))
        for text in () if as_json else facts["warnings"]:
            warn(f"{path}: {text}")
        if figure:
            from testbed.recordings.drawing import draw_spectra

            figure.parent.mkdir(parents=True, exist_ok=True)
            draw_spectra(recording).savefig(figure, dpi=150)
            click.echo(f"Figure: {figure}", err=as_json)

    each_file(paths, inspect, "read", as_json)


def _facts(recording: Recording) -> dict[str, Any]:
    levels = measure_levels(recording)
    rate_hz = recording.sample_rate_hz
    waveform = recording.notes.get("waveform")
    return {
        "path": str(recording.path),
        "container": recording.container,
        "datatype": recording.datatype,
        "channels": recording.channel_count,
        "sample_rate_hz": rate_hz,
        "carrier_hz": recording.carrier_hz,
        "samples": recording.sample_count,
        "duration_s": recording.sample_count / rate_hz if rate_hz else None,
        "samples_examined": levels.examined,
        "full_scale": recording.stored_full_scale,
        "rms_db": _decibels(levels.rms),
        "peak_db": _decibels(levels.peak),
        "dc_db": _decibels(abs(levels.dc) / levels.rms) if levels.rms else None,
        "clipped_share": levels.clipped_share,
        "bits_used": levels.bits_used,
        "not_finite": levels.not_finite,
        "gaps": list(recording.gaps),
        "gap_lengths": list(recording.gap_lengths),
        "contents": explain_absence(recording),
        "waveform": waveform.get("name") if isinstance(waveform, dict) else None,
        "impairments": recording.notes.get("impairments", []),
        "description": recording.labels.get("description"),
        "warnings": [
            *recording.warnings,
            *levels.warnings,
            *[f"{levels.not_finite} of the samples examined are NaN or infinite"]
            * bool(levels.not_finite),
        ],
    }


def _decibels(amplitude: float) -> float | None:
    return 20 * math.log10(amplitude) if amplitude else None


def _text(facts: dict[str, Any]) -> str:
    rate_hz, carrier_hz, bits = facts["sample_rate_hz"], facts["carrier_hz"], facts["bits_used"]
    length = f"{facts['samples']:,} samples" + (
        f", {_duration(facts['duration_s'])}" if rate_hz else ""
    )
    if facts["samples_examined"] < facts["samples"]:
        length += f" (levels are from {facts['samples_examined']:,} spread over them)"
    channels = f", {facts['channels']} channels" * (facts["channels"] > 1)
    gaps = [
        f"{'some' if count is None else count} missing before sample {place}"
        for place, count in zip(facts["gaps"][:4], facts["gap_lengths"], strict=False)
    ]
    rows = [
        ("File", facts["path"]),
        ("Type", f"{facts['container']}, {facts['datatype']}{channels}"),
        ("Rate", hertz(rate_hz, "S/s") if rate_hz else "not stated (--rate gives one)"),
        ("Carrier", "not stated" if carrier_hz is None else hertz(carrier_hz)),
        ("Length", length),
        ("Level", _level(facts) + (f"; {bits:.1f} bits in use" if bits else "")),
        (
            "Clipping",
            f"{100 * facts['clipped_share']:.2g}% of samples" if facts["clipped_share"] else "none",
        ),
        ("DC", "none" if facts["dc_db"] is None else f"{facts['dc_db']:.1f} dB against the rms"),
        (
            "Gaps",
            "; ".join(gaps) + (f"; {len(facts['gaps'])} in all" * (len(facts["gaps"]) > 4))
            or "none marked",
        ),
        ("Looks like", facts["contents"]),
        ("Waveform", facts["waveform"]),
        *(("Impairment", text) for text in facts["impairments"]),
        ("Described", facts["description"]),
    ]
    return "\n".join(f"{name:<11} {printable(value)[:1000]}" for name, value in rows if value)


def _duration(seconds: float) -> str:
    return f"{seconds:.6g} s" if seconds >= 1 else f"{1e3 * seconds:.6g} ms"


def _level(facts: dict[str, Any]) -> str:
    if facts["rms_db"] is None:
        return "zero"
    if facts["full_scale"]:
        levels = f"{facts['rms_db']:.1f} dBFS rms, {facts['peak_db']:.1f} dBFS peak"
        return f"{levels} (full scale {facts['full_scale']:.10g})"
    rms, peak = (10 ** (facts[key] / 20) for key in ("rms_db", "peak_db"))
    return f"{rms:.4g} rms, {peak:.4g} peak (full scale not stated)"
