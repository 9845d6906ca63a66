"""Interference that comes in bursts, as from a neighbouring packet radio."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from testbed.arrays import Complexes
from testbed.link.checks import require, require_positive
from testbed.link.noise import gaussian_noise

_MOST_AT_ONCE = 100


@dataclass(frozen=True)
class Bursts:
    """White Gaussian bursts of `duration_s`, which start as a Poisson process of `rate_hz`.

    A burst's density on the used subcarriers is `power_dbc` above the signal's. Bursts that
    overlap add, so a share 1 - exp(-rate duration) of the time is hit.
    """

    rate_hz: float
    duration_s: float
    power_dbc: float

    def __post_init__(self) -> None:
        require("The bursts' rate_hz", self.rate_hz, 0)
        require_positive("The bursts' duration_s", self.duration_s)
        require("The bursts' power_dbc", self.power_dbc, -300, 100)
        overlap = self.rate_hz * self.duration_s
        require("The bursts' rate_hz times duration_s", overlap, 0, _MOST_AT_ONCE)


class BurstStream:
    """One draw of `bursts`, read block by block, beside a signal of unit power and full band."""

    def __init__(self, bursts: Bursts, rate_hz: float, rng: Generator) -> None:
        require("The bursts' rate_hz over the sample rate", bursts.rate_hz / rate_hz, 0, 1)
        self._rng, self._power = rng, 10 ** (bursts.power_dbc / 10)
        self._per_sample, self._length = bursts.rate_hz / rate_hz, bursts.duration_s * rate_hz
        under_way = rng.poisson(self._per_sample * self._length)
        self._starts = rng.uniform(-self._length, 0, under_way)

    def take(self, count: int) -> Complexes:
        """Return the next `count` samples, shape (count,)."""
        new = self._rng.uniform(0, count, self._rng.poisson(self._per_sample * count))
        starts = np.sort(np.concatenate([self._starts, new]))
        ends, instants = starts + self._length, np.arange(1, count + 1)
        active = np.searchsorted(starts, instants) - np.searchsorted(ends, instants)
        self._starts = starts[ends > count] - count
        samples, hit = np.zeros(count, np.complex64), np.flatnonzero(active)
        samples[hit] = np.sqrt(active[hit]) * gaussian_noise(self._power, (), hit.size, self._rng)
        return samples
