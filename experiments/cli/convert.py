"""`testbed convert`: any IQ file to SigMF."""

from pathlib import Path
from typing import Any

import click

from experiments.cli.options import QUANTITY, reading_options
from experiments.cli.terminal import each_file, json_line, warn
from testbed.errors import InputError
from testbed.recordings import open_recording, write_recording
from testbed.recordings.datatypes import datatype_named


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="PATH",
    help="The recording to write, or a folder for several.  [default: beside each file]",
)
@reading_options
@click.option("--datatype", default="cf32_le", show_default=True, help="Sample type to store.")
@click.option("--carrier", "carrier_hz", type=QUANTITY, metavar="HZ", help="Carrier to record.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object for each file.")
def command(
    files: tuple[Path, ...],
    out: Path | None,
    reading: dict[str, Any],
    datatype: str,
    carrier_hz: float | None,
    as_json: bool,
) -> None:
    """Turn any IQ file into a SigMF recording. Nothing is overwritten.

    The rate, carrier, gaps and notes are kept. One bad file does not stop the others.
    """
    datatype_named(datatype)
    if out is None and len(files) == 2 and _is_new_recording(files[-1]):
        files, out = files[:-1], files[-1]
    if out and len(files) > 1 and _is_new_recording(out):
        raise InputError("with several files, --out must be a folder")

    def convert(path: Path) -> None:
        target = _target(path, out, several=len(files) > 1)
        result = _convert(path, target, reading, datatype, carrier_hz)
        for text in result["warnings"]:
            warn(f"{path}: {text}")
        click.echo(json_line(result) if as_json else result["out"])

    each_file(files, convert, "converted", as_json)


def _is_new_recording(path: Path) -> bool:
    return path.suffix == ".sigmf-meta" and not path.exists()


def _target(path: Path, out: Path | None, *, several: bool) -> Path:
    if out and not several and not out.is_dir():
        return out
    return (out or path.parent) / f"{path.stem}.sigmf-meta"


def _convert(
    path: Path,
    target: Path,
    reading: dict[str, Any],
    datatype: str,
    carrier_hz: float | None,
) -> dict[str, Any]:
    recording = open_recording(path, **reading)
    rate_hz = recording.sample_rate_hz
    warnings = list(recording.warnings)
    if rate_hz is None:
        warnings.append("it states no sample rate, so none is recorded; --rate gives one")
    stored = datatype_named(datatype)
    full_scale = recording.full_scale and min(recording.full_scale, stored.full_scale)
    meta = write_recording(
        target,
        recording,
        rate_hz,
        carrier_hz=carrier_hz,
        notes={"converted_from": path.name} | recording.notes,
        datatype=datatype,
        full_scale=full_scale,
        labels=recording.labels,
    )
    if stored.kind != "f" and stored.name[:4] != recording.datatype[:4]:
        warnings.append(f"its {recording.datatype} samples are rounded to {stored.name}")
    return {
        "path": str(path),
        "out": str(meta),
        "samples": recording.sample_count,
        "warnings": warnings,
    }
