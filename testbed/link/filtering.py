"""Applying a frequency response exactly, through the FFT."""

from collections.abc import Callable

import numpy as np

from testbed.arrays import Complexes, Reals

# A response that differs at the band's two edges has sinc tails. This much is kept of them.
TAIL_SAMPLES = 1024


def filtered(
    samples: Complexes, response: Callable[[Reals], Complexes], rate_hz: float, silence: int
) -> Complexes:
    """Return `samples` (N,) through `response`, a function of signed frequency in Hz.

    At least `silence` zeros are taken to follow them. With none, they loop for ever.
    """
    from scipy import fft

    if not samples.size:
        return samples.copy()
    size = fft.next_fast_len(samples.size + silence) if silence else samples.size
    spectrum = fft.fft(samples, size)
    spectrum *= response(fft.fftfreq(size, 1 / rate_hz))
    return fft.ifft(spectrum, overwrite_x=True)[: samples.size]


def fade_ends(samples: Complexes, length: int) -> None:
    """Fade `length` samples at each end, whose edges would otherwise ring through a filter."""
    fade = np.sin(np.linspace(0, np.pi / 2, length, dtype=np.float32)) ** 2
    samples[:length] *= fade
    samples[-length:] *= fade[::-1]
