"""Multipath: paths with fixed or Rayleigh-fading gains, at whole or fractional delays."""

import math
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
RAYS_PER_PATH = 64


@dataclass(frozen=True)
class Channel:
    """Paths of complex `gains` at `delays_samples`, by default 0, 1, 2 and so on.

    With `fading`, each draw multiplies each gain by its own unit complex Gaussian w. With
    `rice_k_db`, the first path's is sqrt(K / (K + 1)) + w / sqrt(K + 1). With `doppler_hz`, w
    follows Clarke's model: E[w(t + d) conj(w(t))] = J0(2 pi doppler d). `shifts_hz` turns each
    path, fading or not, by exp(j 2 pi shift t).

    >>> Channel((1, 0.5j), (0, 2)).draw(1, np.random.default_rng(0))
    array([[1.+0.j , 0.+0.j , 0.+0.5j]], dtype=complex64)
    """

    gains: tuple[complex, ...] = (1,)
    delays_samples: tuple[float, ...] = ()
    fading: bool = False
    doppler_hz: float = 0.0
    rice_k_db: float | None = None
    shifts_hz: tuple[float, ...] = ()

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
        object.__setattr__(self, "shifts_hz", tuple(map(float, self.shifts_hz)))
        self._check_motion()

    def _check_motion(self) -> None:
        paths = len(self.gains)
        require("The channel's doppler_hz", self.doppler_hz, 0)
        require("The channel's rice_k_db", self.rice_k_db or 0, -100, 100)
        if not self.fading and (self.doppler_hz or self.rice_k_db is not None):
            raise InputError(
                "doppler_hz and rice_k_db need fading paths; give powers_db or fading."
            )
        if self.doppler_hz:
            most = (MAX_PATHS - 1) // RAYS_PER_PATH
            require("With doppler_hz, the channel's number of paths", paths, high=most)
        if len(self.shifts_hz) not in (0, paths):
            raise InputError(
                f"The channel has {paths} paths but {len(self.shifts_hz)} shifts_hz; "
                "give one for each."
            )
        for shift_hz in self.shifts_hz:
            require("A path's Doppler shift", shift_hz)

    @property
    def moving(self) -> bool:
        """Whether the taps change with time."""
        return bool(self.doppler_hz) or any(self.shifts_hz)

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
        return self.taps_of(self._draw_gains(count, rng))

    def rays(self, rng: Generator) -> "Channel":
        """Draw the fading once, as fixed paths that each have a Doppler shift.

        Under `doppler_hz` a path becomes equal rays of random phase, with shifts doppler cos(a).
        One angle a falls at random in each equal part of a half circle.
        """
        paths = len(self.gains)
        shifts_hz = np.array(self.shifts_hz or np.zeros(paths))
        if not self.doppler_hz:
            gains = self._draw_gains(1, rng)[0]
            return Channel(tuple(gains), self.delays_samples, shifts_hz=tuple(shifts_hz))
        turns, places = rng.random((2, paths, RAYS_PER_PATH))
        angles = np.pi * (np.arange(RAYS_PER_PATH) + places) / RAYS_PER_PATH
        rays = np.array(self.gains)[:, None] * np.exp(2j * np.pi * turns) / math.sqrt(RAYS_PER_PATH)
        steady, scattered = self._rice_amplitudes()
        rays[0] *= scattered
        spread_hz = shifts_hz[:, None] + self.doppler_hz * np.cos(angles)
        return Channel(
            (steady * self.gains[0], *rays.ravel()),
            (self.delays_samples[0], *np.repeat(self.delays_samples, RAYS_PER_PATH)),
            shifts_hz=(shifts_hz[0], *spread_hz.ravel()),
        )

    def _rice_amplitudes(self) -> tuple[float, float]:
        """The steady and the scattered part of the first path."""
        k = 0 if self.rice_k_db is None else 10 ** (self.rice_k_db / 10)
        return math.sqrt(k / (k + 1)), math.sqrt(1 / (k + 1))

    def _draw_gains(self, count: int, rng: Generator) -> Complexes:
        gains = np.tile(np.array(self.gains, np.complex64), (count, 1))
        if self.fading:
            normals = rng.standard_normal((count, 2 * len(self.gains)), np.float32)
            gains *= normals.view(np.complex64) * np.float32(0.5**0.5)
        if self.rice_k_db is not None:
            steady, scattered = self._rice_amplitudes()
            gains[:, 0] = steady * self.gains[0] + scattered * gains[:, 0]
        return gains

    def taps_of(self, gains: Complexes) -> Complexes:
        """Return the taps (R, L) that the paths make when they have `gains` (R, P)."""
        if not self.sample_spaced:
            return gains
        taps = np.zeros((len(gains), self.tap_delays_samples.size), np.complex64)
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
        table = {"taps": taps, "delays_samples": list(self.delays_samples), "fading": self.fading}
        motion = {
            "doppler_hz": self.doppler_hz or None,
            "rice_k_db": self.rice_k_db,
            "shifts_hz": list(self.shifts_hz) or None,
        }
        return table | {key: value for key, value in motion.items() if value is not None}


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
