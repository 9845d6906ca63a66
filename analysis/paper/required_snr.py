"""The SNR at which a curve of coded BER comes down to a target, if it ever does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from analysis.paper.plan import IDEAL, NO_NOISE, Case
from analysis.paper.results import Results
from analysis.scoring.intervals import Interval

TARGET_BER = 1e-4


@dataclass(frozen=True)
class RequiredSnr:
    """Where the BER meets the target, and where the limits of its 95% intervals do.

    It is "reached" if an upper limit comes below the target, and "never" if even without noise
    the lower limit is above it. An SNR outside those simulated is -inf or inf.
    """

    status: Literal["reached", "never", "unresolved"]
    snr_db: Interval
    floor: Interval | None  # the BER without noise


def required_snr(results: Results, case: Case, name: str) -> RequiredSnr:
    """Return what an estimator, or the ideal link, needs."""
    rates = [results.coded_ber(case.point(snr_db, name), name) for snr_db in case.snrs_db]
    floor = None if name == IDEAL else results.coded_ber(case.point(NO_NOISE, name), name)
    return crossing(case.snrs_db, rates, floor)


def crossing(
    snrs_db: Sequence[float], rates: Sequence[Interval], floor: Interval | None
) -> RequiredSnr:
    """Read the SNR from `rates` at ascending SNRs, joined by straight lines in log BER."""
    if floor is not None and floor.low > TARGET_BER:
        return RequiredSnr("never", Interval(math.inf, math.inf, math.inf), floor)
    # A point without errors is only known to lie below its upper limit.
    value = _last_above(snrs_db, [rate.value or min(rate.high, TARGET_BER) for rate in rates])
    low = _last_above(snrs_db, [0 if math.isnan(rate.low) else rate.low for rate in rates])
    high = _last_above(snrs_db, [rate.high for rate in rates])
    # Of what lies beyond the simulated SNRs, only that is known.
    low, high = min(low, snrs_db[-1]), max(high, snrs_db[0])
    status: Literal["reached", "unresolved"] = "reached" if high < math.inf else "unresolved"
    return RequiredSnr(status, Interval(value, low, high), floor)


def _last_above(snrs_db: Sequence[float], bers: Sequence[float]) -> float:
    """Return the SNR from which the curve stays at or below the target. NaN counts as above."""
    above = [index for index, ber in enumerate(bers) if not ber <= TARGET_BER]
    if not above:
        return -math.inf
    last = above[-1]
    if last == len(bers) - 1:
        return math.inf
    if math.isnan(bers[last]):
        return snrs_db[last + 1]
    if bers[last + 1] == 0:
        return snrs_db[last]
    share = math.log(bers[last] / TARGET_BER) / math.log(bers[last] / bers[last + 1])
    return snrs_db[last] + share * (snrs_db[last + 1] - snrs_db[last])
