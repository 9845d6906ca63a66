"""Baseband filters, given by their frequency response with the bulk delay taken out."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Complexes, power
from testbed.errors import InputError
from testbed.link.checks import require, require_positive

MAX_ORDER = 20
MAX_TAPS = 4096
_SETTLING_TIME_CONSTANTS = 14  # A pole's response falls by 120 dB in so many.


class Filter(ABC):
    """A linear filter that does not move frames."""

    @abstractmethod
    def response(self, frequencies_hz: ArrayLike, rate_hz: float) -> Complexes:
        """Return H(f) at signed `frequencies_hz`, in a radio that samples at `rate_hz`."""

    @abstractmethod
    def reach_samples(self, rate_hz: float) -> int:
        """Return how far the impulse response extends on either side of zero."""

    @abstractmethod
    def describe(self) -> Any:
        """Return the JSON-able form that a link's table takes."""


@dataclass(frozen=True)
class Butterworth(Filter):
    """An analogue low-pass: |H|^2 = 1 / (1 + (f / cutoff)^(2 order)).

    Its phase is kept, less the group delay at DC, 1 / (2 pi cutoff sin(pi / (2 order))).

    >>> round(float(abs(Butterworth(3, 1e6).response(1e6, 8e6))) ** 2, 3)
    0.5
    """

    order: int
    cutoff_hz: float

    def __post_init__(self) -> None:
        require("The filter's order", self.order, 1, MAX_ORDER)
        if self.order != int(self.order):
            raise InputError(f"The filter's order is {self.order:g}; it must be a whole number.")
        require_positive("The filter's cutoff_hz", self.cutoff_hz)

    @property
    def _delay_s(self) -> float:
        """The group delay at DC, which is also the time constant of the slowest pole."""
        return 1 / (2 * math.pi * self.cutoff_hz * math.sin(math.pi / (2 * self.order)))

    def response(self, frequencies_hz: ArrayLike, rate_hz: float) -> Complexes:
        from scipy import signal

        jf = 1j * np.asarray(frequencies_hz, float)
        result = np.exp(2 * np.pi * jf * self._delay_s)
        for pole in signal.buttap(int(self.order))[1]:
            result /= jf / self.cutoff_hz - pole
        return result

    def reach_samples(self, rate_hz: float) -> int:
        return math.ceil(_SETTLING_TIME_CONSTANTS * self._delay_s * rate_hz)

    def describe(self) -> dict[str, Any]:
        return {"order": int(self.order), "cutoff_hz": float(self.cutoff_hz)}


@dataclass(frozen=True)
class Fir(Filter):
    """Taps at the sample rate, as given: H = sum of h[k] exp(-j 2 pi (k - centre) f / rate).

    The centre is that of the taps' energy, which for linear phase is their middle.
    """

    taps: tuple[complex, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "taps", tuple(map(complex, self.taps)))
        require("The filter's number of taps", len(self.taps), 1, MAX_TAPS)
        for tap in self.taps:
            require("The size of a filter's tap", abs(tap), 0, 1e9)
        if not power(np.array(self.taps)).any():
            raise InputError("Every tap of the filter is zero; give one that is not.")

    def response(self, frequencies_hz: ArrayLike, rate_hz: float) -> Complexes:
        taps = np.array(self.taps)
        centre = np.average(np.arange(taps.size), weights=power(taps))
        angles = 2 * np.pi * np.asarray(frequencies_hz, float) / rate_hz
        return np.polyval(taps[::-1], np.exp(-1j * angles)) * np.exp(1j * angles * centre)

    def reach_samples(self, rate_hz: float) -> int:
        return len(self.taps)

    def describe(self) -> dict[str, Any]:
        return {"taps": [[tap.real, tap.imag] for tap in self.taps]}


@dataclass(frozen=True)
class Cascade(Filter):
    """Filters in a row, whose responses multiply."""

    parts: tuple[Filter, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "parts", tuple(self.parts))
        require("The number of filters in a cascade", len(self.parts), 1)

    def response(self, frequencies_hz: ArrayLike, rate_hz: float) -> Complexes:
        return np.prod([part.response(frequencies_hz, rate_hz) for part in self.parts], axis=0)

    def reach_samples(self, rate_hz: float) -> int:
        return sum(part.reach_samples(rate_hz) for part in self.parts)

    def describe(self) -> list[Any]:
        return [part.describe() for part in self.parts]
