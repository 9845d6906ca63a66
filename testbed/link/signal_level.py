"""The level of the wanted signal at the receiver, to which noise and interference refer."""

import numpy as np

from testbed.arrays import Complexes, Reals, power
from testbed.link.channel import Channel
from testbed.link.ends import Transmitted
from testbed.link.filtering import on_bins
from testbed.link.model import Link
from testbed.link.multipath import bin_response


def power_gain(link: Link, sent: Complexes, out: Transmitted, rate_hz: float) -> float:
    """Return the mean power gain of the wanted signal, which leaves out distortion.

    The receiver's filter R shapes the noise too, so its gain over the sent spectrum S is taken
    out: gain = sum(S |T H R|^2) / sum(S |R|^2), with T the transmitter and H the channel.
    """
    from scipy import fft

    gain, channel, wanted = 10 ** (link.gain_db / 10), link.channel, out.wanted
    if not wanted.any():
        return gain
    if link.amplifier:
        gain *= abs(complex(np.sum(out.radiated * wanted.conj()) / np.sum(power(wanted)))) ** 2
    flat = channel.fading or len(channel.gains) == 1
    if flat:
        gain *= sum(abs(path) ** 2 for path in channel.gains)
        if wanted is sent:
            return gain
    size = fft.next_fast_len(wanted.size)
    before = after = power(fft.fft(sent, size, norm="ortho"))
    if wanted is not sent:
        after = power(fft.fft(wanted, size, norm="ortho"))
    if not flat:
        after = after * _power_response(channel, size)
    if link.rx_filter:
        weights = power(on_bins(link.rx_filter, size, rate_hz))
        weights = np.roll(weights, -round(link.cfo_hz / rate_hz * size))
        before, after = before * weights, after * weights
    return gain * float(np.sum(after) / (np.sum(before) or 1))


def _power_response(channel: Channel, size: int) -> Reals:
    """Return the mean |H|^2 of fixed paths. Those with different Doppler shifts add in power."""
    gains = np.array([channel.gains], np.complex64)
    shifts_hz = np.array(channel.shifts_hz or 0.0)
    total = np.zeros(size, np.float32)
    for shift_hz in np.unique(shifts_hz):
        taps = channel.taps_of(gains * (shifts_hz == shift_hz))[0]
        total += power(bin_response(channel, taps, size))
    return total
