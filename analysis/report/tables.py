"""The report's tables, as plain text. The template escapes it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from analysis.intervals import Interval
from analysis.report.ranking import in_order
from analysis.report.study import QUANTITIES, Point, interval_in
from analysis.report.wording import (
    DASH,
    capitalised,
    estimate,
    frequency,
    label,
    number,
    oscillator_words,
)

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


def point_name(point: Point) -> str:
    """Return the point's heading."""
    return capitalised(label(point.values)) or "The only point"


def overview(points: Sequence[Point], won: Mapping[int, str]) -> Table:
    """Return a row a point: its frames, its best estimator, and what the twin says."""
    rows = []
    for point in points:
        state = "" if point.stopped_by else "unfinished" if point.scores else "not measured"
        row = {"Point": Cell(point_name(point), state, anchor=f"point-{point.index}")}
        if point.counts:
            best = in_order(point)[0]
            tied = len(point.counts) > 1 and point.index not in won
            row["Twin"] = _tally(point)
            row["Fewest errors"] = Cell(best, "too close to call" * tied, "name")
            row |= {
                f"Its {title[0].lower()}{title[1:]}": Cell(*estimate(found, quantity))
                for quantity, title in list(QUANTITIES.items())[:2]
                if (found := point.measured(best, quantity))
            }
            if point.verdicts().get(best) == "disagrees":
                row["Costliest impairment"] = Cell("unknown", "the twin disagrees")
            elif costliest := costliest_impairment(point, best):
                row["Costliest impairment"] = Cell(costliest[0], f"{costliest[1]:.1f} dB of EVM")
        if point.scores:
            row["Frames"] = _frames(point)
        rows.append(row)
    order = "Point,Twin,Fewest errors,Its raw BER,Its coded BER,Frames,Costliest impairment"
    return _table(order.split(","), rows)


def results(point: Point) -> Table:
    """Return a row an estimator, over all the point's frames."""
    rows = []
    for name, counts in point.counts.items():
        errors = Cell(f"{counts.total('raw_bit_errors'):,}", f"of {counts.total('raw_bits'):,}")
        row = {"Estimator": Cell(name, kind="name"), "Raw errors": errors}
        rows.append(row | _cells(partial(point.measured, name)))
    return _table(["Estimator", *QUANTITIES.values(), "Raw errors"], rows)


def comparisons(point: Point) -> Table:
    """Return two rows an estimator: the frames that the twin was not fitted to, and the twin."""
    rows = []
    for name, verdict in point.verdicts().items():
        rows += [
            {"Estimator": Cell(name, "measured", "name"), "Verdict": Cell(verdict, kind=verdict)}
            | _cells(partial(point.compared, name)),
            {"Estimator": Cell("its twin", kind="twin")}
            | {"Verdict": _ratio(point.ratio(name))}
            | _cells(partial(point.predicted, name)),
        ]
    return _table(["Estimator", "Verdict", *QUANTITIES.values()], rows)


def budget_of(point: Point) -> Budget:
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
    best = next(name for name in in_order(point) if name in names)
    order = sorted(
        rows, key=lambda row: ((found := rows[row][best]["evm_db"]) and found.value) or 0
    )
    fitted = {name: {q: point.predicted(name, q) for q in QUANTITIES} for name in names}
    return {AS_FITTED: fitted} | {row: rows[row] for row in order}


def budget_table(budget: Budget, name: str) -> Table:
    """Return one estimator's error budget."""
    rows = [{"Link": Cell(row)} | _cells(found[name].get) for row, found in budget.items()]
    return _table(["Link", *QUANTITIES.values()], rows)


def costliest_impairment(point: Point, name: str) -> tuple[str, float] | None:
    """Return the impairment whose removal lowers an estimator's EVM most, and by how many dB."""
    levels = {
        row: found.value
        for row, by_name in budget_of(point).items()
        if (found := by_name.get(name, {}).get("evm_db"))
    }
    if AS_FITTED not in levels or (row := min(levels, key=levels.__getitem__)) == AS_FITTED:
        return None
    return row.removeprefix("no "), levels[AS_FITTED] - levels[row]


def fitted_link(fit: Mapping[str, Any]) -> dict[str, str]:
    """Return the twin's parameters, without the impairments that it did not find."""
    noise = fit["phase_noise"]
    found = {"SNR": number(fit["snr_db"], unit="dB"), "Phase noise": oscillator_words(noise)}
    if noise["rms_phase_deg"] and noise["rms_range_hz"]:
        low, high = map(frequency, noise["rms_range_hz"])
        found["Phase noise"] += f"; {noise['rms_phase_deg']:.2g}° rms from {low} to {high}"
    found["Carrier offset"] = frequency(fit["cfo_hz"], 4)
    found["Clock offset"] = number(fit["sfo_ppm"], unit="ppm")
    found["Channel changes"] = fit["channel"]["changes"]
    for end, side in (("tx", "Transmitter"), ("rx", "Receiver")):
        if image := fit[f"{end}_iq"]:
            found[f"{side}'s IQ image"] = number(image["image_dbc"], unit="dBc")
        if fit[f"{end}_dc_dbc"] is not None:
            found[f"{side}'s DC"] = number(fit[f"{end}_dc_dbc"], unit="dBc")
    if fit["amplifier"]:
        found["Compression"] = number(fit["amplifier"]["distortion_dbc"], unit="dBc of distortion")
    if fit["clip_level"]:
        found["Clipping at"] = number(fit["clip_level"], ".3g")
    return found


def _cells(read: Callable[[str], Interval | None]) -> dict[str, Cell]:
    found = {quantity: read(quantity) for quantity in QUANTITIES}
    return {QUANTITIES[q]: Cell(*estimate(one, q)) for q, one in found.items() if one}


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
    value, spread = estimate(ratio, "ratio")
    return Cell(f"ratio {value}", spread)


def _frames(point: Point) -> Cell:
    note = f"{point.lost_frames:,} lost"
    if point.unscored_frames:
        note += f", {point.unscored_frames:,} broken"
    amiss = point.lost_frames or point.unscored_frames or not point.frames
    return Cell(f"{point.frames:,}", note, "amiss" if amiss else "")


def _tally(point: Point) -> Cell:
    verdicts = list(point.verdicts().values())
    for verdict in ("disagrees", "agrees", "inconclusive"):
        if count := verdicts.count(verdict):
            return Cell(verdict, f"for {count} of {len(verdicts)}" * (len(verdicts) > 1), verdict)
    return Cell("no twin")
