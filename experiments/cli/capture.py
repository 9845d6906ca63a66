"""`testbed capture`."""

import os
import re
from pathlib import Path
from typing import Any

import click

from experiments.cli.capture_options import CapturePlan, capture_options
from experiments.cli.terminal import json_line, print_table, warn
from instruments.bench import Capture
from testbed.errors import InputError


@click.command("capture")
@click.option("--out", type=Path, required=True, metavar="X.sigmf-meta", help="Where to write.")
@capture_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a table.")
def command(out: Path, plan: CapturePlan, as_json: bool) -> None:
    """Transmit a waveform in a loop, and record what is received as SigMF.

    The transmitter is silenced afterwards, whatever happens. Read docs/bench.md before you
    connect a radio: a cable needs an attenuator, and an antenna a licence.
    """
    _check_writable(out)
    with plan.bench() as bench:
        capture = bench.capture(plan.stimulus, frames=plan.frames, count=plan.count, seed=plan.seed)
        path = capture.write(out)
    _report(capture, path, as_json)


def _check_writable(out: Path) -> None:
    """Find out before transmitting what the writer would only say afterwards."""
    stem = re.sub(r"(?i)\.sigmf(-meta|-data)?$", "", out.name)
    if stem in ("", "..") or out.is_dir():
        raise InputError(f"{out} does not name a file; give one such as capture.sigmf-meta")
    if os.path.lexists(meta := out.with_name(f"{stem}.sigmf-meta")):
        raise InputError(f"{meta} exists, and is never overwritten; choose another name")
    folder = next(parent for parent in meta.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in {folder}; choose another place")


def _report(capture: Capture, path: Path, as_json: bool) -> None:
    notes, warnings = capture.notes, capture.warnings
    facts: dict[str, Any] = {"path": str(path), "samples": capture.samples.size}
    facts |= {"sample_rate_hz": capture.rate_hz, "frames": None, "snr_db": None}
    if capture.waveform is not None:
        from analysis.scoring.options import Options, plainest_estimator
        from analysis.scoring.processing import process_recording

        options = Options((plainest_estimator(capture.waveform.format),))
        score = process_recording(capture.recording(), options=options)
        facts |= {"frames": len(score.frames), "snr_db": score.snr_db}
        warnings = list(dict.fromkeys([*warnings, *score.warnings, *filter(None, [score.failure])]))
    for warning in warnings:
        warn(warning)
    if as_json:
        kept = {key: notes[key] for key in ("radios", "faults", "impairments")}
        click.echo(json_line(facts | kept | {"warnings": warnings}))
        return
    rows = [
        [
            name,
            radio["model"],
            radio["serial"],
            f"{radio['carrier_hz'] / 1e6:.9g}",
            f"{radio['rate_hz'] / 1e6:.9g}",
            f"{radio['gain_db']:g}",
        ]
        for name in ("transmitter", "receiver")
        if (radio := notes["radios"][name])
    ]
    print_table(["", "model", "serial", "carrier MHz", "rate MS/s", "gain dB"], rows)
    for label in notes["impairments"]:
        click.echo(label)
    found = f"; {facts['frames']} frames at {facts['snr_db']:.1f} dB SNR" if facts["frames"] else ""
    peak = notes["radios"]["receiver"]["peak_dbfs"]
    click.echo(f"Wrote {path}: {facts['samples']} samples, peak {peak:.1f} dBFS{found}")
