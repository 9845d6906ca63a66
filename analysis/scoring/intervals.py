"""95% intervals for rates whose errors come in bursts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from testbed.arrays import Reals

# The decoder's errors have 8 to 11 times the binomial variance in white noise.
CODED_BURST_BITS = 11
_TAIL = 0.025


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% interval. A bound is NaN where the data cannot give one."""

    value: float
    low: float
    high: float

    def in_db(self) -> "Interval":
        """Return this ratio of powers in decibels."""
        with np.errstate(divide="ignore"):
            return Interval(*(10 * np.log10([self.value, self.low, self.high])).tolist())


def rate_interval(
    amounts: Reals, sizes: Reals, burst: float = 0, most: float = math.inf
) -> Interval:
    """Return sum(amounts) / sum(sizes), with an interval over the independent units given.

    The total is taken as gamma distributed, with the variance that the units show, widened as
    Student's t is. The upper limit allows for one more unit as unusual as the most unusual yet
    seen, or as `burst` (after Fay and Feuer, 1997). With no errors that leaves 3.7 bursts.

    >>> round(rate_interval(np.zeros(10), np.full(10, 100), burst=1).high, 4)
    0.0037
    """
    units, total, size = len(amounts), float(np.sum(amounts)), float(np.sum(sizes))
    if not size:
        return Interval(math.nan, math.nan, math.nan)
    rate = total / size
    if total == 0:
        return Interval(0.0, 0.0, min(-math.log(_TAIL) * burst / size, most))
    if units < 2:
        return Interval(rate, math.nan, math.nan)
    departures = amounts - rate * sizes
    widening = (special.stdtrit(units - 1, _TAIL) / special.ndtri(_TAIL)) ** 2
    variance = widening * float(departures @ departures) * units / (units - 1)
    # Units that agree by chance do not make errors steadier than independent bursts are.
    variance = max(variance, total * (1 - min(rate, 1)) * min(burst, float(np.max(amounts))))
    if variance <= 0:
        return Interval(rate, rate, rate)
    extra = max(float(np.max(departures)), burst)
    low = _gamma_quantile(_TAIL, total, variance)
    high = _gamma_quantile(1 - _TAIL, total + extra, variance + extra**2)
    return Interval(rate, min(low / size, rate), min(max(high / size, rate), most))


def _gamma_quantile(probability: float, mean: float, variance: float) -> float:
    # Below shape 1 the upper quantile would shrink again as the variance grows.
    shape = mean**2 / variance
    if probability > 0.5 and shape < 1:
        return math.sqrt(variance) * float(special.gammaincinv(1, probability))
    return float(special.gammaincinv(shape, probability)) * variance / mean


def interval_in(entry: Mapping[str, Any], key: str) -> Interval | None:
    """Read a value and its interval from a summary, where null is what is not finite."""
    if entry.get(key) is None:
        return None
    bounds = entry.get(f"{key}_interval") or (None, None)
    return Interval(entry[key], *(math.nan if bound is None else bound for bound in bounds))


def rounded_up(bound: float) -> float:
    """Return an upper bound with two figures, so that it still is one."""
    if not 0 < bound < math.inf:
        return bound
    step = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return math.ceil(bound / step - 1e-9) * step


def format_rate(rate: Interval | None) -> str:
    """Return "1.2e-3 (9.0e-4 to 1.6e-3)", or an upper bound where there were no errors.

    >>> format_rate(Interval(0, 0, 3.61e-5))
    '< 3.7e-5'
    """
    if rate is None:
        return ""
    numbers = rate.value, rate.low, rate.high if rate.value else rounded_up(rate.high)
    value, low, high = (f"{number:.1e}".replace("e-0", "e-") for number in numbers)
    if rate.value == 0:
        return f"< {high}"
    return value if math.isnan(rate.high) else f"{value} ({low} to {high})"
