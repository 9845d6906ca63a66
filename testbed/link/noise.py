"""The receiver's noise."""

import math

import numpy as np
from numpy.random import Generator

from testbed.arrays import Complexes
from testbed.link.checks import require

FLICKER_LOWEST_HZ = 100.0
_BINS_BELOW_LOWEST = 4
_FASTEST_FLICKER_HZ = 1e9


def gaussian_noise(
    noise_power: float, shape_db: tuple[float, ...], count: int, rng: Generator
) -> Complexes:
    """Draw `count` samples of white noise, with `shape_db` added to its density."""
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


def flicker_noise(corner_hz: float, count: int, rate_hz: float, rng: Generator) -> Complexes:
    """Draw the 1/f noise that goes with white noise of unit power, shape (count,).

    Its density is the white one times corner / max(|f|, `FLICKER_LOWEST_HZ`).
    """
    from scipy import fft

    size = fft.next_fast_len(count + flicker_memory_samples(rate_hz))
    frequencies_hz = np.maximum(np.abs(fft.fftfreq(size, 1 / rate_hz)), FLICKER_LOWEST_HZ)
    spectrum = gaussian_noise(1, (), size, rng)
    spectrum *= np.sqrt(corner_hz / frequencies_hz)
    return fft.ifft(spectrum, norm="ortho", overwrite_x=True)[:count]


def flicker_memory_samples(rate_hz: float) -> int:
    """Return a lag beyond which 1/f noise has all but lost its correlation."""
    require("With flicker_corner_hz, the sample rate", rate_hz, high=_FASTEST_FLICKER_HZ)
    return math.ceil(_BINS_BELOW_LOWEST * rate_hz / FLICKER_LOWEST_HZ)
