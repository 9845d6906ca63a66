"""A receiver's noise and interference as a stream, which runs on from block to block."""

import math

import numpy as np
from numpy.random import Generator

from testbed.arrays import Complexes
from testbed.link import Link, propagate
from testbed.link.bursts import BurstStream
from testbed.link.noise import flicker_memory_samples, flicker_noise

# The signal to which the link's SNR refers: that of the `bench` waveform, at nominal gain.
REFERENCE_DBFS = -14.0
_REFERENCE_OCCUPANCY = 0.75


class NoiseStream:
    """What `link` adds to the signal, in blocks that overlap by `overlap` samples."""

    def __init__(self, link: Link, rate_hz: float, overlap: int, rng: Generator) -> None:
        self._rate_hz, self._rng = rate_hz, rng
        self._white = Link(noise_dbfs=_noise_dbfs(link))
        self._coloured: list[tuple[float, BurstStream | _FlickerStream]] = []
        if link.flicker_corner_hz and self._white.noise_dbfs is not None:
            flicker = _FlickerStream(link.flicker_corner_hz, rate_hz, rng)
            self._coloured.append((10 ** (self._white.noise_dbfs / 20), flicker))
        if link.bursts:
            bursts = BurstStream(link.bursts, rate_hz, rng)
            self._coloured.append((math.sqrt(_power_below_signal(link, 0)), bursts))
        self._shared = self._draw(overlap) if overlap else np.zeros(0, np.complex64)

    def take(self, count: int) -> Complexes:
        """Return the last block's end and `count` new samples, shape (overlap + count,)."""
        block = np.concatenate([self._shared, self._draw(count)])
        self._shared = block[count:].copy()
        return block

    def _draw(self, count: int) -> Complexes:
        noise = propagate(
            self._white, np.zeros(count, np.complex64), self._rate_hz, self._rng
        ).samples
        for amplitude, stream in self._coloured:
            noise += amplitude * stream.take(count)
        return noise


class _FlickerStream:
    """Independent draws under sine windows that overlap by half, whose powers add to one."""

    def __init__(self, corner_hz: float, rate_hz: float, rng: Generator) -> None:
        self._corner_hz, self._rate_hz, self._rng = corner_hz, rate_hz, rng
        self._hop = flicker_memory_samples(rate_hz)
        self._ready = np.zeros(0, np.complex64)
        self._falling = self._halves()[1]

    def take(self, count: int) -> Complexes:
        pieces = [self._ready]
        for _ in range(math.ceil((count - self._ready.size) / self._hop)):
            rising, falling = self._halves()
            pieces.append(self._falling + rising)
            self._falling = falling
        ready = np.concatenate(pieces) if len(pieces) > 1 else self._ready
        self._ready = ready[count:]
        return ready[:count]

    def _halves(self) -> Complexes:
        size = 2 * self._hop
        draw = flicker_noise(self._corner_hz, size, self._rate_hz, self._rng)
        draw *= np.sin(np.pi * (np.arange(size) + 0.5) / size)
        return draw.reshape(2, self._hop)


def _power_below_signal(link: Link, below_db: float) -> float:
    """Return the power of white noise whose density is `below_db` under the signal's."""
    return 10 ** ((REFERENCE_DBFS + link.gain_db - below_db) / 10) / _REFERENCE_OCCUPANCY


def _noise_dbfs(link: Link) -> float | None:
    power = 0.0 if link.noise_dbfs is None else 10 ** (link.noise_dbfs / 10)
    if link.snr_db is not None:
        power += _power_below_signal(link, link.snr_db)
    return max(10 * math.log10(power), -300) if power else None
