"""Tones, and how the tests measure them."""

import numpy as np


def tone(cycles, length, amplitude=0.25):
    return (amplitude * np.exp(2j * np.pi * cycles * np.arange(length) / length)).astype("c8")


def level_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples.astype(complex)) ** 2) + 1e-30)


def tone_hz(samples, rate_hz):
    """The frequency of the strongest line: its FFT bin, refined by the turn between halves."""
    values = samples.astype(complex) - samples.mean()
    coarse = np.fft.fftfreq(values.size)[np.argmax(np.abs(np.fft.fft(values)))]
    half = values.size // 2
    still = values * np.exp(-2j * np.pi * coarse * np.arange(values.size))
    turn = np.angle(still[half : 2 * half].sum() * still[:half].sum().conj())
    return (coarse + turn / (2 * np.pi * half)) * rate_hz


def line_db(samples, frequency_hz, rate_hz, width_hz):
    """The power within `width_hz` of a frequency."""
    window = np.hanning(samples.size)
    spectrum = np.abs(np.fft.fft(samples * window)) ** 2 / samples.size / np.sum(window**2)
    near = np.abs(np.fft.fftfreq(samples.size, 1 / rate_hz) - frequency_hz) < width_hz
    return 10 * np.log10(spectrum[near].sum() + 1e-30)
