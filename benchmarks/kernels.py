"""The decoder and the GLS solver against their peers."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from analysis.scoring.simulation import trials
from benchmarks.measure import cpu_seconds, peer
from benchmarks.trees import Tree
from testbed.coding import decode, encode
from testbed.estimators import block_equations, solve_gls, solve_gls_sdp
from testbed.link import FreeRunning, Link, channel_named
from testbed.waveform import load_waveform


def viterbi(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """Decode 1000-bit blocks of BPSK at an Eb/N0 of 2.5 dB."""
    bits = np.random.default_rng(1).integers(0, 2, (8000, 1000)).astype(np.uint8)
    sent = 1.0 - 2.0 * encode(bits)
    soft = sent + 10 ** (-2.5 / 20) * np.random.default_rng(2).standard_normal(sent.shape)
    soft = soft.astype(np.float32)
    (seconds,) = cpu_seconds(lambda: decode(soft))
    errors, exact = (np.count_nonzero(decode(soft, exact=e) != bits) for e in (False, True))
    yield f"ours: {bits.size / seconds / 1e6:.0f} Mbit/s"
    yield f"errors: {errors}, exact decoding {exact}"

    np.clip(np.rint(127.5 - 48 * soft), 0, 255).astype(np.uint8).tofile(folder / "soft")
    theirs = peer(
        "volk_viterbi.py", "gnuradio.fec", "GNURADIO_PYTHON", folder / "soft", folder / "bits"
    )
    if theirs is None:
        yield "GNU Radio is missing: apt install gnuradio, or set GNURADIO_PYTHON"
        return
    decided = np.fromfile(folder / "bits", np.uint8).reshape(-1, 1000)
    wrong, ratio = np.count_nonzero(decided != bits[: len(decided)]), theirs["seconds"] / seconds
    yield f"VOLK: {bits.size / theirs['seconds'] / 1e6:.0f} Mbit/s, {wrong} errors"
    yield f"{ratio:.2f} times as fast"


def gls(folder: Path, earlier: Tree | None) -> Iterator[str]:
    """Solve N = 8 with the certificate, on the paper's link at 20 dB."""
    link = Link(channel=channel_named("paper"), snr_db=20, rx_oscillator=FreeRunning(300))
    frames = trials(load_waveform("paper"), link, 0, range(50), known_channel=True)
    problems = [block_equations(trial.symbols.observation, 8) for trial in frames]
    ours, theirs = cpu_seconds(
        lambda: [solve_gls(*problem) for problem in problems],
        lambda: solve_gls_sdp(*problems[0]),
        rounds=3,
    )
    ours, theirs = ours / 64 / len(problems), theirs / 64
    yield f"gls {ours * 1e6:.1f} us a symbol, gls-sdp {theirs * 1e3:.1f} ms"
    yield f"{theirs / ours:.0f} times as fast"
