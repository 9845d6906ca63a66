"""The link as a receiver with true timing and carrier sees it, with a new channel each symbol."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from testbed.arrays import Complexes, Reals
from testbed.link.channel import Channel
from testbed.link.model import Link
from testbed.link.propagation import propagate


@dataclass(frozen=True)
class SymbolPropagation:
    """R symbols with their prefixes, and the truth behind them."""

    samples: Complexes  # (R, prefix + Nc)
    response: Complexes  # (R, Nc) in FFT order, with the link's gain
    phase_rad: Reals  # (R, prefix + Nc) of both oscillators


def propagate_symbols(
    link: Link,
    symbols: Complexes,
    fft_size: int,
    rate_hz: float,
    rng: Generator,
    occupancy: float,
    signal_power: float,
) -> SymbolPropagation:
    """Send consecutive `symbols` (R, prefix + Nc) through `link`, less its delay and offsets.

    The oscillators run on through the prefixes. The SNR is the mean over the fading.
    """
    from scipy import fft

    channel = link.channel
    sending = Link(
        tx_iq=link.tx_iq,
        tx_dc=link.tx_dc,
        amplifier=link.amplifier,
        tx_oscillator=link.tx_oscillator,
    )
    sent, tx_phase, through = symbols.ravel(), None, 1 + 0j
    if sending != Link():
        radiated = propagate(sending, sent, rate_hz, rng, signal_power=signal_power)
        if link.amplifier:  # Its mean gain is part of the true channel.
            bare = propagate(
                Link(amplifier=link.amplifier), sent, rate_hz, rng, signal_power=signal_power
            )
            through = complex(np.vdot(sent, bare.samples) / np.vdot(sent, sent))
        sent, tx_phase = radiated.samples, radiated.tx_phase_rad

    taps = channel.draw(len(symbols), rng)
    frequencies = fft.fftfreq(fft_size)
    response = taps @ channel.response(np.eye(taps.shape[1], dtype=np.complex64), frequencies)
    faded = _fade(sent.reshape(symbols.shape), channel, taps)

    if channel.fading:
        gain = sum(abs(path) ** 2 for path in channel.gains)
    else:
        levels = np.abs(fft.fft(symbols[:, -fft_size:])) ** 2
        gain = float(np.sum(levels * np.abs(response) ** 2) / np.sum(levels))
    receiving = replace(
        link,
        **{name: getattr(Link(), name) for name in _BEFORE_RECEIVER},
    )
    arriving = signal_power * gain * abs(through) ** 2
    result = propagate(
        receiving, faded.ravel(), rate_hz, rng, occupancy=occupancy, signal_power=arriving
    )
    phase = result.rx_phase_rad if tx_phase is None else result.rx_phase_rad + tx_phase
    response *= np.complex64(through * 10 ** (link.gain_db / 20))
    return SymbolPropagation(
        result.samples.reshape(symbols.shape), response, phase.reshape(symbols.shape)
    )


_BEFORE_RECEIVER = (
    *("tx_iq", "tx_dc", "amplifier", "tx_oscillator", "channel"),
    *("delay_samples", "sfo_ppm", "cfo_hz"),
)


def _fade(symbols: Complexes, channel: Channel, taps: Complexes) -> Complexes:
    """Return each symbol through its own taps, with the echoes of the symbols before it."""
    from testbed.link.timing import read_at

    stream, faded = symbols.ravel(), np.zeros_like(symbols)
    for delay, gains in zip(channel.tap_delays_samples, taps.T, strict=True):
        if gains.any():
            delayed = read_at(stream, -float(delay), 1.0, len(stream), True)
            faded += gains[:, None] * delayed.reshape(symbols.shape)
    return faded
