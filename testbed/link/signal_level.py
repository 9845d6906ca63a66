"""The level of the wanted signal at the receiver, to which noise and interference refer."""

import numpy as np

from testbed.arrays import Complexes, energy, power
from testbed.link.ends import Transmitted
from testbed.link.model import Link
from testbed.link.multipath import bin_response


def power_gain(link: Link, sent: Complexes, out: Transmitted, rate_hz: float) -> float:
    """Return the mean power gain of the wanted signal, which leaves out distortion."""
    from scipy import fft

    gain, channel, wanted = 10 ** (link.gain_db / 10), link.channel, out.wanted
    if not wanted.any():
        return gain
    if link.amplifier:
        gain *= abs(complex(np.sum(out.radiated * wanted.conj()) / np.sum(power(wanted)))) ** 2
    if wanted is not sent:
        gain *= energy(wanted) / energy(sent)
    if channel.fading or len(channel.gains) == 1:
        return gain * sum(abs(path) ** 2 for path in channel.gains)
    spectrum = power(fft.fft(wanted, fft.next_fast_len(wanted.size), norm="ortho"))
    taps = channel.draw(1, np.random.default_rng(0))[0]  # Fixed taps take nothing from it.
    response = bin_response(channel, taps, spectrum.size)
    return gain * float(np.sum(spectrum * power(response)) / np.sum(spectrum))
