import math

import pytest

from analysis.paper.required_snr import crossing
from analysis.scoring.intervals import Interval
from experiments.cli.reproduce import snr_cell

SNRS_DB = (10, 20, 30, 40)


def about(*values):
    return [Interval(value, value / 2, value * 2) for value in values]


def test_a_power_law_is_read_exactly():
    needed = crossing(SNRS_DB, about(*(10 ** (-snr / 6) for snr in SNRS_DB)), Interval(0, 0, 1e-6))
    margin_db = 6 * math.log10(2)
    assert needed.status == "reached"
    found = needed.snr_db.value, needed.snr_db.low, needed.snr_db.high
    assert found == pytest.approx((24, 24 - margin_db, 24 + margin_db))
    assert snr_cell(needed) == "24.0 (22.2-25.8)"


def test_a_floor_above_the_target_is_never_passed():
    needed = crossing(SNRS_DB, about(0.1, 0.01, 3e-3, 2e-3), *about(2e-3))
    assert (needed.status, snr_cell(needed)) == ("never", "never (2.0e-3)")


def test_a_floor_near_the_target_leaves_only_a_lower_limit():
    needed = crossing(SNRS_DB, about(0.1, 0.01, 2e-4, 9e-5), *about(9e-5))
    assert (needed.status, snr_cell(needed)) == ("unresolved", "> 30.0")


def test_a_curve_that_ends_above_the_target_is_not_called_a_floor():
    needed = crossing(SNRS_DB, about(0.3, 0.1, 0.01, 1e-3), Interval(0, 0, 1e-6))
    assert (needed.status, snr_cell(needed)) == ("unresolved", "> 40.0")


def test_a_curve_that_starts_below_it_gives_only_an_upper_limit():
    assert snr_cell(crossing(SNRS_DB, about(1e-5, 1e-6, 1e-7, 1e-8), None)) == "< 10.0"


def test_no_errors_count_only_as_far_as_their_upper_limit():
    long, short = Interval(0, 0, 1e-6), Interval(0, 0, 1e-3)
    assert snr_cell(crossing(SNRS_DB, [*about(0.1, 0.01), long, long], None)) == "25.0 (20.0-25.3)"
    assert snr_cell(crossing(SNRS_DB, [*about(0.1, 0.01), short, short], None)) == "> 20.0"


def test_points_without_an_interval_prove_nothing():
    rates = [Interval(value, math.nan, math.nan) for value in (0.1, 1e-3, 1e-5, 1e-7)]
    assert snr_cell(crossing(SNRS_DB, rates, None)) == "unresolved"
