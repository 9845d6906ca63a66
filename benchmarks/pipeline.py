"""The whole path on one thread: from a file, or from a seed, to decoded BER."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.captures import cases, write_capture
from benchmarks.measure import peer
from benchmarks.trees import HERE, Tree, in_turns
from testbed.waveform import load_waveform


def process(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """Open, search, estimate, decode and count, against numpy's FFT."""
    sigmf = write_capture(folder / "bench", load_waveform("bench"), 2**23)
    bare = Path(shutil.copy(sigmf.with_suffix(".sigmf-data"), folder / "bare.cf32"))
    for name, kind, path in (
        ("gls", "SigMF with its SHA-512", sigmf),
        ("gls", "a bare file", bare),
        ("smoother", "SigMF with its SHA-512", sigmf),
    ):
        jobs = [(tree, "process", path, name, "bench") for tree in (HERE, earlier) if tree]
        fft, ours, *theirs = in_turns((HERE, "transform"), *jobs)
        line = f"{name}, {kind}: {ours * 1e6:.0f} us a symbol, {ours / fft:.1f} FFTs"
        yield line + "".join(
            f"; {ours / t:.2f} of {earlier.name}'s time" for t in theirs if earlier
        )
    jobs = [(HERE, "process", sigmf, name) for name in ("smoother", "soft-dd")]
    smoother, soft = in_turns(*jobs)
    yield f"soft-dd: {soft / smoother:.1f} times smoother"


def waveforms(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """CPU time a sample of `process` with `gls`, over that of `bench` on a static channel."""
    jobs, symbols_a_sample = [], []
    for number, (waveform, link) in enumerate(cases().values()):
        path, layout = write_capture(folder / str(number), waveform, 2**23, link), waveform.format
        jobs.append((HERE, "process", path, "gls"))
        symbols_a_sample.append(len(layout.data_rows) / layout.frame_length)
    each = [a * b for a, b in zip(in_turns(*jobs, rounds=7), symbols_a_sample, strict=True)]
    for name, seconds in zip(cases(), each, strict=True):
        yield f"{name}: {seconds * 1e9:.0f} ns a sample, {seconds / each[0]:.2f} times bench"


def simulation(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """The paper's link at 20 dB with `gls` and decoding, against a Sionna link."""
    jobs = [(HERE, "simulation", True), *((t, "simulation", False) for t in (HERE, earlier) if t)]
    known, full, *before = (1 / seconds for seconds in in_turns(*jobs))
    yield f"known channel: {known:.0f} symbols/s; full receiver: {full:.0f} symbols/s"
    if earlier:
        yield f"full receiver: {full / before[0]:.2f} times as fast as {earlier.name}"
    theirs = peer("sionna_link.py", "sionna.phy", "SIONNA_PYTHON")
    if theirs is None:
        yield "Sionna is missing: pip install sionna-no-rt, or set SIONNA_PYTHON"
        return
    rate = theirs["symbols"] / theirs["seconds"]
    yield f"Sionna, with no sync and no phase noise: {rate:.0f} symbols/s"
    yield f"known channel: {known / rate:.0f} times as fast; full receiver: {full / rate:.0f} times"


def growth(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """The cost of `process` with `gls`, as the FFT size grows."""
    bench, sizes = load_waveform("bench"), (64, 128, 256, 512, 1024, 2048, 4096)
    for size in sizes:  # One at a time: the receiver keeps its tables for a few waveforms only.
        path = write_capture(folder / str(size), bench.with_settings(fft_size=size), 2**22)
        (each,) = in_turns((HERE, "process", path, "gls"), rounds=3)
        yield f"FFT {size:4}: {each * 1e6:4.0f} us a symbol, {each / size * 1e9:.0f} ns a sample"
