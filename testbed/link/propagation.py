"""Passing samples through a link."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from testbed.arrays import Complexes, Reals, phasor, power
from testbed.errors import InputError
from testbed.link.bursts import BurstStream
from testbed.link.channel import Channel
from testbed.link.checks import require, require_positive
from testbed.link.doppler import moving_paths, taps_at
from testbed.link.ends import baseband, digitise, receiver_margin, transmit
from testbed.link.measured import Measured, between_knots
from testbed.link.model import Link, link_from_description
from testbed.link.multipath import travel
from testbed.link.noise import flicker_noise, gaussian_noise
from testbed.link.signal_level import power_gain
from testbed.link.window import Window
from testbed.recordings.recording import Recording, from_array
from testbed.waveform import Waveform
from testbed.waveform.files import WaveformLike, load_waveform

_NOTHING_MEASURED = Measured()
_BURSTS, _FLICKER = 1, 2  # Random streams that branch off the noise's


@dataclass(frozen=True)
class Propagation:
    """What was received, and the truth behind it, which no receiver is given."""

    samples: Complexes  # (count,)
    tx_phase_rad: Reals  # (count,), as it arrives over a path of no delay
    rx_phase_rad: Reals  # (count,), without `cfo_hz` but with its drift
    taps: Complexes  # (L,), at `tap_delays_samples` and the first sample, without `gain_db`
    noise_power: float = 0.0  # of one sample, before any shape or filter
    sent: tuple[Link, Waveform | None, float] | None = field(
        default=None, repr=False
    )  # and its rate

    @property
    def recording(self) -> Recording:
        """The samples with their rate and waveform, labelled as simulated."""
        link, waveform, rate_hz = self.sent or (Link(), None, None)
        notes: dict[str, Any] = {"impairments": [link.label]}
        return from_array(
            self.samples, rate_hz, notes | ({"waveform": waveform.describe()} if waveform else {})
        )


def propagate(
    link: Link,
    samples: Complexes | WaveformLike,
    rate_hz: float | Generator | None = None,
    rng: Generator | int | None = None,
    *,
    occupancy: float = 1.0,
    count: int | None = None,
    start: float = 0,
    cyclic: bool = False,
    signal_power: float | None = None,
    frames: float | None = None,
    measured: Measured | None = None,
) -> Propagation:
    """Send a waveform, or any `samples` (N,), through `link`, and receive `count` (by default N).

    Received sample n is the sent signal at start + n (1 + sfo) - delay. With `cyclic` the samples
    loop for ever; otherwise silence surrounds them. `frames` receives so many turns of that loop.
    Each call draws one channel and new noise from `rng`, a generator or a seed.

    A waveform gives the rate, which may then be left out, and the SNR is that on its used
    subcarriers. For bare samples the SNR is over the whole band unless `occupancy` gives the share
    of subcarriers in use. The SNR and the amplifier's back-off refer to `signal_power`: by default
    that of a waveform's data symbols, or of those `samples` that are not exactly zero.

    `measured` adds what a fit saw beyond the link's parameters.

    >>> propagate(Link(snr_db=20), "bench", rng=0, frames=2).samples.shape
    (73432,)
    """
    if isinstance(rate_hz, Generator):
        rate_hz, rng = None, rate_hz
    link, rng, waveform = link_from_description(link), np.random.default_rng(rng), None
    if isinstance(samples, WaveformLike):
        waveform = load_waveform(samples)
        own = waveform.format
        if rate_hz not in (None, own.sample_rate_hz) or occupancy not in (1, own.occupancy):
            raise InputError("A waveform has its own `rate_hz` and `occupancy`; leave them out.")
        samples, rate_hz, occupancy = waveform.samples, own.sample_rate_hz, own.occupancy
        signal_power = waveform.data_power if signal_power is None else signal_power
    if rate_hz is None:
        raise InputError("Bare samples need `rate_hz`. Give it, or give the waveform itself.")
    sent = np.ascontiguousarray(samples, np.complex64)
    if sent.ndim != 1 or not sent.size:
        raise InputError(f"A link takes one row of samples, not an array of shape {sent.shape}.")
    if frames is not None:
        if count is not None:
            raise InputError("`count` and `frames` each say how much is received; give one.")
        require_positive("frames", frames)
        count, cyclic = math.ceil(frames * sent.size), True
    count = sent.size if count is None else count
    require("count", count, 0)
    require_positive("rate_hz", rate_hz)
    require("occupancy", occupancy, 1e-9, 1)
    # One stream for each part, so that changing one impairment leaves the others' draws alone.
    seeds = rng.integers(2**63, size=4)
    fading_rng, tx_rng, rx_rng, noise_rng = (Generator(np.random.SFC64(seed)) for seed in seeds)

    if signal_power is None:
        signal_power = _mean_power(sent)
    measured = measured or _NOTHING_MEASURED
    margin = receiver_margin(link, rate_hz) + measured.reach_samples if count else 0
    window = Window(start, 1 + link.sfo_ppm * 1e-6, count, margin, rate_hz)

    out = transmit(link, sent, rate_hz, signal_power, cyclic)
    radiated = out.radiated if measured.distortion is None else out.plus(measured.distortion)
    taps, fixed, moving = _draw_channel(link.channel, measured, window, sent.size, fading_rng)
    first = start - link.delay_samples + out.lead
    received, tx_phase = travel(link, radiated, first, cyclic, window, fixed, moving, tx_rng)
    if link.gain_db:
        received *= np.float32(10 ** (link.gain_db / 20))
    if measured.gain is not None:
        received *= between_knots(measured.gain, window.positions, sent.size)
    rx_phase = _mix_down(link, received, window, rx_rng)

    level = 0.0  # The power of white noise that is as dense as the signal
    if link.snr_db is not None or link.bursts:
        level = signal_power * power_gain(link, sent, out, rate_hz) / occupancy
    noise_power = 0.0 if link.noise_dbfs is None else 10 ** (link.noise_dbfs / 10)
    if link.snr_db is not None:
        noise_power += level / 10 ** (link.snr_db / 10)
    if noise_power:
        received += _noise(link, noise_power, window, noise_rng)
    if noise_power and link.flicker_corner_hz:
        flicker_rng = np.random.default_rng([seeds[3], _FLICKER])
        flicker = flicker_noise(link.flicker_corner_hz, count, rate_hz, flicker_rng)
        received += math.sqrt(noise_power) * window.widened(flicker)
    if link.bursts:
        bursts = BurstStream(link.bursts, rate_hz, np.random.default_rng([seeds[3], _BURSTS]))
        received += math.sqrt(level) * window.widened(bursts.take(count))

    received = window.trimmed(baseband(link, received, rate_hz))
    if measured.rx_gain is not None:
        received *= between_knots(measured.rx_gain, window.trimmed(window.positions), sent.size)
    return Propagation(
        digitise(link, received), tx_phase, rx_phase, taps, noise_power, (link, waveform, rate_hz)
    )


def _mean_power(sent: Complexes) -> float:
    powers = power(sent)
    return float(powers.sum(dtype=np.float64)) / max(int(np.count_nonzero(powers > 0)), 1)


def _draw_channel(
    channel: Channel, measured: Measured, window: Window, size: int, rng: Generator
) -> tuple[Complexes, Complexes, Iterable[tuple[float, Complexes]] | None]:
    """Return the taps to report, those that stand still, and the paths that do not."""
    changes = None if measured.tap_changes is None else measured.paths(window.positions, size)
    if not channel.moving:
        taps = channel.draw(1, rng)[0]
        return taps, taps, changes
    rays = channel.rays(rng)
    taps = taps_at(channel, rays, window.start / window.step / window.rate_hz)
    return taps, np.zeros_like(taps), itertools.chain(moving_paths(rays, window), changes or ())


def _mix_down(link: Link, received: Complexes, window: Window, rng: Generator) -> Reals:
    """Turn `received` by the receiver's oscillator. Return its phase without `cfo_hz`, (count,)."""
    if link.rx_oscillator:
        phase = window.widened(link.rx_oscillator.phase_rad(window.count, window.rate_hz, rng))
    else:
        phase = np.zeros(window.size)
    if link.cfo_drift_hz_per_s:
        phase += link.drift_rad(window.ticks / window.rate_hz)
    if link.cfo_hz:
        received *= phasor(phase + window.ticks * (2 * np.pi * link.cfo_hz / window.rate_hz))
    elif link.rx_oscillator or link.cfo_drift_hz_per_s:
        received *= phasor(phase)
    return window.trimmed(phase)


def _noise(link: Link, noise_power: float, window: Window, rng: Generator) -> Complexes:
    """Draw the margins last, so that having them changes no other sample."""
    noise = gaussian_noise(noise_power, link.noise_shape_db, window.count, rng)
    if not window.margin:
        return noise
    margins = gaussian_noise(noise_power, link.noise_shape_db, 2 * window.margin, rng)
    return np.concatenate([margins[: window.margin], noise, margins[window.margin :]])
