"""Multipath: paths with fixed or Rayleigh-fading gains, at whole or fractional delays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from testbed.arrays import Complexes, Reals, phasor
from testbed.errors import InputError
from testbed.link.checks import require

MAX_DELAY_SAMPLES = 65536
MAX_PATHS = 4096


@dataclass(frozen=True)
class Channel:
    """Paths of complex `gains` at `delays_samples`, by default 0, 1, 2 and so on.

    With `fading`, each draw multiplies each gain by its own unit complex Gaussian.

    >>> Channel((1, 0.5j), (0, 2)).draw(1, np.random.default_rng(0))
    array([[1.+0.j , 0.+0.j , 0.+0.5j]], dtype=complex64)
    """

    gains: tuple[complex, ...] = (1,)
    delays_samples: tuple[float, ...] = ()
    fading: bool = False

    def __post_init__(self) -> None:
        gains = tuple(map(complex, self.gains))
        delays = tuple(map(float, self.delays_samples)) or tuple(map(float, range(len(gains))))
        require("The channel's number of paths", len(gains), 1, MAX_PATHS)
        if len(delays) != len(gains):
            raise InputError(
                f"The channel has {len(gains)} paths but {len(delays)} delays; give one for each."
            )
        for gain, delay in zip(gains, delays, strict=True):
            require("A path's gain", abs(gain), 0, 1e18)
            require("A path's delay in samples", delay, 0, MAX_DELAY_SAMPLES)
        if not any(gains):
            raise InputError("Every path of the channel has zero gain; give one that has not.")
        object.__setattr__(self, "gains", gains)
        object.__setattr__(self, "delays_samples", delays)

    @property
    def sample_spaced(self) -> bool:
        """Whether every delay is a whole number of samples."""
        return all(delay.is_integer() for delay in self.delays_samples)

    @property
    def tap_delays_samples(self) -> Reals:
        """The delay of each column of `draw`: 0 to L - 1 if sample-spaced, else the paths'."""
        if self.sample_spaced:
            return np.arange(max(self.delays_samples) + 1)
        return np.array(self.delays_samples)

    def draw(self, count: int, rng: Generator) -> Complexes:
        """Draw `count` independent sets of taps, shape (count, L)."""
        gains = np.tile(np.array(self.gains, np.complex64), (count, 1))
        if self.fading:
            normals = rng.standard_normal((count, 2 * len(self.gains)), np.float32)
            gains *= normals.view(np.complex64) * np.float32(0.5**0.5)
        if not self.sample_spaced:
            return gains
        taps = np.zeros((count, self.tap_delays_samples.size), np.complex64)
        for delay, column in zip(self.delays_samples, gains.T, strict=True):
            taps[:, int(delay)] += column
        return taps

    def response(self, taps: Complexes, frequencies: ArrayLike) -> Complexes:
        """Return H (..., F) of `taps` (..., L) at signed `frequencies` in cycles a sample."""
        angles = -2 * np.pi * np.asarray(frequencies, float)
        result = np.zeros((*taps.shape[:-1], angles.size), np.complex64)
        for column, delay in enumerate(self.tap_delays_samples):
            if taps[..., column].any():
                result += taps[..., column, None] * phasor(angles * delay)
        return result

    def describe(self) -> str | dict[str, Any]:
        """Return the channel's name, or the JSON-able table that gives it."""
        for name, channel in CHANNELS.items():
            if channel == self:
                return name
        taps = [[gain.real, gain.imag] for gain in self.gains]
        return {"taps": taps, "delays_samples": list(self.delays_samples), "fading": self.fading}


def rayleigh(powers_db: Sequence[float], delays_samples: Sequence[float] = ()) -> Channel:
    """Return the Rayleigh channel with this power-delay profile, scaled to unit mean power."""
    for power_db in powers_db:
        require("A path's power in dB", power_db, -300, 300)
    powers = 10 ** (np.array(powers_db, float) / 10)
    return Channel(tuple(np.sqrt(powers / powers.sum())), tuple(delays_samples), fading=True)


CHANNELS = {
    "flat": Channel(),
    "rayleigh": rayleigh([0]),
    # Powers fall as exp(-k / 0.873): a correlation of 0.9 across 800 kHz at 7.68 MS/s.
    "paper": rayleigh([-10 * np.log10(np.e) * k / 0.873 for k in range(4)]),
}


def channel_named(name: str) -> Channel:
    """Return `flat` (also called `awgn`), `rayleigh` (one fading path) or `paper`."""
    key = name.strip().lower()
    if (key := "flat" if key == "awgn" else key) not in CHANNELS:
        raise InputError(f"There is no channel {name!r}; choose from {', '.join(CHANNELS)}.")
    return CHANNELS[key]
