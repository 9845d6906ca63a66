"""`testbed waveform`."""

from pathlib import Path

import click

from experiments.cli.terminal import json_line, print_table, warn
from testbed.recordings import write_recording
from testbed.waveform import load_waveform


@click.command("waveform")
@click.argument("source", metavar="WAVEFORM")
@click.option("--out", type=Path, metavar="X.sigmf-meta", help="Where to write the frame.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a table.")
def command(source: str, out: Path | None, as_json: bool) -> None:
    """Describe WAVEFORM (a preset or a TOML file), and write one frame as cf32_le SigMF.

    The frame loops without a seam, so any transmitter can repeat the .sigmf-data file.
    """
    waveform = load_waveform(source)
    layout, payload = waveform.format, waveform.payload
    if out is not None:
        waveform.check_sendable()
        notes = {"waveform": waveform.describe(), "warnings": list(waveform.warnings)}
        out = write_recording(out, waveform.samples, layout.sample_rate_hz, notes=notes)
    facts = {
        "waveform": waveform.name,
        "sample_rate_hz": layout.sample_rate_hz,
        "fft_size": layout.fft_size,
        "cyclic_prefix": layout.cyclic_prefix,
        "used_carriers": len(layout.used_bins),
        "pilots": layout.pilot_count,
        "modulation": payload.constellation.name if layout.constellations else "unknown",
        "other_modulations": [points.name for points in layout.constellations[1:]],
        "coded": payload.info_bits is not None,
        "scored_against": payload.scored_against,
        "preamble_samples": len(layout.preamble),
        "training_symbols": len(layout.training_rows),
        "data_symbols": len(layout.data_rows),
        "frame_samples": layout.frame_length,
    }
    warnings = (*waveform.findings, *waveform.warnings)
    for warning in warnings:
        warn(warning)
    if as_json:
        click.echo(json_line(facts | {"path": out and str(out), "warnings": warnings}))
        return
    header, *rows = ((key, _shown(value)) for key, value in facts.items() if value != [])
    print_table(header, rows)
    if out is not None:
        click.echo(f"Wrote {out}")


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(value)
    return f"{value:.12g}" if isinstance(value, float) else str(value)
