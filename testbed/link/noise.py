"""The receiver's noise."""

import math

import numpy as np
from numpy.random import Generator

from testbed.arrays import Complexes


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
