"""The rule that turns paired intervals into a verdict.

A comparison holds if its whole interval lies among the ratios claimed, fails if all of it lies
outside them, and is otherwise unresolved. A claim fails if any comparison in its scope fails,
and holds only if all do. Those comparisons share a risk of 5% (Bonferroni).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from analysis.paper.paired import paired_ratio
from analysis.scoring.intervals import Interval
from testbed.arrays import Reals

Verdict = Literal["holds", "fails", "unresolved"]

RISK = 0.05
LOWER = (-1.0, 1.0)
ALIKE = (0.8, 1.25)


@dataclass(frozen=True, eq=False)
class Pair:
    """Two estimators' errors in the same frames, and the ratios that the paper claims of them."""

    measure: str
    at: float  # the SNR in dB, or rho
    names: tuple[str, str]
    errors: tuple[Reals, Reals]
    burst: float = 0
    in_scope: bool = True  # If not, it is shown but has no say in the verdict.
    claimed: tuple[float, float] = LOWER


@dataclass(frozen=True)
class Comparison:
    """A pair's ratio, and what it says."""

    measure: str
    at: float
    names: tuple[str, str]
    claimed: tuple[float, float]
    in_scope: bool
    ratio: Interval
    verdict: Verdict


@dataclass(frozen=True)
class Claim:
    """One of the paper's claims, judged."""

    key: str
    text: str
    verdict: Verdict
    evidence: tuple[str, ...]  # lines that say where it holds, and where not
    comparisons: tuple[Comparison, ...] = ()


def verdict_on(ratio: Interval, claimed: tuple[float, float]) -> Verdict:
    """Judge one interval.

    >>> verdict_on(Interval(0.9, 0.7, 1.1), LOWER), verdict_on(Interval(0.9, 0.85, 1.1), ALIKE)
    ('unresolved', 'holds')
    """
    least, most = claimed
    if least < ratio.low and ratio.high < most:
        return "holds"
    return "fails" if ratio.high < least or ratio.low > most else "unresolved"


def combined(verdicts: Iterable[Verdict]) -> Verdict:
    """Judge the statement that all of several things are true."""
    seen = set(verdicts)
    return "fails" if "fails" in seen else "holds" if seen == {"holds"} else "unresolved"


def judge(key: str, text: str, pairs: Sequence[Pair], place: str = "{} dB") -> Claim:
    """Judge a claim. `place` formats the values of `Pair.at`."""
    risk = RISK / sum(pair.in_scope for pair in pairs)
    comparisons = []
    for pair in pairs:
        ratio = paired_ratio(*pair.errors, risk, pair.burst)
        verdict = verdict_on(ratio, pair.claimed)
        comparisons.append(
            Comparison(
                pair.measure, pair.at, pair.names, pair.claimed, pair.in_scope, ratio, verdict
            )
        )
    evidence = tuple(
        f"{measure}: {_conditions([c for c in comparisons if c.measure == measure], place)}"
        for measure in dict.fromkeys(pair.measure for pair in pairs)
    )
    verdict = combined(c.verdict for c in comparisons if c.in_scope)
    return Claim(key, text, verdict, evidence, tuple(comparisons))


def _conditions(comparisons: Sequence[Comparison], place: str) -> str:
    """Return "fails at 10 dB; holds at 14 to 22 dB", in order of place."""

    def verdict_at(at: float) -> Verdict:
        return combined(c.verdict for c in comparisons if c.at == at)

    clauses = []
    for verdict, run in groupby(sorted({c.at for c in comparisons}), verdict_at):
        first, *rest = run
        span = f"{first:g} to {rest[-1]:g}" if rest else f"{first:g}"
        clauses.append(f"{verdict} at {place.format(span)}")
    return "; ".join(clauses)
