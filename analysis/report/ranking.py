"""Which estimator makes the fewest errors, judged on paired differences."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from analysis.report.study import ReportPoint
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.counts import Counts
from testbed.arrays import Reals
from testbed.estimators.table import uses_decisions

_LEVEL = 0.05
_ENOUGH_ERRORS = 100


def best_first(by_name: Mapping[str, Counts]) -> list[str]:
    """Return the estimators by raw errors and then by EVM. Any that use decisions come last."""
    totals = {
        name: (
            uses_decisions(name),
            counts.total("raw_bit_errors") or 0,
            counts["error_energy"].sum(),
        )
        for name, counts in by_name.items()
    }
    return sorted(totals, key=totals.__getitem__)


def rivals(by_name: Mapping[str, Counts]) -> list[str]:
    """Return `best_first` without the estimators that use decisions, unless all do."""
    order = best_first(by_name)
    return [name for name in order if not uses_decisions(name)] or order


def best_deciding(by_name: Mapping[str, Counts]) -> str | None:
    """Return the best of the estimators that `rivals` leaves out, if it leaves out any."""
    return next(iter(best_first(by_name)[len(rivals(by_name)) :]), None)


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
    """Return, by the point's index, the estimator that clearly beats its `rivals` there.

    With `over`, it need beat only that one. Among many points some would win by chance, so
    Benjamini and Hochberg's rule holds the expected share of false winners to 5%.
    """
    contests = []
    for point in points:
        if len(order := rivals(point.counts)) > 1:
            best, *others = order
            errors = {name: point.counts[name]["raw_bit_errors"] for name in order}
            chances = {other: chance_of(errors[other] - errors[best]) for other in others}
            # Any of the rest could have come out best against `over`.
            chance = max(chances.values()) if over is None else chances.get(over, 1) * len(others)
            contests.append((chance, point.index, best))
    return _discoveries(contests)


def settled_by_decisions(points: Sequence[ReportPoint]) -> dict[int, str]:
    """Return the clear winner between the best with decisions and the best without, by point."""
    contests = []
    for point in points:
        if deciding := best_deciding(point.counts):
            order = rivals(point.counts)
            gains = (
                point.counts[order[0]]["raw_bit_errors"] - point.counts[deciding]["raw_bit_errors"]
            )
            pairs = len(order) * (len(point.counts) - len(order))
            winner = deciding if gains.sum() > 0 else order[0]
            contests.append((chance_of(gains) * pairs, point.index, winner))
    return _discoveries(contests)


def _discoveries(contests: list[tuple[float, int, str]]) -> dict[int, str]:
    contests = sorted(contests)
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
        levels = {name: point.counts[name].weighted_evm_db.value for name in rivals(point.counts)}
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
    """Return `none`, `cpe` and two others, the best last. One is the best that uses decisions."""
    plain = ["none", "cpe"] if list(best_first) != ["none"] else ["none"]
    # gls gives the answer of gls-sdp, a thousand times as fast.
    skipped = [*plain, "gls-sdp"] if "gls" in best_first else plain
    others = [name for name in best_first if name not in skipped and not uses_decisions(name)]
    deciding = list(filter(uses_decisions, best_first))[: 1 if others else 2]
    return plain + others[: 2 - len(deciding)][::-1] + deciding[::-1]
