import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from analysis.report.conclusion import conclusion
from analysis.report.ranking import chance_of, most_telling, winners
from analysis.report.wording import bound, with_interval
from analysis.scoring.intervals import Interval
from tests.analysis.report.made_up import CLEAR, CLOSE, FLAWLESS, scores, silence, study, twin

AGREES = (1.0, 0.9, 1.1, "agrees")
OPEN = (1.0, 0.5, 2.0, "inconclusive")
TWICE = (2.0, 1.5, 2.5, "disagrees")
SNRS = {"snr_db": [-10, 20]}


def judged(*verdicts, errors=CLEAR, residual=()):
    """Return two points, with the verdicts of cpe and gls at the first and then the second."""
    pairs = [dict(zip(errors, pair, strict=True)) for pair in (verdicts[:2], verdicts[2:])]
    return study(SNRS, [scores(errors)] * 2, [twin(errors, pair, residual) for pair in pairs])


def test_agreement():
    assert conclusion(judged(*[AGREES] * 4)) == (
        "The bench agrees with its simulation twin in all 4 comparisons. The lowest raw "
        "BER is that of gls at every scored point (1.0e-3 against 1.0e-2 for cpe at SNR -10 dB, "
        "its widest lead)."
    )


def test_partial_agreement_says_how_partial():
    text = conclusion(judged(AGREES, OPEN, OPEN, OPEN))
    assert "in 1 of 4 comparisons; the other 3 are inconclusive." in text


def test_one_disagreement_outweighs_any_agreement_and_the_worst_is_named():
    found = judged(
        TWICE, AGREES, AGREES, (0.1, 0.05, 0.2, "disagrees"), residual=["bursts", "tone"]
    )
    assert conclusion(found).startswith(
        "The bench disagrees with its twin in 2 of 4 comparisons: gls has 1.0e-3 at "
        "SNR 20 dB where the twin predicts 1.0e-2, and the residual shows bursts and a tone."
    )
    assert most_telling(found.scored).index == 1


def test_a_twin_without_errors_can_disagree():
    text = conclusion(judged((None, 50, None, "disagrees"), OPEN, OPEN, OPEN))
    assert "cpe has 1.0e-2 at SNR -10 dB where the twin made no errors" in text


def test_no_verdict_is_not_agreement():
    assert conclusion(judged(*[OPEN] * 4)).startswith("It is inconclusive whether the bench")


def test_no_errors_give_a_bound_and_no_winner():
    text = conclusion(judged(*[OPEN] * 4, errors=FLAWLESS))
    assert "there are no bit errors to compare" in text
    assert "below 9.3e-6 (95%)" in text  # Poisson's 3.69 errors in 400,000 bits, rounded up
    assert "lowest" not in text


def test_no_errors_disagree_with_a_twin_that_makes_many():
    text = conclusion(judged((0, 0, 0.01, "disagrees"), OPEN, OPEN, OPEN, errors=FLAWLESS))
    assert "cpe made no errors at SNR -10 dB where the twin predicts 1.0e-3" in text


@pytest.mark.parametrize(
    ("found", "words"),
    [
        (study(SNRS, []), "Nothing has been measured yet"),
        (study(SNRS, [silence()] * 2), "No frame could be scored in 2 captures"),
        (study(SNRS, [silence()]), "unfinished (1 of 2 points done), no frame could be scored"),
        (study(SNRS, [scores(CLEAR)] * 2, finished=1), "unfinished (1 of 2 points done)"),
        (study(SNRS, [silence(), scores(CLEAR)]), "leaves out 1 point with no frame."),
        (study({}, [scores(CLEAR, lost=1)]), "leaves out 4 lost or broken of 8 frames."),
        (study({}, [scores(CLEAR)]), "has not been compared with simulation"),
        (study({}, [scores(CLOSE)]), "estimators are too small to call."),
        (study({}, [scores({"cpe": [5000], "gls": [1]})]), "estimators are too small to call."),
        (study({}, [scores(CLEAR | {"nls": CLOSE["gls"]})]), "to call, though the best beats cpe."),
        (study({}, [scores({"gls": [10, 30]})]), "With gls the raw BER is 2.0e-4."),
        (
            study(SNRS, [scores({"gls": [10, 30]}), scores({"gls": [0, 0]})]),
            "from 2.0e-4 at SNR -10 dB to under 1.9e-5 at SNR 20 dB.",
        ),
        (study(SNRS, [scores(CLEAR), scores(CLOSE)]), "gls at 1 of 2 points"),
        (
            study(SNRS, [scores(CLEAR), scores({"cpe": CLEAR["gls"], "gls": CLEAR["cpe"]})]),
            "and of cpe at 1.",
        ),
        (
            study(SNRS, [scores(CLEAR)] * 2, [twin(CLEAR, {"cpe": AGREES, "gls": AGREES})]),
            "both comparisons (1 measured point without a twin)",
        ),
        (study({}, [scores(CLEAR)], [{"format_version": 99}]), "no point has a twin"),
    ],
)
def test_every_outcome_is_said_in_at_most_two_sentences(found, words):
    text = conclusion(found)
    assert words in text
    assert len(re.findall(r"\.(?: |$)", text)) in (1, 2)
    assert text.isascii()


@pytest.mark.parametrize(
    ("errors", "words"),
    [
        ([9, 10, 11, 10], "decisions lower it (1.0e-4 for soft-dd against 1.0e-3 for gls)"),
        ([500, 510, 490, 500], "decisions raise it (5.0e-3 for soft-dd against 1.0e-3 for gls)"),
        ([93, 96, 111, 98], "decisions change it by too little to call"),
    ],
)
def test_decisions_are_kept_apart_from_pilots_alone(errors, words):
    found = study({}, [scores(CLEAR | {"soft-dd": errors})])
    assert "Decisions aside, the lowest raw BER is that of gls" in conclusion(found)
    assert words in conclusion(found)
    assert winners(found.points) == {0: "gls"}


def test_the_paired_test_is_students():
    first, second = np.random.default_rng(0).normal([[1000], [1100]], 200, (2, 8)).round()
    assert chance_of(second - first) == pytest.approx(stats.ttest_rel(first, second).pvalue)


def test_pairing_finds_a_small_gain_under_deep_fading():
    fading = np.array([100, 5000, 300, 20_000, 900, 60])
    found = study({}, [scores({"cpe": fading + 50, "gls": fading})])
    assert winners(found.points) == {0: "gls"}


def test_a_steady_difference_of_one_error_is_no_win():
    assert winners(study({}, [scores({"cpe": [1, 1, 1], "gls": [0, 0, 0]})]).points) == {}


def test_equal_estimators_seldom_win_anywhere_in_a_long_sweep():
    rng, sweep = np.random.default_rng(1), {"snr_db": list(range(20))}
    claims = 0
    for _ in range(60):
        errors = rng.gamma(10, 100, (20, 2, 5)).round()
        found = study(sweep, [scores({"cpe": a, "gls": b}) for a, b in errors])
        claims += bool(winners(found.points))
    # 5% of 60, plus three standard errors. Testing each point by itself would claim 38.
    assert claims <= 8


@given(st.floats(1e-12, 1))
def test_a_rounded_bound_is_still_a_bound(value):
    assert value * (1 - 1e-9) <= float(bound(value)) <= 1.1 * value


def test_an_interval_is_shown_with_figures_enough_to_have_a_width():
    assert with_interval(Interval(0.0231, 0.0229, 0.0233)) == ("2.31e-2", "2.29e-2 to 2.33e-2")
    assert with_interval(Interval(0.02, np.nan, np.nan)) == ("2.0e-2", "no interval")
