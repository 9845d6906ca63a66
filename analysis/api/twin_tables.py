"""A twin's result as it is printed."""

import math
from collections.abc import Iterator
from typing import Any

from analysis.api.scores import evm_title
from analysis.scoring.intervals import Interval, format_rate, interval_in
from analysis.twin.remarks import fit_in_words
from testbed.estimators.table import shown_name
from testbed.text.wording import TextTable
from testbed.waveform.payload import HELD_OUT, PAYLOAD

_Entry = dict[str, Any]


def twin_tables(result: _Entry) -> Iterator[str | TextTable]:
    """Yield the fit, the comparisons, the error budget and the conclusion."""
    frames, estimators = result["frames"], result["estimators"].items()
    yield (
        f"Frames: {frames['fitted']} fitted, {frames['compared']} compared, "
        f"{frames['simulated']} simulated, {frames['lost']} lost to sync."
    )
    against = result["scored_against"]
    yield TextTable([], list(fit_in_words(result["fit"], against != HELD_OUT).items()))
    tables = (
        ("raw BER (95%)", "raw_ber", "raw_ber", _rate),
        ("coded BER (95%)", "coded_ber", "coded_ber", _rate),
        (f"{evm_title(against)} (95%)", "evm_db", "weighted_evm_db", _level),
    )
    for title, key, judged, cell in tables:
        if any(one[f"twin_{key}_interval"] for _, one in estimators):
            ratio = ["ratio"] * (key == "raw_ber")
            rows = [
                [shown_name(n), cell(one, f"measured_{key}"), cell(one, f"twin_{key}")]
                + [_ratio(one) for _ in ratio]
                + [one.get("verdicts", {}).get(judged, "")]
                for n, one in estimators
            ]
            yield TextTable([title, "measured", "twin", *ratio, "verdict"], rows)
    if result["budget"]:
        whole = {
            name: {k.removeprefix("twin_"): v for k, v in one.items()} for name, one in estimators
        }
        what = "raw BER and EVM" if against == PAYLOAD else f"EVM against {against}"
        links = {"nothing": whole} | {row["removed"]: row["estimators"] for row in result["budget"]}
        yield TextTable(
            ["removed", *map(shown_name, whole)],
            [(name, *map(_brief, row.values())) for name, row in links.items()],
            f"Error budget: the twin's {what} in dB with each impairment removed"
            + ", once the bursts are added"
            * any(row["removed"] == "bursts" for row in result["budget"]),
        )
    yield result["conclusion"]


def _interval(one: _Entry, key: str) -> Interval:
    return interval_in(one, key) or Interval(math.nan, math.nan, math.nan)


def _rate(one: _Entry, key: str) -> str:
    return format_rate(_interval(one, key))


def _level(one: _Entry, key: str, spec: str = ".1f") -> str:
    found = _interval(one, key)
    bounds = f" ({found.low:{spec}} to {found.high:{spec}})"
    return f"{found.value:{spec}}{bounds * (not math.isnan(found.low + found.high))}"


def _ratio(one: _Entry) -> str:
    if one["ratio"] is None:
        return f"> {low:.3g}" if (low := one["ratio_interval"][0]) else ""
    return _level(one, "ratio", ".2f")


def _brief(one: _Entry) -> str:
    rate = format_rate(interval_in(one, "raw_ber")).split(" (")[0].replace(" ", "")
    return f"{rate} {one['evm_db']:.1f}".strip()
