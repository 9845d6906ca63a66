"""Intervals and verdicts, on counts drawn from known distributions."""

import math

import numpy as np
import pytest

from analysis.scoring.counts import COLUMNS, Counts
from analysis.scoring.intervals import Interval
from analysis.twin.verdict import Sample, compare, ratio_interval, verdict

BITS = 100_000


def sample(rates, groups, rng, common=1.0):
    """Frames whose error power scatters by 4% and whose BER goes as its fourth power."""
    powers = common * rng.lognormal(0, 0.04, len(groups))
    table = np.full((len(groups), len(COLUMNS)), np.nan)
    columns = {"raw_bits": BITS, "raw_bit_errors": rng.poisson(BITS * rates[groups] * powers**4)}
    for prefix in ("", "weighted_"):
        columns |= {f"{prefix}error_energy": powers, f"{prefix}sent_energy": 100}
    for name, values in columns.items():
        table[:, COLUMNS.index(name)] = values
    return Sample(Counts(table), groups)


@pytest.mark.parametrize("rates", [[2e-3], [1e-2, 1e-3, 3e-3, 1e-4]], ids=["steady", "fading"])
def test_the_ratios_interval_covers_the_truth_despite_the_fits_error(rates):
    rng, rates, covered, widths = np.random.default_rng(0), np.array(rates), 0, []
    for _ in range(200):
        measured = sample(rates, np.arange(12) % len(rates), rng)
        fit_error = rng.lognormal(0, 0.04 / math.sqrt(3))
        twin = sample(rates, np.arange(48) % len(rates), rng, fit_error)
        low, high = compare(measured, twin, 3, held_out=True)[0]["ratio_interval"]
        covered += low <= 1 <= high
        widths.append(high / low)
    assert covered >= 180
    assert np.median(widths) < 2  # The groups' own spread of 100 to 1 must not count.


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (0.8, 1.25, "agrees"),
        (0.79, 1.0, "inconclusive"),
        (1.2, 9.0, "inconclusive"),
        (1.26, math.inf, "disagrees"),
        (0.0, 0.79, "disagrees"),
        (math.nan, math.nan, "inconclusive"),
    ],
)
def test_verdicts(low, high, expected):
    assert verdict(Interval(1, low, high)) == expected


def test_ratios_with_no_errors_on_one_side_or_both():
    none, some = Interval(0, 0, 1e-6), Interval(1e-3, 5e-4, 2e-3)
    assert ratio_interval(some, none).low == pytest.approx(500)
    assert ratio_interval(none, some).high == pytest.approx(2e-3)
    assert verdict(ratio_interval(none, none)) == "inconclusive"


def test_margins_add_in_quadrature():
    ratio = ratio_interval(Interval(2, 2 / math.e**3, 2), Interval(1, 1 / math.e, math.e**4))
    assert np.log([ratio.low / 2, ratio.high / 2]) == pytest.approx([-5, 1])
