"""Measured against predicted: intervals for both, for their ratio, and the verdict."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from analysis.scoring.counts import Counts
from analysis.scoring.intervals import CODED_BURST_BITS, Interval, rate_interval
from testbed.arrays import Integers, Reals

AGREEMENT = (0.8, 1.25)
_CODED_AGREEMENT = (0.5, 2.0)  # Coded BER is some three times as steep.
_EVM_AGREEMENT = (10**-0.05, 10**0.05)
_FEW_ERRORS = 200
_MODEL_ERROR = 0.007  # In error power, rms: no bench has just the forms that are fitted.
_Z = 1.96


@dataclass(frozen=True)
class Metric:
    """A ratio of two columns of `Counts`."""

    name: str
    amount: str
    size: str
    burst: float

    def report(self, interval: Interval | None, prefix: str = "") -> dict[str, Any]:
        """Return the value and its interval under this quantity's keys."""
        if interval and not self.burst:
            interval = interval.in_db()
        elif interval:
            interval = Interval(
                *np.minimum([interval.value, interval.low, interval.high], 1).tolist()
            )
        return {
            f"{prefix}{self.name}": interval and interval.value,
            f"{prefix}{self.name}_interval": interval and [interval.low, interval.high],
        }


RAW = Metric("raw_ber", "raw_bit_errors", "raw_bits", 1)
CODED = Metric("coded_ber", "info_bit_errors", "info_bits", CODED_BURST_BITS)
EVM = Metric("evm_db", "error_energy", "sent_energy", 0)
WEIGHTED_EVM = Metric("weighted_evm_db", "weighted_error_energy", "weighted_sent_energy", 0)
METRICS = (RAW, CODED, EVM, WEIGHTED_EVM)


@dataclass(frozen=True, eq=False)
class Sample:
    """Frames' counts, and the group of each. Frames of a group have the same channel."""

    counts: Counts
    groups: Integers

    def group_means(self, values: Reals, count: int) -> Reals:
        """Return the mean of `values` in each of `count` groups."""
        return np.bincount(self.groups, values, count) / np.maximum(self.sizes(count), 1)

    def sizes(self, count: int) -> Integers:
        """Return the number of frames in each of `count` groups."""
        return np.bincount(self.groups, minlength=count)


def compare(
    measured: Sample, twin: Sample, fitted_frames: float, held_out: bool
) -> tuple[dict[str, Any], dict[Metric, Interval]]:
    """Return one estimator's comparison, and the twin's intervals.

    What differs between groups is common to both sides, so only the scatter within groups counts.
    The twin's intervals also allow for the error of a fit to `fitted_frames` frames.
    """
    result: dict[str, Any] = {}
    seen: dict[Metric, Interval] = {}
    predicted: dict[Metric, Interval] = {}
    for quantity in METRICS:
        if measured.counts.total(quantity.size) is not None:
            seen[quantity], predicted[quantity] = _both(quantity, measured, twin, fitted_frames)
        result |= quantity.report(seen.get(quantity), "measured_")
        result |= quantity.report(predicted.get(quantity), "twin_")
    ratios = {metric: ratio_interval(seen[metric], predicted[metric]) for metric in seen}
    ratio, difference = ratios.get(RAW), ratios[EVM].in_db()
    overall, each, settled_by = verdicts(ratios, measured.counts.total(RAW.amount) or 0)
    if not held_out:
        overall, each, settled_by = "inconclusive", dict.fromkeys(each, "inconclusive"), []
    return result | {
        "measured_raw_bits": measured.counts.total(RAW.size),
        "measured_raw_bit_errors": measured.counts.total(RAW.amount),
        "ratio": ratio and ratio.value,
        "ratio_interval": ratio and [ratio.low, ratio.high],
        "evm_difference_db": difference.value,
        "evm_difference_db_interval": [difference.low, difference.high],
        "verdict": overall,
        "verdicts": each,
        "settled_by": settled_by,
    }, predicted


def verdicts(
    ratios: dict[Metric, Interval], errors: float
) -> tuple[str, dict[str, str], list[str]]:
    """Return the verdict, that of each measure, and the measures that settle it.

    Any one may disagree. To agree takes raw BER, or else EVM where there are too few `errors`; and
    no measure may lie wholly to one side of what raw BER is allowed.
    """
    bands = {RAW: AGREEMENT, CODED: _CODED_AGREEMENT, WEIGHTED_EVM: _EVM_AGREEMENT}
    each = {
        metric.name: verdict(ratios[metric], bands[metric]) for metric in bands if metric in ratios
    }
    if against := [name for name, found in each.items() if found == "disagrees"]:
        return "disagrees", each, against
    witness = RAW if errors >= _FEW_ERRORS else WEIGHTED_EVM
    if each[witness.name] == "agrees" and "disagrees" not in map(verdict, ratios.values()):
        return "agrees", each, [name for name, found in each.items() if found == "agrees"]
    return "inconclusive", each, []


def verdict(ratio: Interval, band: tuple[float, float] = AGREEMENT) -> str:
    """Judge the interval of a measured over a predicted value.

    >>> verdict(Interval(1.1, 0.9, 1.2)), verdict(Interval(2, 1.3, 3)), verdict(Interval(1, 0.7, 2))
    ('agrees', 'disagrees', 'inconclusive')
    """
    if ratio.low >= band[0] and ratio.high <= band[1]:
        return "agrees"
    return "disagrees" if ratio.high < band[0] or ratio.low > band[1] else "inconclusive"


def ratio_interval(top: Interval, bottom: Interval) -> Interval:
    """Return the ratio of independent estimates, adding their logarithmic margins in quadrature."""
    with np.errstate(divide="ignore", invalid="ignore"):
        above, below = (np.array([side.value, side.low, side.high]) for side in (top, bottom))
        value = above[0] / below[0]
        if not (top.value and bottom.value):
            return Interval(float(value), float(above[1] / below[2]), float(above[2] / below[1]))
        up, down = np.log(above[1:] / above[0]), np.log(below[:0:-1] / below[0])
        low, high = value * np.exp(np.hypot(up, down) * [-1, 1])
    return Interval(float(value), float(low), float(high))


def paired_interval(amounts: Reals, expected: Reals, size: float, burst: float) -> Interval:
    """Return sum(amounts) / `size`, where the units' amounts should go as `expected`."""
    shares = (
        expected / expected.sum() if expected.sum() > 0 else np.full(len(amounts), 1 / len(amounts))
    )
    return rate_interval(amounts, shares * size, burst)


def _both(
    quantity: Metric, measured: Sample, twin: Sample, fitted_frames: float
) -> tuple[Interval, Interval]:
    count = int(max(measured.groups.max(), twin.groups.max())) + 1
    amounts = twin.counts[quantity.amount]
    means = twin.group_means(amounts, count)
    seen = paired_interval(
        measured.counts[quantity.amount],
        means[measured.groups],
        float(measured.counts[quantity.size].sum()),
        quantity.burst,
    )
    weights = (measured.sizes(count) / np.maximum(twin.sizes(count), 1))[twin.groups]
    weights /= weights.mean()
    departures = _departures(twin, amounts, count)
    departures -= np.average(departures, weights=weights)
    predicted = paired_interval(
        weights * (means[twin.groups] + departures),
        weights * means[twin.groups],
        float(weights @ twin.counts[quantity.size]),
        quantity.burst,
    )
    if not predicted.value:
        return seen, predicted

    # A fit is no less exact than counting the same frames' errors. It is also as exact as their
    # error power, of which it uses half, times the steepest that a BER can rise with that.
    def scatter(values: Reals) -> float:
        spread = np.average(_departures(twin, values, count) ** 2, weights=weights)
        return float(spread / np.average(values, weights=weights) ** 2)

    slope = {RAW: max(-0.85 * math.log(2 * predicted.value), 0.5), CODED: 15}.get(quantity, 1)
    by_power = 2 * slope**2 * scatter(twin.counts[WEIGHTED_EVM.amount])
    variance = min(scatter(amounts), by_power) if quantity.burst else by_power
    variance = variance / fitted_frames + (slope * _MODEL_ERROR) ** 2
    margin = math.exp(min(_Z * math.sqrt(variance), 20))
    return seen, ratio_interval(predicted, Interval(1, 1 / margin, margin))


def _departures(sample: Sample, values: Reals, count: int) -> Reals:
    """Return `values` less their groups' means, enlarged for what taking those out removed."""
    sizes = sample.sizes(count)[sample.groups]
    enlarged = np.sqrt(sizes / np.maximum(sizes - 1, 1))
    return (values - sample.group_means(values, count)[sample.groups]) * enlarged
