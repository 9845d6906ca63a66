"""Passing samples through a link."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from testbed.arrays import Complexes, Reals, phasor, power
from testbed.errors import InputError
from testbed.link.channel import Channel
from testbed.link.checks import require, require_positive
from testbed.link.delay_sfo import GUARD_SAMPLES, read_at
from testbed.link.model import Link, link_from_description
from testbed.link.oscillators import Oscillator
from testbed.recordings.recording import Recording, from_array
from testbed.waveform import Waveform
from testbed.waveform.files import WaveformLike, load_waveform

_MOST_DIRECT_TAPS = 16


@dataclass(frozen=True)
class Propagation:
    """What was received, and the truth behind it, which no receiver is given."""

    samples: Complexes  # (count,)
    tx_phase_rad: Reals  # (count,), as it arrives over a path of no delay
    rx_phase_rad: Reals  # (count,), without the CFO
    taps: Complexes  # (L,), at the channel's `tap_delays_samples`, without `gain_db`
    noise_power: float = 0.0  # of one sample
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
) -> Propagation:
    """Send a waveform, or any `samples` (N,), through `link`, and receive `count` (by default N).

    Received sample n is the sent signal at start + n (1 + sfo) - delay. With `cyclic` the samples
    loop for ever; otherwise silence surrounds them. `frames` receives so many turns of that loop.
    Each call draws one channel and new noise from `rng`, a generator or a seed.

    A waveform gives the rate, which may then be left out, and the SNR is that on its used
    subcarriers. For bare samples the SNR is over the whole band unless `occupancy` gives the share
    of subcarriers in use. The SNR and the amplifier's back-off refer to `signal_power`: by default
    that of a waveform's data symbols, or of those `samples` that are not exactly zero.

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
    radiated = _transmit(link, sent, signal_power)
    taps = link.channel.draw(1, fading_rng)[0]
    received, tx_phase = _travel(link, radiated, taps, rate_hz, tx_rng, count, start, cyclic)
    if link.gain_db:
        received *= np.float32(10 ** (link.gain_db / 20))

    rx_phase = _phase(link.rx_oscillator, count, rate_hz, rx_rng)
    if link.cfo_hz:
        times = np.arange(count) + start / (1 + link.sfo_ppm * 1e-6)
        received *= phasor(rx_phase + times * (2 * np.pi * link.cfo_hz / rate_hz))
    elif link.rx_oscillator:
        received *= phasor(rx_phase)

    noise_power = 0.0 if link.noise_dbfs is None else 10 ** (link.noise_dbfs / 10)
    if link.snr_db is not None:
        arriving = signal_power * _power_gain(link, sent, radiated)
        noise_power += arriving / occupancy / 10 ** (link.snr_db / 10)
    if noise_power:
        received += gaussian_noise(noise_power, link.noise_shape_db, count, noise_rng)
    return Propagation(
        digitise(link, received), tx_phase, rx_phase, taps, noise_power, (link, waveform, rate_hz)
    )


def _mean_power(sent: Complexes) -> float:
    powers = power(sent)
    return float(powers.sum(dtype=np.float64)) / max(int(np.count_nonzero(powers > 0)), 1)


def gaussian_noise(
    noise_power: float, shape_db: tuple[float, ...], count: int, rng: Generator
) -> Complexes:
    from scipy import fft

    size = fft.next_fast_len(count + 1) if shape_db else count
    parts = rng.standard_normal(2 * size, np.float32)
    parts *= np.float32(math.sqrt(noise_power / 2))
    noise = parts.view(np.complex64)
    if not shape_db:
        return noise
    knots = np.linspace(-0.5, 0.5, len(shape_db))
    noise *= np.sqrt(np.interp(fft.fftfreq(size), knots, 10 ** (np.array(shape_db) / 10)))
    return fft.ifft(noise, norm="ortho", overwrite_x=True)[:count]


def _phase(oscillator: Oscillator | None, count: int, rate_hz: float, rng: Generator) -> Reals:
    return oscillator.phase_rad(count, rate_hz, rng) if oscillator else np.zeros(count)


def _transmit(link: Link, samples: Complexes, signal_power: float) -> Complexes:
    """The amplifier ignores phase, so it can act once on a loop, ahead of the oscillator."""
    if link.tx_iq:
        samples = link.tx_iq.apply(samples)
    if link.tx_dc:
        samples = samples + np.complex64(link.tx_dc)
    return link.amplifier.apply(samples, signal_power) if link.amplifier else samples


def digitise(link: Link, samples: Complexes) -> Complexes:
    if link.rx_iq:
        samples = link.rx_iq.apply(samples)
    if link.rx_dc:
        samples += np.complex64(link.rx_dc)
    return link.converter.apply(samples) if link.converter else samples


def _travel(
    link: Link,
    radiated: Complexes,
    taps: Complexes,
    rate_hz: float,
    rng: Generator,
    count: int,
    start: float,
    cyclic: bool,
) -> tuple[Complexes, Reals]:
    """Apply the clock, the transmitter's phase noise and the channel; return that phase too."""
    channel, step, first = link.channel, 1 + link.sfo_ppm * 1e-6, start - link.delay_samples
    direct = channel.sample_spaced and np.count_nonzero(taps) <= _MOST_DIRECT_TAPS
    if cyclic and not direct and not link.tx_oscillator:
        loop = _filter_loop(radiated, channel, taps)
        return read_at(loop, first, step, count, cyclic), np.zeros(count)

    guard = 0 if channel.sample_spaced else GUARD_SAMPLES
    lead = math.ceil(max(channel.delays_samples)) + guard
    signal = read_at(radiated, first - lead * step, step, lead + count + guard, cyclic)
    phase = _phase(link.tx_oscillator, signal.size, rate_hz, rng)
    if link.tx_oscillator:
        signal *= phasor(phase)
    if direct:
        received = np.zeros(count, np.complex64)
        for delay in np.flatnonzero(taps):
            received += taps[delay] * signal[lead - delay :][:count]
        return received, phase[lead:][:count]
    from scipy import fft

    if guard:  # Fade the ends, whose edges would otherwise ring through the fractional delays.
        fade = np.sin(np.linspace(0, np.pi / 2, guard, dtype=np.float32)) ** 2
        signal[:guard] *= fade
        signal[-guard:] *= fade[::-1]
    padded = np.pad(signal, (0, fft.next_fast_len(signal.size) - signal.size))
    return _filter_loop(padded, channel, taps)[lead:][:count], phase[lead:][:count]


def _filter_loop(loop: Complexes, channel: Channel, taps: Complexes) -> Complexes:
    from scipy import fft

    return fft.ifft(fft.fft(loop) * _bin_response(channel, taps, loop.size), overwrite_x=True)


def _bin_response(channel: Channel, taps: Complexes, size: int) -> Complexes:
    """Return the channel's response on the bins of an FFT of `size`."""
    from scipy import fft

    delays = channel.tap_delays_samples
    whole = delays == np.rint(delays)
    impulse = np.zeros(size, np.complex64)
    np.add.at(impulse, delays[whole].astype(int) % size, taps[whole])
    response = fft.fft(impulse, overwrite_x=True)
    if not whole.all():
        response += channel.response(taps * ~whole, fft.fftfreq(size))
    return response


def _power_gain(link: Link, sent: Complexes, radiated: Complexes) -> float:
    """Return the mean power gain of the wanted signal, which leaves out distortion."""
    from scipy import fft

    gain, channel = 10 ** (link.gain_db / 10), link.channel
    if not sent.any():
        return gain
    if link.amplifier:
        gain *= abs(complex(np.sum(radiated * sent.conj()) / np.sum(power(sent)))) ** 2
    if channel.fading or len(channel.gains) == 1:
        return gain * sum(abs(path) ** 2 for path in channel.gains)
    spectrum = power(fft.fft(sent, fft.next_fast_len(sent.size), norm="ortho"))
    taps = channel.draw(1, np.random.default_rng(0))[0]  # Fixed taps take nothing from it.
    response = _bin_response(channel, taps, spectrum.size)
    return gain * float(np.sum(spectrum * power(response)) / np.sum(spectrum))
