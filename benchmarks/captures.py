"""Simulated captures to time the receiver on."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from testbed.arrays import Complexes
from testbed.link import Channel, FreeRunning, Link, propagate, rayleigh
from testbed.recordings import Recording, write_recording
from testbed.waveform import Waveform, load_waveform

# Every stage has work to do: echoes, both offsets, and the paper's phase noise.
LINK = Link(
    channel=Channel((0.8, 0.5j, -0.3, 0.1)),
    snr_db=25,
    cfo_hz=1e5,
    sfo_ppm=40,
    rx_oscillator=FreeRunning(300),
)

# Three paths that fade as at 50 km/h and 2.4 GHz.
MOVING = replace(LINK, channel=replace(rayleigh([0, -3, -6], [0, 2, 5]), doppler_hz=110))


@dataclass(frozen=True)
class _Repeated:
    """One stretch of samples over and over, so that a long file needs no long simulation."""

    samples: Complexes
    count: int

    def read(self, start: int, count: int) -> Complexes:
        return self.samples.take(np.arange(start, start + count), mode="wrap")


def cases() -> dict[str, tuple[Waveform, Link]]:
    """Return the kinds of capture that people bring, and first our own."""
    bench = load_waveform("bench")
    return {
        "bench": (bench, LINK),
        "short packets, FFT 64 and 20 symbols": (
            bench.with_settings(fft_size=64, symbols=20),
            LINK,
        ),
        "NR, 66 blocks": (load_waveform("nr"), LINK),
        "DVB-T 8k": (load_waveform("dvb-t", mode="8k"), replace(LINK, cfo_hz=1e4)),
        "bench on a moving channel": (bench, MOVING),
    }


def large_cases() -> dict[str, tuple[Waveform, Link]]:
    """Return those that need the most memory: many taps, and long frames."""
    network = replace(rayleigh([0, -3, -6], [0, 200, 900]), doppler_hz=20)
    return {
        "DVB-T 8k, guard 1/4, three fading transmitters": (
            load_waveform("dvb-t", mode="8k", guard="1/4"),
            replace(LINK, channel=network, cfo_hz=1e4, rx_oscillator=FreeRunning(10)),
        ),
        "bench with frames of 7600 symbols": (load_waveform("bench", symbols=7600), LINK),
    }


def write_capture(path: Path, waveform: Waveform, count: int, link: Link = LINK) -> Path:
    """Write `count` samples of frames back to back as checksummed SigMF."""
    layout = waveform.format
    frames = max(1, min(count, 2**21) // layout.frame_length)
    samples = propagate(
        link,
        waveform.samples,
        layout.sample_rate_hz,
        np.random.default_rng(0),
        occupancy=layout.occupancy,
        count=round(frames * layout.frame_length / (1 + link.sfo_ppm * 1e-6)),
        cyclic=True,
    ).samples
    notes = {"waveform": waveform.describe(), "impairments": ["Simulated for a benchmark."]}
    recording = Recording(_Repeated(samples, count))
    return write_recording(path, recording, layout.sample_rate_hz, notes=notes)
