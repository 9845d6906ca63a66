"""A plausible filter chain for the Pluto's AD936x. It was not measured.

The analogue corners are those of ADI's reference manual, UG-570. The FIR is a Kaiser design with
the length, rate and passband of the one that pyadi-iio loads up to 20 MS/s.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Complexes
from testbed.errors import InputError
from testbed.link.checks import require_positive
from testbed.link.filters import Butterworth, Cascade, Filter, Fir

# The baseband bandwidth is half the RF bandwidth, kept within these limits.
_BASEBAND_LIMITS_HZ = {"tx": (625e3, 20e6), "rx": (200e3, 28e6)}
# The corners of the third-order Butterworth and of the single pole, in baseband bandwidths.
_CORNERS = {"tx": (1.6, 5.0), "rx": (1.4, 2.5)}
_FIR_TAPS, _FIR_OVERSAMPLING, _FIR_CUTOFF_OVER_RATE, _FIR_KAISER_BETA = 128, 4, 0.498, 5.0


@dataclass(frozen=True)
class PlutoFilter(Filter):
    """The chain of one `end`, "tx" or "rx". The RF `bandwidth_hz` defaults to the sample rate."""

    end: str
    bandwidth_hz: float | None = None

    def __post_init__(self) -> None:
        if self.end not in _CORNERS:
            raise InputError(f'The Pluto filter\'s end is {self.end!r}; it must be "tx" or "rx".')
        if self.bandwidth_hz is not None:
            require_positive("The Pluto filter's bandwidth_hz", self.bandwidth_hz)

    def response(self, frequencies_hz: ArrayLike, rate_hz: float) -> Complexes:
        digital = _fir().response(frequencies_hz, _FIR_OVERSAMPLING * rate_hz)
        return digital * self._analogue(rate_hz).response(frequencies_hz, rate_hz)

    def reach_samples(self, rate_hz: float) -> int:
        return _FIR_TAPS // _FIR_OVERSAMPLING + self._analogue(rate_hz).reach_samples(rate_hz)

    def describe(self) -> dict[str, Any]:
        return {"name": "pluto"} | {k: v for k, v in vars(self).items() if v is not None}

    def _analogue(self, rate_hz: float) -> Filter:
        half_hz = (self.bandwidth_hz or rate_hz) / 2
        baseband_hz = float(np.clip(half_hz, *_BASEBAND_LIMITS_HZ[self.end]))
        main, pole = _CORNERS[self.end]
        return Cascade((Butterworth(3, main * baseband_hz), Butterworth(1, pole * baseband_hz)))


@cache
def _fir() -> Fir:
    from scipy import signal

    window = ("kaiser", _FIR_KAISER_BETA)
    taps = signal.firwin(_FIR_TAPS, _FIR_CUTOFF_OVER_RATE, window=window, fs=_FIR_OVERSAMPLING)
    return Fir(tuple(taps))
