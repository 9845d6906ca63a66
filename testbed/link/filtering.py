"""Applying a frequency response exactly, through the FFT."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.errors import InputError
from testbed.link.filters import Filter

# A response that differs at the band's two edges has sinc tails. This much is kept of them.
TAIL_SAMPLES = 1024
_LONGEST_REACH_SAMPLES = 2**20
_LONGEST_CACHED = 2**20


def filtered(
    samples: Complexes,
    response: Filter | Callable[[Reals], Complexes],
    rate_hz: float,
    silence: int,
) -> Complexes:
    """Return `samples` (N,) through a filter, or through a function of signed frequency in Hz.

    At least `silence` zeros are taken to follow them. With none, they loop for ever.
    """
    from scipy import fft

    if not samples.size:
        return samples.copy()
    size = fft.next_fast_len(samples.size + silence) if silence else samples.size
    spectrum = fft.fft(samples, size)
    if isinstance(response, Filter):
        spectrum *= on_bins(response, size, rate_hz)
    else:
        spectrum *= response(fft.fftfreq(size, 1 / rate_hz))
    return fft.ifft(spectrum, overwrite_x=True)[: samples.size]


def on_bins(response: Filter, size: int, rate_hz: float) -> Complexes:
    """Return a filter's response on the bins of an FFT of `size`. Do not write to it."""
    return (_cached_on_bins if size <= _LONGEST_CACHED else _on_bins)(response, size, rate_hz)


def _on_bins(response: Filter, size: int, rate_hz: float) -> Complexes:
    return response.response(np.fft.fftfreq(size, 1 / rate_hz), rate_hz).astype(np.complex64)


_cached_on_bins = lru_cache(maxsize=8)(_on_bins)


def reach_of(response: Filter | None, rate_hz: float) -> int:
    """Return for how many samples a filter rings, and refuse one that is far too narrow."""
    reach = response.reach_samples(rate_hz) if response else 0
    if reach > _LONGEST_REACH_SAMPLES:
        raise InputError(
            f"A filter would ring for {reach:.3g} samples at {rate_hz:g} S/s; raise its cutoff_hz."
        )
    return reach


def fade_ends(samples: Complexes, length: int) -> None:
    """Fade `length` samples at each end, whose edges would otherwise ring through a filter."""
    fade = np.sin(np.linspace(0, np.pi / 2, length, dtype=np.float32)) ** 2
    samples[:length] *= fade
    samples[-length:] *= fade[::-1]
