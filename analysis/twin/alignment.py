"""Cutting one frame out of a recording, on the transmitter's clock and carrier."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from analysis.twin.outliers import find_clipping
from testbed.arrays import Complexes, Flags, Reals, energy, phasor
from testbed.link.delay_sfo import read_at
from testbed.recordings import Recording
from testbed.waveform.format import FrameFormat

_MARGIN_SAMPLES = 4096


@dataclass(frozen=True)
class FrameSync:
    """Where the receiver found a frame."""

    start_sample: int
    cfo_hz: float
    sfo_ppm: float
    drift_hz_per_s: float = 0.0  # Of the CFO, which is that of the frame's middle.


@dataclass(frozen=True, eq=False)
class Aligned:
    """A frame's samples divided by their rms `level`, without the offsets of `place`."""

    place: FrameSync
    samples: Complexes  # (N,)
    level: float
    own_carrier: Complexes  # (N,), what a constant at the receiver has become
    clip_level: float | None
    clipped: Flags  # (N,)


def align(recording: Recording, place: FrameSync, count: int, rate_hz: float) -> Aligned:
    """Return the first `count` samples of the frame at `place`."""
    step = 1 / (1 + place.sfo_ppm * 1e-6)
    first = max(place.start_sample - _MARGIN_SAMPLES, 0)
    lead = place.start_sample - first
    block = recording.read(first, lead + int(count * step) + _MARGIN_SAMPLES)
    block[~np.isfinite(block)] = 0
    nearest = block[np.clip(np.rint(lead + step * np.arange(count)), 0, len(block) - 1).astype(int)]
    level = float(np.abs(nearest).max()) or 1.0
    level *= np.sqrt(energy(nearest / np.float32(level)) / count) or 1.0
    clip_level = find_clipping(nearest)
    clipped = np.maximum(abs(nearest.real), abs(nearest.imag)) > 0.999 * (clip_level or np.inf)
    if clip_level and clipped.mean() < 0.06 and abs(step - 1) * count > 0.1:
        clipped = np.convolve(clipped, np.ones(5), "same") > 0  # Resampling spreads the damage.
    elif clipped.mean() > 0.9:  # Too little would be left to fit.
        clip_level, clipped = None, np.zeros(count, bool)

    turn = -2 * np.pi * place.cfo_hz / rate_hz
    block *= phasor(turn * (np.arange(len(block)) - lead)) / np.float32(level)
    block = np.pad(block, (0, fft.next_fast_len(len(block) + 256) - len(block)))
    samples = read_at(block, lead, step, count, cyclic=True)
    carrier = phasor(turn * step * np.arange(count))
    if place.drift_hz_per_s:
        times = (np.arange(count) - count / 2) / rate_hz
        chirp = phasor(-np.pi * place.drift_hz_per_s * times**2)
        samples, carrier = samples * chirp, carrier * chirp
    return Aligned(place, samples, float(level), carrier, clip_level, clipped)


def symbol_phases(samples: Complexes, sent: Complexes, layout: FrameFormat) -> Reals:
    """Return a first phase track, shape (N,): each symbol's common phase, joined by lines."""
    starts = layout.body_starts - layout.cyclic_prefix // 4
    starts = starts[starts + layout.fft_size <= len(sent)]
    if not len(starts):
        return np.zeros(len(sent))
    windows = starts[:, None] + np.arange(layout.fft_size)
    products = fft.fft(samples[windows]) * fft.fft(sent[windows]).conj()
    channel = products[len(products) // 2]
    for _ in range(3):
        phases = np.angle(products @ channel.conj())
        channel = phasor(-phases) @ products
    track = np.interp(np.arange(len(sent)), starts + layout.fft_size / 2, np.unwrap(phases))
    return track - track.mean()
