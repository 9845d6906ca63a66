"""The paper's claims, each as the comparisons that must come out its way."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from analysis.paper.duality import DualityGap
from analysis.paper.paired import tail_counts
from analysis.paper.plan import (
    CLAIM_SNRS_DB,
    DD_BEST,
    ESTIMATED,
    GLS_BEST,
    HARDER,
    HIGH_SNR_DB,
    IDEAL,
    KNOWN,
    LOW_SNR_DB,
    NAMES,
    NEAR_IDEAL_DB,
    PHASE_SNRS_DB,
    RHOS,
    WITH_RIVALS,
    Case,
    PaperPoint,
    rho_point,
)
from analysis.paper.results import Results
from analysis.paper.verdicts import ALIKE, LOWER, Claim, Pair, Verdict, judge
from analysis.scoring.intervals import CODED_BURST_BITS
from testbed.arrays import Reals

Names = Sequence[tuple[str, str]]

# At the next SNR the BER is under 1e-5, where no run of a few minutes could confirm an order.
_MEASURABLE_DB = 22
_SPAN = f"{CLAIM_SNRS_DB[0]} to {_MEASURABLE_DB} dB"
_GLS_AND_RIVALS = [("gls", rival) for rival in ("cpe", "cis", "uls", "nls")]
_CLOSE = LOWER[0], ALIKE[1]
_BASES = [("uls", "uls-lft"), ("nls", "nls-lft")]


def check_claims(results: Results, gap: DualityGap) -> tuple[Claim, ...]:
    """Return every claim with its verdict."""
    high_only = f"wins at {HIGH_SNR_DB} dB and ties at {LOW_SNR_DB} dB"
    near = f"GLS is within {NEAR_IDEAL_DB} dB of no phase noise"
    in_ber = {
        "gls-best": ("GLS has the lowest coded BER", _ber_pairs(results, _GLS_AND_RIVALS)),
        "gls-near-ideal": (near, _ber_pairs(results, [("gls", IDEAL)])),
        "nls-beats-uls": ("NLS beats ULS in coded BER", _ber_pairs(results, [("nls", "uls")])),
        "gls-beats-cis": (
            "GLS beats CIS in coded BER",
            _ber_pairs(results, [("gls", "cis")], HARDER[0]),
        ),
    }
    return (
        *(judge(key, f"{text}, {_SPAN}", list(pairs)) for key, (text, pairs) in in_ber.items()),
        judge(
            "gls-thinner-tails",
            f"GLS's error has the thinnest tail at {HIGH_SNR_DB} dB",
            list(_tail_pairs(results, _GLS_AND_RIVALS)),
        ),
        judge(
            "gls-least-gamma-error",
            "GLS has the least error of gamma at every rho",
            list(_gamma_pairs(results, _GLS_AND_RIVALS)),
            place="rho = {}",
        ),
        judge(
            "basis-ber",
            f"In coded BER, the piecewise-constant basis {high_only}",
            _at_high_snr_only(list(_ber_pairs(results, _BASES, HARDER[-1]))),
        ),
        judge(
            "basis-tails",
            f"In the error's tail, that basis {high_only}",
            _at_high_snr_only(list(_tail_pairs(results, _BASES))),
        ),
        judge(
            "gls-near-dd",
            f"GLS comes close to hard decisions, each at its best N, {_SPAN}",
            _rival_pairs(results, (GLS_BEST, DD_BEST), _CLOSE),
        ),
        judge(
            "gls-near-soft-dd",
            f"GLS at its best N comes close to soft decisions, {_SPAN}",
            _rival_pairs(results, (GLS_BEST, "soft-dd"), _CLOSE),
        ),
        _strong_duality(results, gap),
    )


def check_smoother(results: Results) -> tuple[Claim, ...]:
    """Return our own claims for `smoother`, judged by the same rule."""
    rivals = [("smoother", name) for name in NAMES if name != "smoother"]
    in_phase = [
        Pair(
            "known channel",
            snr_db,
            names,
            _means(results, PaperPoint("phase", snr_db), "delta", names),
        )
        for snr_db in PHASE_SNRS_DB
        for names in rivals
    ]
    return (
        judge(
            "smoother-best",
            f"smoother has the lowest coded BER, {_SPAN}",
            list(_ber_pairs(results, rivals)),
        ),
        judge("smoother-least-error", "smoother has the least phase error at every SNR", in_phase),
        judge(
            "smoother-beats-best-n",
            f"smoother beats GLS at its best N in coded BER, {_SPAN}",
            _rival_pairs(results, ("smoother", GLS_BEST), LOWER),
        ),
        judge(
            "smoother-near-soft-dd",
            f"smoother comes close to soft decisions, {_SPAN}",
            _rival_pairs(results, ("smoother", "soft-dd"), _CLOSE),
        ),
    )


def _rival_pairs(
    results: Results, names: tuple[str, str], claimed: tuple[float, float]
) -> list[Pair]:
    return [
        replace(pair, claimed=claimed)
        for pair in _ber_pairs(results, [names], *WITH_RIVALS[1:], own=WITH_RIVALS[:1])
    ]


def _ber_pairs(
    results: Results, pairs: Names, *others: Case, own: Sequence[Case] = (KNOWN, ESTIMATED)
) -> Iterator[Pair]:
    """Yield the pairs on the paper's link, and on `others`, of which it claims nothing."""
    for case in (*own, *others):
        papers = case not in others
        measure = f"{case.channel} channel" if papers else f"not the paper's link, {case.label}"
        for snr_db in CLAIM_SNRS_DB if papers else case.snrs_db:
            for names in pairs:
                points = [case.point(snr_db - NEAR_IDEAL_DB * (n == IDEAL), n) for n in names]
                found = np.all([results.arrays[point]["bits"] > 0 for point in points], axis=0)
                first, second = (
                    results.column(point, "errors", name)[found]
                    for point, name in zip(points, names, strict=True)
                )
                in_scope = papers and snr_db <= _MEASURABLE_DB
                yield Pair(measure, snr_db, names, (first, second), CODED_BURST_BITS, in_scope)


def _tail_pairs(results: Results, pairs: Names) -> Iterator[Pair]:
    for snr_db in PHASE_SNRS_DB:
        if LOW_SNR_DB <= snr_db <= HIGH_SNR_DB:
            for names in pairs:
                errors = (
                    results.column(PaperPoint("phase", snr_db), "delta", name) for name in names
                )
                counts = tail_counts(*errors)
                yield Pair("known channel", snr_db, names, counts, 1, snr_db == HIGH_SNR_DB)


def _gamma_pairs(results: Results, pairs: Names) -> Iterator[Pair]:
    for rho in RHOS:
        for names in pairs:
            yield Pair("known channel", rho, names, _means(results, rho_point(rho), "gamma", names))


def _means(
    results: Results, point: PaperPoint, key: str, names: tuple[str, str]
) -> tuple[Reals, Reals]:
    return results.frame_means(point, key, names[0]), results.frame_means(point, key, names[1])


def _at_high_snr_only(pairs: Sequence[Pair]) -> list[Pair]:
    """Claim a tie at the low SNR and a win at the high one; show the wins between."""
    papers = {pair.measure for pair in pairs if pair.in_scope}
    ties = [
        replace(pair, measure=f"tie, {pair.measure}", in_scope=True, claimed=ALIKE)
        for pair in pairs
        if pair.at == LOW_SNR_DB
    ]
    wins = [
        replace(
            pair,
            measure=f"win, {pair.measure}",
            in_scope=pair.at == HIGH_SNR_DB and pair.measure in papers,
        )
        for pair in pairs
        if pair.at > LOW_SNR_DB
    ]
    return ties + wins


def _strong_duality(results: Results, gap: DualityGap) -> Claim:
    """One gap refutes the theorem; no number of certified symbols could prove it."""
    shares = {snr: results.uncertified(PaperPoint("phase", snr)).value for snr in PHASE_SNRS_DB}
    clauses = []
    for snr_db, share in shares.items():
        if not any(later for snr, later in shares.items() if snr >= snr_db):
            clauses.append(f"all from {snr_db} dB")
            break
        # More decimals for rare failures, so that none is rounded away.
        clauses.append(f"{1 - share:.{1 if share > 1e-3 else 3}%} at {snr_db} dB")
    evidence = (
        f"counter-example: least cost {gap.cost:.5f} (proved above {gap.cost_above:.2f}), "
        f"dual's value {gap.dual:.5f}",
        f"symbols certified: {', '.join(clauses)}",
    )
    verdict: Verdict = "fails" if gap.cost_above > gap.dual else "unresolved"
    return Claim("strong-duality", "Strong duality always holds", verdict, evidence)
