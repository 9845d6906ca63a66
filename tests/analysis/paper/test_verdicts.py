import math

import numpy as np
import pytest
from scipy import stats

from analysis.paper.paired import paired_ratio, tail_counts
from analysis.paper.verdicts import ALIKE, Pair, judge


def bursty(rng, ratio, frames=60):
    shared = rng.gamma(0.5, 100, frames)
    return ratio * shared * rng.gamma(20, 1 / 20, frames), shared


def test_the_limits_are_where_a_paired_t_test_turns():
    first, second = bursty(np.random.default_rng(0), 0.9)
    ratio = paired_ratio(first, second, risk=0.01)
    for limit in (ratio.low, ratio.high):
        assert stats.ttest_rel(first, limit * second).pvalue == pytest.approx(0.01)


def test_intervals_cover_the_true_ratio():
    rng = np.random.default_rng(1)
    ratios = [paired_ratio(*bursty(rng, 0.9), burst=11) for _ in range(400)]
    assert np.mean([ratio.low < 0.9 < ratio.high for ratio in ratios]) > 0.9


def test_few_errors_decide_nothing():
    none, few, many = np.zeros(50), np.r_[np.full(10, 1.0), np.zeros(40)], np.full(50, 20.0)
    for first, second in ((none, none), (none, few), (few, none), (many[:1], 2 * many[:1])):
        ratio = paired_ratio(first, second, burst=11)
        assert (ratio.low, ratio.high) == (0, math.inf)
    assert 0 < paired_ratio(none, many, burst=11).high < 0.1
    assert paired_ratio(many, none, burst=11).low > 10


def test_tails_are_counted_beyond_a_threshold_that_favours_neither():
    rng = np.random.default_rng(2)
    thin, thick = rng.uniform(0.9, 1.1, (50, 64)), rng.exponential(0.5, (50, 64))
    few, many = tail_counts(thin, thick)
    assert (few.sum(), many.sum()) == (0, 64)  # although `thin` has the larger mean
    assert np.array_equal(tail_counts(thick, thin)[0], many)


def pair(at, ratio, **options):
    return Pair("BER", at, ("a", "b"), bursty(np.random.default_rng(at), ratio), **options)


@pytest.mark.parametrize(
    ("ratios", "verdict", "conditions"),
    [
        ((0.5, 0.5, 0.5), "holds", "holds at 10 to 30 dB"),
        ((2, 0.5, 0.5), "fails", "fails at 10 dB; holds at 20 to 30 dB"),
        ((0.5, 1, 0.5), "unresolved", "holds at 10 dB; unresolved at 20 dB; holds at 30 dB"),
        ((1, 1, 2), "fails", "unresolved at 10 to 20 dB; fails at 30 dB"),
    ],
)
def test_a_claim_holds_only_if_it_does_everywhere(ratios, verdict, conditions):
    claim = judge("key", "text", [pair(*both) for both in zip((10, 20, 30), ratios, strict=True)])
    assert (claim.verdict, claim.evidence) == (verdict, (f"BER: {conditions}",))


def test_what_is_out_of_scope_is_shown_but_has_no_say():
    claim = judge("key", "text", [pair(10, 2, in_scope=False), pair(30, 0.5)])
    assert (claim.verdict, claim.evidence) == ("holds", ("BER: fails at 10 dB; holds at 30 dB",))


def test_a_tie_must_be_shown_like_anything_else():
    verdicts = [judge("", "", [pair(10, r, claimed=ALIKE)]).verdict for r in (1, 1.25, 2, 0.4)]
    assert verdicts == ["holds", "unresolved", "fails", "fails"]


def test_many_comparisons_of_equals_seldom_fail_a_claim():
    rng = np.random.default_rng(3)

    def equals():
        return [Pair("", at, ("a", "b"), tuple(rng.normal(10, 1, (2, 30)))) for at in range(20)]

    # 2.5% are expected; at 5% for each comparison it would be 40%.
    assert sum(judge("", "", equals()).verdict == "fails" for _ in range(100)) <= 8
