"""The link as a receiver with true timing and carrier sees it, with a new channel each symbol."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.random import Generator

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import rotation, turn
from testbed.errors import InputError
from testbed.link.channel import Channel
from testbed.link.delay_sfo import read_at
from testbed.link.ends import baseband, digitise
from testbed.link.model import Link
from testbed.link.noise import gaussian_noise
from testbed.link.oscillators import FreeRunning, Oscillator
from testbed.link.propagation import propagate
from testbed.waveform.format import FrameFormat


@dataclass(frozen=True)
class SymbolPropagation:
    """R symbols with their prefixes, and the truth behind them."""

    samples: Complexes  # (R, prefix + Nc)
    response: Complexes  # (R, Nc) in FFT order, with the link's gain
    phase_rad: Reals  # (R, prefix + Nc) of both oscillators
    noise_power: float = 0.0  # of one sample


def propagate_symbols(
    link: Link, symbols: Complexes, layout: FrameFormat, signal_power: float, rng: Generator
) -> SymbolPropagation:
    """Send consecutive `symbols` (R, prefix + Nc) through `link`, less its delay and offsets.

    The oscillators run on through the prefixes. The SNR is the mean over the fading.
    """
    _refuse_what_is_not_modelled(link)
    channel, rate_hz, gain = link.channel, layout.sample_rate_hz, 10 ** (link.gain_db / 20)
    sent, tx_phase, through = _transmit(link, symbols.ravel(), rate_hz, signal_power, rng)
    taps = channel.draw(len(symbols), rng) * np.float32(gain)
    response = (taps * np.complex64(through)) @ _tap_responses(channel, layout.fft_size)
    phase = _phase_rad(link.rx_oscillator, sent.size, rate_hz, rng).reshape(symbols.shape)
    received = fade(*_paths(sent, channel), taps, rotation(phase)).ravel()

    if channel.fading:
        mean_gain = abs(gain * through) ** 2 * sum(abs(path) ** 2 for path in channel.gains)
    else:
        mean_gain = float(power(response[0, layout.used_bins]).mean())
    noise_power = 0.0 if link.noise_dbfs is None else 10 ** (link.noise_dbfs / 10)
    if link.snr_db is not None:
        noise_power += signal_power * mean_gain / layout.occupancy / 10 ** (link.snr_db / 10)
    if noise_power and link.noise_shape_db:
        received += gaussian_noise(noise_power, link.noise_shape_db, received.size, rng)
    elif noise_power:
        add_white_noise(received, noise_power, rng)
    if tx_phase is not None:
        phase = phase + tx_phase.reshape(symbols.shape)
    received = digitise(link, baseband(link, received, rate_hz))
    return SymbolPropagation(received.reshape(symbols.shape), response, phase, noise_power)


def _refuse_what_is_not_modelled(link: Link) -> None:
    beyond = {
        "tx_filter": link.tx_filter,
        "tx_iq.skew_s": link.tx_iq and link.tx_iq.skew_s,
        "amplifier.memory": link.amplifier and link.amplifier.memory,
        "channel.doppler_hz": link.channel.doppler_hz,
        "channel.shifts_hz": any(link.channel.shifts_hz),
        "cfo_drift_hz_per_s": link.cfo_drift_hz_per_s,
        "flicker_corner_hz": link.flicker_corner_hz,
        "bursts": link.bursts,
        "rx_filter": link.rx_filter,
        "rx_iq.skew_s": link.rx_iq and link.rx_iq.skew_s,
    }
    if names := [name for name, value in beyond.items() if value]:
        raise InputError(
            f"A simulation with a known channel cannot model {', '.join(names)}. "
            "Simulate with the whole receiver, or leave that out of the link."
        )


def _transmit(
    link: Link, sent: Complexes, rate_hz: float, signal_power: float, rng: Generator
) -> tuple[Complexes, Reals | None, complex]:
    """Return what is radiated, its phase noise, and the amplifier's mean gain."""
    if not (link.tx_iq or link.tx_dc or link.amplifier or link.tx_oscillator):
        return sent, None, 1
    front = Link(
        tx_iq=link.tx_iq,
        tx_dc=link.tx_dc,
        amplifier=link.amplifier,
        tx_oscillator=link.tx_oscillator,
    )
    radiated = propagate(front, sent, rate_hz, rng, signal_power=signal_power)
    amplified = link.amplifier.apply(sent, signal_power) if link.amplifier else sent
    through = complex(np.vdot(sent, amplified) / np.vdot(sent, sent))
    return radiated.samples, radiated.tx_phase_rad, through


def _phase_rad(oscillator: Oscillator | None, count: int, rate_hz: float, rng: Generator) -> Reals:
    if not isinstance(oscillator, FreeRunning):
        return oscillator.phase_rad(count, rate_hz, rng) if oscillator else np.zeros(count)
    steps = np.zeros((count + 1) // 2, np.complex64)  # The same walk, from the faster noise.
    add_white_noise(steps, 4 * math.pi * oscillator.linewidth_hz / rate_hz, rng)
    return _running_sum(steps.view(np.float32)[:count])


@kernel
def _running_sum(steps: Reals) -> Reals:
    sums, total = np.empty(len(steps)), 0.0
    for n in range(len(steps)):
        total += steps[n]
        sums[n] = total
    return sums


@lru_cache(maxsize=4)
def _tap_responses(channel: Channel, fft_size: int) -> Complexes:
    each_alone = np.eye(len(channel.tap_delays_samples), dtype=np.complex64)
    return channel.response(each_alone, scipy.fft.fftfreq(fft_size))


def _paths(sent: Complexes, channel: Channel) -> tuple[Complexes, Integers]:
    """Return a stream, and the index in it at which each tap's delayed copy of `sent` starts."""
    delays = channel.tap_delays_samples
    if channel.sample_spaced:
        before = sent.take(np.arange(1 - len(delays), 0), mode="wrap")
        return np.concatenate([before, sent]), len(before) - np.arange(len(delays))
    copies = [read_at(sent, -float(delay), 1.0, len(sent), True) for delay in delays]
    return np.concatenate(copies), len(sent) * np.arange(len(delays))


def plain_fade(stream: Complexes, starts: Integers, taps: Complexes, turns: Complexes) -> Complexes:
    copies = stream[starts[:, None, None] + np.arange(turns.size).reshape(turns.shape)]
    return np.einsum("rl,lrn->rn", taps, copies) * turns


@kernel
def fade(stream: Complexes, starts: Integers, taps: Complexes, turns: Complexes) -> Complexes:
    """Return each symbol through its own `taps` (R, L), times `turns` (R, prefix + Nc)."""
    rows, length = turns.shape
    faded = np.zeros((rows, length), np.complex64)
    for row in range(rows):
        for tap in range(len(starts)):
            copy, gain = stream[starts[tap] + row * length :], taps[row, tap]
            for n in range(length if gain else 0):
                faded[row, n] += gain * copy[n]
        for n in range(length):
            faded[row, n] *= turns[row, n]
    return faded


def add_white_noise(samples: Complexes, noise_power: float, rng: Generator) -> None:
    """Add circular Gaussian noise by Box and Muller's method, several times faster than numpy's.

    Each sample's power has 31 random bits, which cuts the tail off at a probability of 2e-10.
    """
    words = rng.integers(2**64, size=len(samples), dtype=np.uint64).view(np.int32)
    uniform = np.abs(words[: len(samples)].astype(np.float32) + np.float32(0.5))
    logs = np.log(uniform * np.float32(2**-31))
    _add_polar(samples, logs, words[len(samples) :], np.float32(math.sqrt(noise_power)))


@kernel
def _add_polar(samples: Complexes, logs: Reals, angles: Integers, rms: np.float32) -> None:
    for n in range(len(samples)):
        direction = turn(np.float32(angles[n]) * np.float32(2.0**-32))
        samples[n] += rms * np.sqrt(abs(logs[n])) * direction
