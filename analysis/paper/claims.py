"""The paper's claims, each as the comparisons that must come out its way."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from analysis.intervals import CODED_BURST_BITS
from analysis.paper.duality import DualityGap
from analysis.paper.paired import tail_counts
from analysis.paper.plan import (
    CLAIM_SNRS_DB,
    ESTIMATED,
    HIGH_SNR_DB,
    IDEAL,
    KNOWN,
    LOW_SNR_DB,
    NEAR_IDEAL_DB,
    PHASE_SNRS_DB,
    RHOS,
    Point,
    rho_point,
)
from analysis.paper.results import Results
from analysis.paper.verdicts import ALIKE, Claim, Pair, Verdict, judge

Names = Sequence[tuple[str, str]]

# Above this the BER is under 1e-5, where no run of a few minutes could confirm an order.
_MEASURABLE_DB = 22
_GLS_AND_RIVALS = [("gls", rival) for rival in ("cpe", "cis", "uls", "nls")]
_BASES = [("uls", "uls-lft"), ("nls", "nls-lft")]


def check_claims(results: Results, gap: DualityGap) -> tuple[Claim, ...]:
    """Return every claim with its verdict."""
    span = f"{CLAIM_SNRS_DB[0]} to {_MEASURABLE_DB} dB"
    high_only = f"wins at {HIGH_SNR_DB} dB and ties at {LOW_SNR_DB} dB"
    in_ber = {
        "gls-best": ("GLS has the lowest coded BER", _GLS_AND_RIVALS),
        "gls-near-ideal": (f"GLS is within {NEAR_IDEAL_DB} dB of no phase noise", [("gls", IDEAL)]),
        "nls-beats-uls": ("NLS beats ULS in coded BER", [("nls", "uls")]),
        "gls-beats-cis": ("GLS beats CIS in coded BER", [("gls", "cis")]),
    }
    return (
        *(
            judge(key, f"{text}, {span}", list(_ber_pairs(results, names)))
            for key, (text, names) in in_ber.items()
        ),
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
            _at_high_snr_only(list(_ber_pairs(results, _BASES))),
        ),
        judge(
            "basis-tails",
            f"In the error's tail, that basis {high_only}",
            _at_high_snr_only(list(_tail_pairs(results, _BASES))),
        ),
        _strong_duality(results, gap),
    )


def _ber_pairs(results: Results, pairs: Names) -> Iterator[Pair]:
    for case in (KNOWN, ESTIMATED):
        for snr_db in CLAIM_SNRS_DB:
            for names in pairs:
                points = [case.point(snr_db - NEAR_IDEAL_DB * (n == IDEAL), n) for n in names]
                first, second = (results.arrays[point]["bits"] for point in points)
                found = (first > 0) & (second > 0)
                errors = [
                    results.column(point, "errors", name)[found]
                    for point, name in zip(points, names, strict=True)
                ]
                yield Pair(
                    f"{case.channel} channel",
                    snr_db,
                    names,
                    (errors[0], errors[1]),
                    CODED_BURST_BITS,
                    in_scope=snr_db <= _MEASURABLE_DB,
                )


def _tail_pairs(results: Results, pairs: Names) -> Iterator[Pair]:
    for snr_db in PHASE_SNRS_DB:
        if LOW_SNR_DB <= snr_db <= HIGH_SNR_DB:
            for names in pairs:
                errors = (results.column(Point("phase", snr_db), "delta", name) for name in names)
                counts = tail_counts(*errors)
                yield Pair("known channel", snr_db, names, counts, 1, snr_db == HIGH_SNR_DB)


def _gamma_pairs(results: Results, pairs: Names) -> Iterator[Pair]:
    for rho in RHOS:
        for names in pairs:
            first, second = (results.frame_means(rho_point(rho), "gamma", name) for name in names)
            yield Pair("known channel", rho, names, (first, second), 0)


def _at_high_snr_only(pairs: Sequence[Pair]) -> list[Pair]:
    """Claim a tie at the low SNR and a win at the high one; show the wins between."""
    ties = [
        replace(pair, measure=f"tie, {pair.measure}", in_scope=True, claimed=ALIKE)
        for pair in pairs
        if pair.at == LOW_SNR_DB
    ]
    wins = [
        replace(pair, measure=f"win, {pair.measure}", in_scope=pair.at == HIGH_SNR_DB)
        for pair in pairs
        if pair.at > LOW_SNR_DB
    ]
    return ties + wins


def _strong_duality(results: Results, gap: DualityGap) -> Claim:
    """One gap refutes the theorem; no number of certified symbols could prove it."""
    shares = {snr: results.uncertified(Point("phase", snr)).value for snr in PHASE_SNRS_DB}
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
