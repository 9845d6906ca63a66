"""Which estimator makes the fewest errors, judged on paired differences."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from analysis.report.study import ReportPoint
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.counts import Counts
from testbed.arrays import Reals

_LEVEL = 0.05
_ENOUGH_ERRORS = 100


def best_first(by_name: Mapping[str, Counts]) -> list[str]:
    """Return the estimators by raw errors and then by EVM."""
    totals = {
        name: (counts.total("raw_bit_errors") or 0, counts["error_energy"].sum())
        for name, counts in by_name.items()
    }
    return sorted(totals, key=totals.__getitem__)


def chance_of(differences: Reals) -> float:
    """Return the two-sided p-value of Student's test on each unit's difference in errors.

    Units that happen to differ alike do not make a count steadier than Poisson's.
    """
    units, total = len(differences), float(differences.sum())
    if units < 2 or not total:
        return 1.0
    variance = max(units * float(differences.var(ddof=1)), float(np.abs(differences).sum()))
    return 2 * float(special.stdtr(units - 1, -abs(total) / math.sqrt(variance)))


def winners(points: Sequence[ReportPoint], over: str | None = None) -> dict[int, str]:
    """Return, by the point's index, the estimator that clearly beats every other there.

    With `over`, it need beat only that one. Among many points some would win by chance, so
    Benjamini and Hochberg's rule holds the expected share of false winners to 5%.
    """
    contests = []
    for point in points:
        if len(point.counts) > 1:
            best, *others = order = best_first(point.counts)
            errors = {name: point.counts[name]["raw_bit_errors"] for name in order}
            chances = {other: chance_of(errors[other] - errors[best]) for other in others}
            # Any of the rest could have come out best against `over`.
            chance = max(chances.values()) if over is None else chances.get(over, 1) * len(others)
            contests.append((chance, point.index, best))
    contests.sort()
    passed = [n for n, (p, *_) in enumerate(contests, 1) if p <= _LEVEL * n / len(contests)]
    return {index: name for _, index, name in contests[: max(passed, default=0)]}


def surprise(point: ReportPoint, name: str) -> float:
    """Return the least factor by which an estimator's raw BER departs from the twin's."""
    low, high = point.comparison(name).get("ratio_interval") or (None, None)
    return max(low or 1, 1 / high if high else 1, 1)


def worst_disagreement(points: Sequence[ReportPoint]) -> tuple[ReportPoint, str] | None:
    """Return the point and the estimator that disagree most with the twin, if any do."""
    pairs = [(p, name) for p in points for name, v in p.verdicts().items() if v == "disagrees"]
    return max(pairs, key=lambda pair: surprise(*pair), default=None)


def most_telling(points: Sequence[ReportPoint]) -> ReportPoint:
    """Choose a scored point to look at closely.

    It is the worst disagreement, or else the point where the best estimator gains most in EVM,
    among those where it still makes errors for the budget to explain.
    """
    if worst := worst_disagreement(points):
        return worst[0]

    def merit(point: ReportPoint) -> tuple[bool, bool, float, float]:
        levels = {name: counts.weighted_evm_db.value for name, counts in point.counts.items()}
        best = min(levels.values())
        gain_db = levels.get("cpe", max(levels.values())) - best
        errors = point.counts[best_first(point.counts)[0]]["raw_bit_errors"].sum()
        return point.twin is not None, errors >= _ENOUGH_ERRORS, np.round(gain_db), -best

    return max(points, key=merit)


def typical_captures(point: ReportPoint) -> list[CaptureScore]:
    """Return the point's scores that have frames, nearest the median EVM first; else all."""
    if not point.counts:
        return list(point.scores)
    best = best_first(point.counts)[0]
    scored = [score for score in point.scores if score.frames]
    scored.sort(key=lambda score: score.counts[best].weighted_evm_db.value)
    return [scored[n] for n in sorted(range(len(scored)), key=lambda n: abs(n - len(scored) // 2))]


def typical_row(counts: Counts) -> int:
    """Return the frame of median EVM."""
    rows = np.argsort(counts["weighted_error_energy"] / counts["weighted_sent_energy"])
    return int(rows[len(rows) // 2])


def shown_estimators(best_first: Sequence[str]) -> list[str]:
    """Return `none`, `cpe` and the first two others, the best last."""
    plain = ["none", "cpe"] if list(best_first) != ["none"] else ["none"]
    # gls gives the answer of gls-sdp, a thousand times as fast.
    skipped = [*plain, "gls-sdp"] if "gls" in best_first else plain
    return plain + [name for name in best_first if name not in skipped][:2][::-1]
