"""The whole path on one thread: from a file, or from a seed, to decoded BER."""

import shutil
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from analysis.scoring.simulation import simulate
from benchmarks.captures import write_capture
from benchmarks.measure import cpu_seconds, peer, verdict
from testbed.link import FreeRunning, Link, channel_named
from testbed.recordings import open_recording
from testbed.waveform import Waveform, load_waveform

_FFT_BATCHES = 200


def _process(path: Path, options: Options, waveform: Waveform | None = None) -> int:
    """Return the symbols scored."""
    score = process_recording(open_recording(path), waveform, options)
    return score.counts[options.names[0]].total("symbols") or 0


def process(folder: Path) -> Iterator[str]:
    """Open, search, estimate, decode and count, against numpy's FFT."""
    bench = load_waveform("bench")
    sigmf = write_capture(folder / "bench", bench, 2**23)
    bare = Path(shutil.copy(sigmf.with_suffix(".sigmf-data"), folder / "bare.cf32"))
    batch = np.random.default_rng(0).standard_normal((500, 1024)).view(np.complex128)

    def transform() -> None:
        for _ in range(_FFT_BATCHES):
            np.fft.fft(batch)

    files = {"bare file": bare, "SigMF with its SHA-512": sigmf}
    for (name, target), kind in product((("gls", 18), ("smoother", 40)), files):
        work = partial(_process, files[kind], Options((name,)), bench)
        fft, ours = cpu_seconds(transform, work, rounds=15)
        fft, ours = fft / (500 * _FFT_BATCHES), ours / work()
        yield (
            f"{name}, {kind}: {ours * 1e6:.0f} us a symbol, FFT {fft * 1e6:.2f} us: "
            f"{ours / fft:.1f} times {verdict(ours / fft <= target, f'at most {target}')}"
        )


def simulation(folder: Path) -> Iterator[str]:
    """The paper's link at 20 dB with `gls` and decoding, against a Sionna link."""
    paper, symbols = load_waveform("paper"), 6400
    link = Link(channel=channel_named("paper"), snr_db=20, rx_oscillator=FreeRunning(300))
    work = partial(simulate, paper, link, symbols, 0, Options(("gls",)))
    both = partial(cpu_seconds, partial(work, known_channel=True), work)
    before = both()
    theirs = peer("sionna_link.py", "sionna.phy", "SIONNA_PYTHON")
    known, full = (2 * symbols / sum(pair) for pair in zip(before, both(), strict=True))
    yield f"known channel: {known:.0f} symbols/s; full receiver: {full:.0f} symbols/s"
    if theirs is None:
        yield "Sionna is missing: pip install sionna-no-rt, or set SIONNA_PYTHON"
        return
    rate = theirs["symbols"] / theirs["seconds"]
    yield f"Sionna, with no sync and no phase noise: {rate:.0f} symbols/s"
    yield f"known channel: {known / rate:.0f} times as fast {verdict(known / rate >= 60, '60')}"
    yield f"full receiver: {full / rate:.0f} times as fast"


def growth(folder: Path) -> Iterator[str]:
    """The cost of `process` with `gls`, as the FFT size and N grow."""
    bench = load_waveform("bench")
    for size in (64, 128, 256, 512, 1024, 2048, 4096):
        path = write_capture(folder / f"fft-{size}", bench.with_settings(fft_size=size), 2**21)
        work = partial(_process, path, Options(("gls",)))
        each = cpu_seconds(work, rounds=3)[0] / work()
        yield f"FFT {size:4}: {each * 1e6:4.0f} us a symbol, {each / size * 1e9:.0f} ns a sample"
    path = write_capture(folder / "n", bench.with_settings(pilot_count=64), 2**21)
    for n in (4, 8, 16, 32):
        work = partial(_process, path, Options(("gls",), n))
        each = cpu_seconds(work, rounds=3)[0] / work()
        yield f"N = {n:2}, 64 pilots: {each * 1e6:.0f} us a symbol"
