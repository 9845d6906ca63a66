"""The report's tables, as plain text. The template escapes it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from analysis.report.ranking import best_deciding, best_first, rivals
from analysis.report.study import QUANTITIES, ReportPoint
from analysis.report.wording import (
    DASH,
    capitalised,
    label,
    number,
    with_interval,
)
from analysis.scoring.intervals import Interval, interval_in
from testbed.estimators.table import shown_name

AS_FITTED = "as fitted"

Budget = Mapping[str, Mapping[str, Mapping[str, Interval | None]]]
"""By the row's name, the estimator and the quantity."""


@dataclass(frozen=True)
class Cell:
    """A value, the small print under it, the style sheet's class for it, and where it leads."""

    text: str
    note: str = ""
    kind: str = ""
    anchor: str = ""


@dataclass(frozen=True)
class Table:
    """Rows under a header. The first cell of a row names it."""

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def point_name(point: ReportPoint) -> str:
    """Return the point's heading."""
    return capitalised(label(point.values)) or "The only point"


def overview(points: Sequence[ReportPoint], won: Mapping[int, str]) -> Table:
    """Return a row a point: its frames, its best estimator, and what the twin says."""
    rows = []
    for point in points:
        state = "" if point.stopped_by else "unfinished" if point.scores else "not measured"
        row = {"Point": Cell(point_name(point), state, anchor=f"point-{point.index}")}
        if point.counts:
            best = best_first(point.counts)[0]
            tied = len(rivals(point.counts)) > 1 and point.index not in won
            row["Twin"] = _tally(point)
            row["Fewest errors"] = Cell(shown_name(best), "too close to call" * tied, "name")
            row |= {
                f"Its {title[0].lower()}{title[1:]}": Cell(*with_interval(found, quantity))
                for quantity, title in list(QUANTITIES.items())[:2]
                if (found := point.measured(best, quantity))
            }
            if (deciding := best_deciding(point.counts)) and (
                found := point.measured(deciding, "raw_ber")
            ):
                row["With decisions"] = Cell(with_interval(found, "raw_ber")[0], f"raw, {deciding}")
            if point.verdicts().get(best) == "disagrees":
                row["Costliest impairment"] = Cell("unknown", "the twin disagrees")
            elif costliest := costliest_impairment(point, best):
                row["Costliest impairment"] = Cell(costliest[0], f"{costliest[1]:.1f} dB of EVM")
        if point.scores:
            row["Frames"] = _frames(point)
        rows.append(row)
    order = "Point,Twin,Fewest errors,Its raw BER,Its coded BER,With decisions,Frames"
    return _table([*order.split(","), "Costliest impairment"], rows)


def results(point: ReportPoint) -> Table:
    """Return a row an estimator, over all the point's frames."""
    rows = []
    for name, counts in point.counts.items():
        errors = Cell(f"{counts.total('raw_bit_errors'):,}", f"of {counts.total('raw_bits'):,}")
        row = {"Estimator": Cell(shown_name(name), kind="name"), "Raw errors": errors}
        rows.append(row | _cells(partial(point.measured, name)))
    return _table(["Estimator", *QUANTITIES.values(), "Raw errors"], rows)


def comparisons(point: ReportPoint) -> Table:
    """Return two rows an estimator: the frames that the twin was not fitted to, and the twin."""
    rows = []
    for name, verdict in point.verdicts().items():
        rows += [
            {
                "Estimator": Cell(shown_name(name), "measured", "name"),
                "Verdict": Cell(verdict, kind=verdict),
            }
            | _cells(partial(point.compared, name)),
            {"Estimator": Cell("its twin", kind="twin")}
            | {"Verdict": _ratio(point.ratio(name))}
            | _cells(partial(point.predicted, name)),
        ]
    return _table(["Estimator", "Verdict", *QUANTITIES.values()], rows)


def budget_of(point: ReportPoint) -> Budget:
    """Return the twin as fitted, then without each impairment, the costliest first."""
    names = list(point.verdicts())
    if not (point.twin and point.twin["budget"] and names):
        return {}
    rows = {
        f"no {line['removed']}": {
            name: {q: interval_in(line["estimators"][name], q) for q in QUANTITIES}
            for name in names
        }
        for line in point.twin["budget"]
    }
    best = next(name for name in best_first(point.counts) if name in names)
    order = sorted(
        rows, key=lambda row: ((found := rows[row][best]["evm_db"]) and found.value) or 0
    )
    fitted = {name: {q: point.predicted(name, q) for q in QUANTITIES} for name in names}
    fitted = rows.get("no nothing", fitted)  # With bursts, which the twin's prediction leaves out.
    return {AS_FITTED: fitted} | {row: rows[row] for row in order if row != "no nothing"}


def budget_table(budget: Budget, name: str) -> Table:
    """Return one estimator's error budget."""
    rows = [{"Link": Cell(row)} | _cells(found[name].get) for row, found in budget.items()]
    return _table(["Link", *QUANTITIES.values()], rows)


def costliest_impairment(point: ReportPoint, name: str) -> tuple[str, float] | None:
    """Return the impairment whose removal lowers an estimator's EVM most, and by how many dB."""
    levels = {
        row: found.value
        for row, by_name in budget_of(point).items()
        if (found := by_name.get(name, {}).get("evm_db"))
    }
    if AS_FITTED not in levels or (row := min(levels, key=levels.__getitem__)) == AS_FITTED:
        return None
    return row.removeprefix("no "), levels[AS_FITTED] - levels[row]


def _cells(read: Callable[[str], Interval | None]) -> dict[str, Cell]:
    found = {quantity: read(quantity) for quantity in QUANTITIES}
    return {QUANTITIES[q]: Cell(*with_interval(one, q)) for q, one in found.items() if one}


def _table(order: Sequence[str], rows: Sequence[Mapping[str, Cell]]) -> Table:
    """Leave out the columns that no row has."""
    header = [title for title in order if any(title in row for row in rows)]
    return Table(header, [[row.get(title, Cell(DASH)) for title in header] for row in rows])


def _ratio(ratio: Interval | None) -> Cell:
    if ratio is None:
        return Cell("")
    if ratio.value == math.inf:
        return Cell(
            f"ratio > {number(ratio.low, '.2f' if ratio.low < 100 else '.0f')}" * (ratio.low > 0)
        )
    value, spread = with_interval(ratio, "ratio")
    return Cell(f"ratio {value}", spread)


def _frames(point: ReportPoint) -> Cell:
    note = f"{point.lost_frames:,} lost"
    if point.unscored_frames:
        note += f", {point.unscored_frames:,} broken"
    amiss = point.lost_frames or point.unscored_frames or not point.frames
    return Cell(f"{point.frames:,}", note, "amiss" if amiss else "")


def _tally(point: ReportPoint) -> Cell:
    verdicts = list(point.verdicts().values())
    for verdict in ("disagrees", "agrees", "inconclusive"):
        if count := verdicts.count(verdict):
            return Cell(verdict, f"for {count} of {len(verdicts)}" * (len(verdicts) > 1), verdict)
    return Cell("no twin")
