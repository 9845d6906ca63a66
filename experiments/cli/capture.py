"""`testbed capture`."""

import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

import click

from experiments.cli.bench_options import bench_options
from experiments.cli.options import QUANTITY, WHOLE_NUMBER
from experiments.cli.terminal import json_line, print_table, warn
from instruments.bench import Bench, BenchSettings, Capture, InjectionSettings, Tone, check_settings
from instruments.bench.stimulus import at_rate
from testbed.errors import InputError
from testbed.link import parse_oscillator
from testbed.waveform import Waveform, load_waveform


@click.command("capture")
@click.option("--out", type=Path, required=True, metavar="X.sigmf-meta", help="Where to write.")
@bench_options
@click.option("--waveform", "source", metavar="W", help="bench (the default), paper or a file.")
@click.option("--tone", is_flag=True, help="Send a plain tone, or listen for no waveform.")
@click.option("--rate", "rate_hz", type=QUANTITY, metavar="HZ", help="Another sample rate.")
@click.option("--frames", type=WHOLE_NUMBER, metavar="N", help="Whole frames; by default 4.")
@click.option("--samples", "count", type=WHOLE_NUMBER, metavar="N", help="A length instead.")
@click.option(
    "--inject",
    metavar="OSCILLATOR",
    help="Add phase noise: a linewidth in Hz, locked:-85:100k, a table file, ...",
)
@click.option(
    "--inject-at",
    type=click.Choice(["receiver", "transmitter"], case_sensitive=False),
    help="By default the receiver, which leaves the stored samples untouched.",
)
@click.option("--snr-db", type=QUANTITY, metavar="DB", help="For the simulated radio.")
@click.option("--seed", type=click.IntRange(min=0), metavar="K", help="By default a new one.")
@click.option("--emulate", is_flag=True, help="Rehearse on emulators; no address is opened.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a table.")
def command(
    out: Path,
    settings: BenchSettings | None,
    source: str | None,
    tone: bool,
    rate_hz: float | None,
    frames: int | None,
    count: int | None,
    inject: str | None,
    inject_at: Literal["receiver", "transmitter"] | None,
    snr_db: float | None,
    seed: int | None,
    emulate: bool,
    as_json: bool,
) -> None:
    """Transmit a waveform in a loop, and record what is received as SigMF.

    The transmitter is silenced afterwards, whatever happens. Read docs/bench.md before you
    connect a radio: a cable needs an attenuator, and an antenna a licence.
    """
    if settings is None:
        raise InputError("name a radio with --radio, --rx or --bench; --radio simulated needs none")
    if frames is not None and count is not None:
        raise InputError("give --frames or --samples, not both")
    if inject is not None:
        oscillator = parse_oscillator(inject).describe()
        injection = InjectionSettings(at=inject_at or "receiver", oscillator=oscillator)
        settings = settings.model_copy(update={"injection": injection})
    elif inject_at:
        raise InputError("--inject-at needs --inject")
    settings = settings.with_values(snr_db=snr_db)
    stimulus, frames = _stimulus(source, tone, rate_hz), 4 if frames is None else frames
    check_settings(settings, stimulus, frames, count=count)
    _check_writable(out)
    with ExitStack() as stack:
        if emulate:
            from instruments.emulators.bench import emulated_bench

            settings = stack.enter_context(emulated_bench(settings, seed=seed or 0)).settings
        bench = stack.enter_context(Bench(settings))
        capture = bench.capture(stimulus, frames=frames, count=count, seed=seed)
        path = capture.write(out)
    _report(capture, path, as_json)


def _stimulus(source: str | None, tone: bool, rate_hz: float | None) -> Waveform | Tone:
    if tone and source is not None:
        raise InputError("give --waveform or --tone, not both")
    if tone:
        return Tone(7.68e6 if rate_hz is None else rate_hz)
    waveform = load_waveform("bench" if source is None else source)
    return waveform if rate_hz is None else at_rate(waveform, rate_hz)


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
        from analysis.processing import process_recording
        from analysis.scoring import Options

        score = process_recording(capture.recording(), options=Options(("cpe",)))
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
