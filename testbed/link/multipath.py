"""From one antenna to the other: the clock, the transmitter's phase noise and the channel."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.random import Generator

from testbed.arrays import Complexes, Reals, phasor
from testbed.link.channel import Channel
from testbed.link.delay_sfo import GUARD_SAMPLES, read_at
from testbed.link.filtering import fade_ends
from testbed.link.model import Link
from testbed.link.window import Window

_MOST_DIRECT_TAPS = 16


def travel(
    link: Link,
    radiated: Complexes,
    first: float,
    cyclic: bool,
    window: Window,
    taps: Complexes,
    moving: Iterable[tuple[float, Complexes]] | None,
    rng: Generator,
) -> tuple[Complexes, Reals]:
    """Return what arrives (size,), and the transmitter's phase in it (count,).

    The first sample after the margin is `radiated` at `first`. The channel is its fixed `taps`
    plus the `moving` paths, each a delay and a gain (size,): y[n] = sum of h[n] x[n - delay].
    """
    from scipy import fft

    channel, step, size = link.channel, window.step, window.size
    first -= window.margin * step
    direct = (channel.sample_spaced or not taps.any()) and np.count_nonzero(
        taps
    ) <= _MOST_DIRECT_TAPS
    if cyclic and not direct and not link.tx_oscillator and moving is None:
        loop = _filter_loop(radiated, channel, taps)
        return read_at(loop, first, step, size, cyclic), np.zeros(window.count)

    guard = 0 if channel.sample_spaced else GUARD_SAMPLES
    lead = math.ceil(max(channel.delays_samples)) + guard
    signal = read_at(radiated, first - lead * step, step, lead + size + guard, cyclic)
    if link.tx_oscillator:
        phase = link.tx_oscillator.phase_rad(lead + window.count + guard, window.rate_hz, rng)
        signal *= phasor(window.widened(phase))
    else:
        phase = np.zeros(lead + window.count)
    if guard:
        fade_ends(signal, guard)
    if direct:
        received = np.zeros(size, np.complex64)
        for tap in np.flatnonzero(taps):
            received += taps[tap] * signal[lead - tap :][:size]
    else:
        padded = np.pad(signal, (0, fft.next_fast_len(signal.size) - signal.size))
        received = _filter_loop(padded, channel, taps)[lead:][:size]
    for delay, gains in moving or ():
        received += gains * read_at(signal, lead - delay, 1, size, cyclic=False)
    return received, phase[lead:][: window.count]


def _filter_loop(loop: Complexes, channel: Channel, taps: Complexes) -> Complexes:
    from scipy import fft

    return fft.ifft(fft.fft(loop) * bin_response(channel, taps, loop.size), overwrite_x=True)


def bin_response(channel: Channel, taps: Complexes, size: int) -> Complexes:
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
