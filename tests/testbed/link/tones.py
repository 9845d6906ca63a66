"""Loops of tones, and short ways to send and measure them."""

import numpy as np

from testbed.link import propagate

RATE = 7.68e6
SIZE = 4096
EXACT = 2e-5  # Single precision, through a few FFTs


def tone(cycles, size=SIZE):
    return np.exp(2j * np.pi * cycles * np.arange(size) / size)


def comb(bins, size=SIZE):
    """Unit power, spread evenly over `bins`."""
    spectrum = np.zeros(size, complex)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(1).random(len(bins)))
    return np.fft.ifft(spectrum, norm="forward") / np.sqrt(len(bins))


def loop(link, samples, seed=0, **options):
    return propagate(link, samples, RATE, seed, cyclic=True, **options).samples


def lines(samples):
    return np.fft.fft(samples, norm="forward")


def mean_power(samples):
    return np.mean(np.abs(samples) ** 2)
