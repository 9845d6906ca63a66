"""Oscillator models. Each draws a phase track and states its spectrum.

L(f) is the two-sided spectral density of the phase, as IEEE 1139 defines it. It equals the
sideband-to-carrier ratio wherever the phase deviation is small.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from testbed.arrays import Reals
from testbed.errors import InputError
from testbed.link.checks import require, require_positive
from testbed.link.phase_noise_synthesis import Recipe, make_recipe, recipe_size

_LEVELS_DB = (-400.0, 200.0)
_FLICKER_LOWEST_HZ = 1.0
_FLICKER_SHORTEST_DRAW_S = 1e-3


class Oscillator(ABC):
    """A source of phase noise. `a + b` is the oscillator with the noise of both."""

    @abstractmethod
    def density(self, offsets_hz: Reals) -> Reals:
        """Return L(f) in rad^2/Hz at positive offsets, without spurs."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return the JSON-able table that `oscillator_from_description` reads."""

    def phase_rad(self, count: int, rate_hz: float, rng: Generator) -> Reals:
        """Draw `count` samples of phase, shape (count,), from offsets up to `rate_hz` / 2."""
        return _recipe(self, recipe_size(count), rate_hz).draw(count, rng)

    def spectrum_dbc_hz(self, offsets_hz: ArrayLike) -> Reals:
        """Return L(f) in dBc/Hz, without spurs."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(self.density(np.abs(np.asarray(offsets_hz, float))))

    def __add__(self, other: "Oscillator") -> "Sum":
        return Sum((self, other))


@lru_cache(maxsize=4)
def _recipe(oscillator: Oscillator, size: int, rate_hz: float) -> Recipe:
    corners_hz = oscillator.offsets_hz if isinstance(oscillator, Tabulated) else ()
    return make_recipe(oscillator.density, np.array(corners_hz, float), size, rate_hz)


@dataclass(frozen=True)
class FreeRunning(Oscillator):
    """An oscillator whose phase is a Wiener process.

    Its carrier is a Lorentzian of full width `linewidth_hz` at half power.

    >>> round(float(FreeRunning(300).spectrum_dbc_hz(100e3)), 1)
    -83.2
    """

    linewidth_hz: float

    def __post_init__(self) -> None:
        require("linewidth_hz", self.linewidth_hz, 0)

    def phase_rad(self, count: int, rate_hz: float, rng: Generator) -> Reals:
        step_rad = math.sqrt(2 * math.pi * self.linewidth_hz / rate_hz)
        return step_rad * np.cumsum(rng.standard_normal(count, np.float32), dtype=np.float64)

    def density(self, offsets_hz: Reals) -> Reals:
        return self.linewidth_hz / (2 * np.pi * offsets_hz**2)

    def describe(self) -> dict[str, Any]:
        return {"kind": "free", "linewidth_hz": self.linewidth_hz}


@dataclass(frozen=True)
class FlickerFm(Oscillator):
    """Flicker frequency noise: L(f) = level (offset / f)^3, and flat below 1 Hz.

    >>> round(float(FlickerFm(-80, 1e3).spectrum_dbc_hz(10e3)), 1)
    -110.0
    """

    level_dbc_hz: float
    offset_hz: float

    def __post_init__(self) -> None:
        require("level_dbc_hz", self.level_dbc_hz, *_LEVELS_DB)
        require("offset_hz", self.offset_hz, _FLICKER_LOWEST_HZ, 1e12)

    def phase_rad(self, count: int, rate_hz: float, rng: Generator) -> Reals:
        # A shorter draw has no sinusoid as slow as 1 Hz, and would put that power in a faster one.
        shortest = math.ceil(_FLICKER_SHORTEST_DRAW_S * rate_hz)
        return _recipe(self, recipe_size(max(count, shortest)), rate_hz).draw(count, rng)

    def density(self, offsets_hz: Reals) -> Reals:
        ratios = self.offset_hz / np.maximum(offsets_hz, _FLICKER_LOWEST_HZ)
        return 10 ** (self.level_dbc_hz / 10) * ratios**3

    def describe(self) -> dict[str, Any]:
        return {"kind": "flicker"} | vars(self)


@dataclass(frozen=True)
class Locked(Oscillator):
    """A phase-locked loop: flat inside its bandwidth, then falling 20 dB a decade to a floor."""

    level_dbc_hz: float
    bandwidth_hz: float
    floor_dbc_hz: float | None = None

    def __post_init__(self) -> None:
        require("level_dbc_hz", self.level_dbc_hz, _LEVELS_DB[0], 0)
        require_positive("bandwidth_hz", self.bandwidth_hz)
        if self.floor_dbc_hz is not None:
            require("floor_dbc_hz", self.floor_dbc_hz, _LEVELS_DB[0], self.level_dbc_hz)

    def density(self, offsets_hz: Reals) -> Reals:
        floor = 0 if self.floor_dbc_hz is None else 10 ** (self.floor_dbc_hz / 10)
        return 10 ** (self.level_dbc_hz / 10) / (1 + (offsets_hz / self.bandwidth_hz) ** 2) + floor

    def describe(self) -> dict[str, Any]:
        return {"kind": "locked"} | {k: v for k, v in vars(self).items() if v is not None}


@dataclass(frozen=True)
class Tabulated(Oscillator):
    """A table of L(f): straight lines on logarithmic axes, and flat beyond both ends."""

    offsets_hz: tuple[float, ...]
    levels_dbc_hz: tuple[float, ...]

    def __post_init__(self) -> None:
        if not len(self.offsets_hz) == len(self.levels_dbc_hz) > 0:
            raise InputError("An L(f) table needs one level for each offset, and at least one.")
        rows = sorted(zip(map(float, self.offsets_hz), map(float, self.levels_dbc_hz), strict=True))
        for offset_hz, level in rows:
            require_positive("An offset of the L(f) table", offset_hz)
            require(f"L(f) at {offset_hz:g} Hz", level, *_LEVELS_DB)
        offsets_hz, levels = zip(*rows, strict=True)
        if len(set(offsets_hz)) < len(rows):
            twice = offsets_hz[int(np.argmin(np.diff(offsets_hz)))]
            raise InputError(f"The L(f) table gives {twice:g} Hz twice; keep one of the rows.")
        if levels[-1] > 0:
            raise InputError(
                f"The L(f) table ends at {levels[-1]:+g} dBc/Hz, above the carrier. It needs "
                "offsets in Hz, then levels in dBc/Hz with their minus signs."
            )
        object.__setattr__(self, "offsets_hz", offsets_hz)
        object.__setattr__(self, "levels_dbc_hz", levels)

    def density(self, offsets_hz: Reals) -> Reals:
        logs = np.log(np.maximum(offsets_hz, self.offsets_hz[0]))
        return 10 ** (np.interp(logs, np.log(self.offsets_hz), self.levels_dbc_hz) / 10)

    def describe(self) -> dict[str, Any]:
        return {"kind": "table"} | {key: list(value) for key, value in vars(self).items()}


@dataclass(frozen=True)
class PoleZero(Oscillator):
    """L(f) = L0 prod(1 + (f/fz)^az) / prod(1 + (f/fp)^ap) (carrier / reference)^2.

    `zeros` and `poles` are pairs of a corner in Hz and a power.
    """

    level_dbc_hz: float
    zeros: tuple[tuple[float, float], ...] = ()
    poles: tuple[tuple[float, float], ...] = ()
    reference_hz: float | None = None
    carrier_hz: float | None = None

    def __post_init__(self) -> None:
        require("level_dbc_hz", self.level_dbc_hz, *_LEVELS_DB)
        for name in ("zeros", "poles"):
            object.__setattr__(self, name, tuple(map(tuple, getattr(self, name))))
            for corner_hz, exponent in getattr(self, name):
                require_positive(f"A corner among the {name}", corner_hz)
                require(f"A power among the {name}", exponent, 0, 10)
        if (self.reference_hz is None) != (self.carrier_hz is None):
            raise InputError("Give both reference_hz and carrier_hz, or neither.")
        if self.reference_hz is not None and self.carrier_hz is not None:
            require_positive("reference_hz", self.reference_hz)
            require_positive("carrier_hz", self.carrier_hz)

    def density(self, offsets_hz: Reals) -> Reals:
        scale = ((self.carrier_hz or 1) / (self.reference_hz or 1)) ** 2
        result = np.full(np.shape(offsets_hz), scale * 10 ** (self.level_dbc_hz / 10))
        for corner_hz, exponent in self.zeros:
            result *= 1 + (offsets_hz / corner_hz) ** exponent
        for corner_hz, exponent in self.poles:
            result /= 1 + (offsets_hz / corner_hz) ** exponent
        return result

    def describe(self) -> dict[str, Any]:
        given = {key: value for key, value in vars(self).items() if value is not None}
        corners = {name: [list(pair) for pair in given[name]] for name in ("zeros", "poles")}
        return {"kind": "pole-zero"} | given | corners


@dataclass(frozen=True)
class Spur(Oscillator):
    """Sinusoidal phase modulation, with a sideband of `level_dbc` on each side of the carrier."""

    offset_hz: float
    level_dbc: float

    def __post_init__(self) -> None:
        require_positive("offset_hz", self.offset_hz)
        require("level_dbc", self.level_dbc, _LEVELS_DB[0], 0)

    def phase_rad(self, count: int, rate_hz: float, rng: Generator) -> Reals:
        turns = rng.random() + np.arange(count) * (self.offset_hz / rate_hz)
        peak_rad = 2 * 10 ** (self.level_dbc / 20) if self.offset_hz < rate_hz / 2 else 0.0
        return peak_rad * np.sin(2 * np.pi * turns)

    def density(self, offsets_hz: Reals) -> Reals:
        return np.zeros(np.shape(offsets_hz))

    def describe(self) -> dict[str, Any]:
        return {"kind": "spur"} | vars(self)


@dataclass(frozen=True)
class Sum(Oscillator):
    """Independent sources of phase noise, added."""

    parts: tuple[Oscillator, ...]

    def __post_init__(self) -> None:
        nested = (part.parts if isinstance(part, Sum) else (part,) for part in self.parts)
        object.__setattr__(self, "parts", tuple(part for group in nested for part in group))

    def phase_rad(self, count: int, rate_hz: float, rng: Generator) -> Reals:
        return sum((part.phase_rad(count, rate_hz, rng) for part in self.parts), np.zeros(count))

    def density(self, offsets_hz: Reals) -> Reals:
        return sum((part.density(offsets_hz) for part in self.parts), np.zeros(offsets_hz.shape))

    def describe(self) -> dict[str, Any]:
        return {"kind": "sum", "parts": [part.describe() for part in self.parts]}
