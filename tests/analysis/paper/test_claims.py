"""The claims, on made-up results in which the answer is known."""

import numpy as np
import pytest

from analysis.paper.claims import check_claims, check_smoother
from analysis.paper.duality import COUNTER_EXAMPLE, DualityGap, duality_gap
from analysis.paper.plan import Settings, plan
from analysis.paper.results import Results

GAP = DualityGap(cost=9.3, cost_above=9.1, dual=6.3, certified=False)
NO_GAP = DualityGap(cost=2.0, cost_above=1.9, dual=2.0, certified=True)
AS_CLAIMED = {"smoother": 0.5, "ideal": 1, "gls": 1.1, "nls": 1.6, "uls": 2.4, "cis": 6, "cpe": 9}
AGAINST_RIVALS = {"smoother-beats-best-n", "smoother-near-soft-dd"}


def made_up(changes=lambda name, snr_db: 1):
    """Return results in which every claim is true, but for the factors that `changes` gives."""
    rng, arrays = np.random.default_rng(0), {}
    for point in plan(Settings()):
        if point.kind in ("errors", "rivals", "phase"):
            levels = np.array(
                [level(n, point.snr_db) * changes(n, point.snr_db) for n in point.names]
            )
            delta = levels[:, None] * rng.exponential(size=(200, 1, 64))
            means = delta.mean(axis=2)
            arrays[point] = {"delta": delta, "gamma": means, "certified": np.ones(200)}
            arrays[point] |= {"errors": 1e3 * means, "bits": np.full(200, 1e6)}
    return Results(Settings(), arrays)


def level(name, snr_db):
    name, _, n = name.partition(", N = ")
    if n or name == "soft-dd":  # Only one N of each is good.
        best = {"gls": 1.1, "dd": 1.0, "soft-dd": 0.95}[name]
        return best * (1 if n in ("", "4", "9") else 3) * 10 ** (-snr_db / 10)
    basis = 1.5 if name.endswith("-lft") and snr_db > 10 else 1
    return AS_CLAIMED[name.removesuffix("-lft")] * basis * 10 ** (-snr_db / 10)


def not_holding(results, gap=GAP):
    claims = (*check_claims(results, gap), *check_smoother(results))
    return {claim.key: claim.verdict for claim in claims if claim.verdict != "holds"}


def test_true_claims_hold_and_certificates_cannot_prove_the_theorem():
    assert not_holding(made_up(), NO_GAP) == {"strong-duality": "unresolved"}


@pytest.mark.parametrize(
    ("name", "snr_db", "factor", "failing"),
    [
        ("cis", 14, 0.15, {"gls-best", "gls-beats-cis"}),
        ("ideal", 17, 0.7, {"gls-near-ideal"}),
        ("uls", 18, 0.55, {"nls-beats-uls"}),
        ("nls", 30, 0.5, {"gls-thinner-tails", "gls-least-gamma-error"}),
        ("uls-lft", 10, 2, {"basis-ber", "basis-tails"}),
        ("nls-lft", 30, 0.5, {"basis-ber", "basis-tails"}),
        ("smoother", 10, 3, {"smoother-best", "smoother-least-error", *AGAINST_RIVALS}),
        ("dd, N = 17", 14, 0.2, {"gls-near-dd"}),
        ("soft-dd", 18, 0.7, {"gls-near-soft-dd"}),
        ("gls, N = 16", 22, 0.1, {"smoother-beats-best-n"}),
    ],
)
def test_each_claim_fails_when_its_own_evidence_turns(name, snr_db, factor, failing):
    results = made_up(lambda *place: factor if place == (name, snr_db) else 1)
    assert not_holding(results) == dict.fromkeys({"strong-duality", *failing}, "fails")


def test_the_counter_example_has_a_proved_gap():
    gap = duality_gap(*COUNTER_EXAMPLE)
    assert (gap.cost, gap.dual) == pytest.approx((9.26295, 6.32023), abs=1e-5)
    assert gap.dual + 2 < gap.cost_above < gap.cost
    assert not gap.certified


def test_a_problem_with_an_exact_fit_has_none():
    a = COUNTER_EXAMPLE[0]
    gap = duality_gap(a, a @ np.exp(1j * np.array([0.3, -1.0, 2.0])))
    assert (gap.cost, gap.dual) == pytest.approx((0, 0), abs=1e-5)
    assert gap.cost_above <= 0
    assert gap.certified
