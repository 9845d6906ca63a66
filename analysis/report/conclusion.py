"""The report's opening: one sentence on the twin, and one on the estimators."""

import math
from collections import Counter
from collections.abc import Mapping

from scipy import special

from analysis.report.ranking import (
    best_deciding,
    best_first,
    rivals,
    settled_by_decisions,
    winners,
    worst_disagreement,
)
from analysis.report.study import ReportPoint, Study
from analysis.report.wording import MINUS, bound, capitalised, label, rate, subject
from analysis.scoring.counts import Counts
from analysis.scoring.intervals import Interval
from testbed.estimators.table import uses_decisions
from testbed.text.wording import counted, listed

_RESIDUALS = {"bursts": "bursts", "tone": "a tone", "drift": "drift", "colour": "coloured noise"}


def conclusion(study: Study) -> str:
    """Return a sentence or two that claim no more than the counts show."""
    captures = sum(len(point.scores) for point in study.points)
    if not captures and any(point.unreadable for point in study.points):
        return "No capture has a readable score, so there is no result. The warnings say why."
    if not captures:
        return "Nothing has been measured yet: the campaign is unfinished and has no capture."
    done = sum(point.stopped_by is not None for point in study.points)
    opening = ""
    if done < len(study.points):
        opening = (
            f"With the campaign unfinished ({done} of {counted(len(study.points), 'point')} done), "
        )
    if not study.scored:
        first = (
            f"no frame could be scored in {counted(captures, 'capture')} from "
            f"{subject(study.impairments)}, so there is no BER to compare with a twin."
        )
        return f"{capitalised(opening + first)} The warnings say what was received instead."
    first = capitalised(opening + _agreement(study))
    return f"{first}. {best_estimators(study.scored)}{_left_out(study)}."


def _at(point: ReportPoint) -> str:
    # The conclusion also goes to terminals, some of which have no true minus sign.
    return f" at {label(point.values).replace(MINUS, '-')}" if point.values else ""


def _agreement(study: Study) -> str:
    who = subject(study.impairments)
    tally = Counter(verdict for point in study.scored for verdict in point.verdicts().values())
    total, agreeing = tally.total(), tally["agrees"]
    if not total:
        return f"{who} has not been compared with simulation, since no point has a twin"
    bare = sum(not point.verdicts() for point in study.scored)
    aside = f" ({counted(bare, 'measured point')} without a twin)" * bool(bare)

    def share(count: int) -> str:
        if total == 1:
            return f"the only comparison{aside}"
        which = f"{count} of {total}" if count < total else "both" if total == 2 else f"all {total}"
        return f"{which} comparisons{aside}"

    if worst := worst_disagreement(study.scored):
        return f"{who} disagrees with its twin in {share(tally['disagrees'])}: {_departure(*worst)}"
    if agreeing:
        text = f"{who} agrees with its simulation twin in {share(agreeing)}"
        entries = (p.comparison(name) for p in study.scored for name in p.verdicts())
        if by_evm := sum(
            "raw_ber" not in (one.get("settled_by") or ["raw_ber"]) for one in entries
        ):
            text += (
                f" ({'all' if by_evm == agreeing > 1 else by_evm} by EVM, for want of bit errors)"
            )
        if rest := total - agreeing:
            text += f"; the other{' is' if rest == 1 else f' {rest} are'} inconclusive"
        return text
    if _flawless(study.scored):
        why = "there are no bit errors to compare, and EVM is too uncertain to call"
    elif total == 1:
        why = "the comparison is too uncertain to call"
    else:
        why = f"none of the {total} comparisons is certain enough to call"
    return f"it is inconclusive whether {who} agrees with its twin, because {why}{aside}"


def _departure(point: ReportPoint, name: str) -> str:
    entry = point.comparison(name)
    key = entry.get("settled_by", ["raw_ber"])[0]
    measured, predicted = entry[f"measured_{key}"], entry[f"twin_{key}"]
    if key == "weighted_evm_db":
        text = (
            f"{name} has an EVM of {measured:.1f} dB{_at(point)} where the twin predicts "
            f"{predicted:.1f} dB"
        )
    else:
        coded = "after decoding, " * (key == "coded_ber")
        seen = f"has {rate(measured)}" if measured else "made no errors"
        expected = f"predicts {rate(predicted)}" if predicted else "made no errors"
        text = f"{coded}{name} {seen}{_at(point)} where the twin {expected}"
    findings = point.twin["residual"] if point.twin else ()
    if kinds := dict.fromkeys(_RESIDUALS.get(found["kind"], found["kind"]) for found in findings):
        return f"{text}, and the residual shows {listed(kinds)}"
    return f"{text}, and the residual shows no bursts, tone or drift"


def _flawless(points: list[ReportPoint]) -> bool:
    return not any(c["raw_bit_errors"].any() for p in points for c in p.counts.values())


def best_estimators(points: list[ReportPoint]) -> str:
    """Say which estimator makes the fewest errors at these scored points."""
    if _flawless(points):
        highest = max(_ber(point, name).high for point in points for name in point.counts)
        where = _at_some(len(points), points)
        return f"No bit was wrong, which puts the raw BER below {bound(highest)} (95%){where}"
    text = _among_rivals(points)
    if not any(best_deciding(point.counts) for point in points):
        return text
    return f"Decisions aside, {text[0].lower()}{text[1:]}; {_with_decisions(points)}"


def _with_decisions(points: list[ReportPoint]) -> str:
    """Set the best estimator that uses decisions against the best that does not."""
    settled = settled_by_decisions(points)
    parts = []
    for deciding, verb in ((True, "lower"), (False, "raise")):
        some = [
            p for p in points if p.index in settled and uses_decisions(settled[p.index]) == deciding
        ]
        if some:
            point = max(some, key=lambda p: _lead(p, *_both(p)[:: 1 if deciding else -1]))
            theirs, ours = _both(point)
            parts.append(
                f"{verb} it{_at_some(len(some), points)} ({_raw(point, theirs)} for {theirs} "
                f"against {_raw(point, ours)} for {ours}{_at(point)})"
            )
    return f"decisions {listed(parts) if parts else 'change it by too little to call'}"


def _both(point: ReportPoint) -> tuple[str, str]:
    return best_deciding(point.counts) or "", rivals(point.counts)[0]


def _lead(point: ReportPoint, leader: str, other: str) -> float:
    ours, theirs = _ber(point, leader), _ber(point, other)
    return theirs.value / (ours.value or ours.high)


def _among_rivals(points: list[ReportPoint]) -> str:
    if all(len(rivals(point.counts)) == 1 for point in points):
        name = rivals(points[0].counts)[0]
        ordered = sorted(points, key=lambda point: _ber(point, name).value)
        if len(points) == 1:
            return f"With {name} the raw BER is {_raw(points[0], name)}"
        ends = [f"{_raw(point, name)}{_at(point)}" for point in (ordered[-1], ordered[0])]
        return f"With {name} the raw BER runs from {ends[0]} to {ends[1]}"
    won = winners(points)
    if not won:
        text = "The paired differences between the best estimators are too small to call"
        if beaten := len(winners(points, over="cpe")):
            text += f", though the best beats cpe{_at_some(beaten, points)}"
        return text
    (leader, wins), *others = Counter(won.values()).most_common()
    text = f"The lowest raw BER is that of {leader}{_at_some(wins, points)}"
    text += f" ({_example([point for point in points if won.get(point.index) == leader], leader)})"
    text = listed([text, *(f"of {name} at {count}" for name, count in others)])
    if len(won) < len(points):
        text += "; elsewhere the paired differences are too small to call"
    return text


def _at_some(count: int, points: list[ReportPoint]) -> str:
    if count < len(points):
        return f" at {count} of {len(points)} points"
    return " at every scored point" * (count > 1)


def lowest_evm(counts: Mapping[str, Counts], scored_against: str) -> str:
    """Say which estimator does best in one capture whose bits are not known."""
    best, *others = rivals(counts)
    levels = {name: f"{one.evm_db.value:.1f} dB" for name, one in counts.items()}
    text = (
        f"The payload is unknown, so no bits are counted. EVM against {scored_against} is "
        f"{levels[best]} with {best}"
    )
    if not others:
        return text
    rival = "cpe" if "cpe" in others else others[0]
    lead = counts[rival]["error_energy"] - counts[best]["error_energy"]
    error = lead.std(ddof=1) / math.sqrt(len(lead)) if len(lead) > 1 else math.inf
    clear = len(lead) > 1 and lead.mean() > error * special.stdtrit(
        len(lead) - 1, 1 - 0.025 / len(others)
    )
    return f"{text} and {levels[rival]} with {rival}" + ", a difference too small to call" * (
        not clear
    )


def _ber(point: ReportPoint, name: str) -> Interval:
    return point.counts[name].raw_ber or Interval(math.nan, math.nan, math.nan)


def _raw(point: ReportPoint, name: str) -> str:
    found = _ber(point, name)
    return rate(found.value) if found.value else f"under {bound(found.high)}"


def _example(points: list[ReportPoint], leader: str) -> str:
    """Set the leader against `cpe`, which every receiver has, or else against the runner-up."""

    def rival(point: ReportPoint) -> str:
        return "cpe" if "cpe" in point.counts and leader != "cpe" else best_first(point.counts)[1]

    point = max(points, key=lambda point: _lead(point, leader, rival(point)))
    other = rival(point)
    text = f"{_raw(point, leader)} against {_raw(point, other)} for {other}{_at(point)}"
    return f"{text}, its widest lead" if len(points) > 1 else text


def _left_out(study: Study) -> str:
    empty = sum(bool(point.scores) and not point.counts for point in study.points)
    missed = sum(point.lost_frames + point.unscored_frames for point in study.scored)
    sent = missed + sum(point.frames for point in study.scored)
    parts = [f"{counted(empty, 'point')} with no frame"] * bool(empty)
    parts += [f"{missed:,} lost or broken of {counted(sent, 'frame')}"] * bool(missed)
    if unreadable := sum(len(point.unreadable) for point in study.points):
        parts.append(counted(unreadable, "unreadable capture"))
    return f"; this leaves out {listed(parts)}" if parts else ""
