"""A twin's result as it is printed."""

import math
from collections.abc import Iterator
from typing import Any

from analysis.scoring.intervals import Interval, format_rate, interval_in
from analysis.twin.remarks import fit_in_words
from testbed.text.wording import TextTable

_Entry = dict[str, Any]


def twin_tables(result: _Entry) -> Iterator[str | TextTable]:
    """Yield the fit, the comparisons, the error budget and the conclusion."""
    frames, estimators = result["frames"], result["estimators"].items()
    yield (
        f"Frames: {frames['fitted']} fitted, {frames['compared']} compared, "
        f"{frames['simulated']} simulated, {frames['lost']} lost to sync."
    )
    yield TextTable([], list(fit_in_words(result["fit"]).items()))
    yield TextTable(
        ["raw BER (95%)", "measured", "twin", "ratio", "verdict"],
        [
            (
                name,
                _rate(one, "measured_raw_ber"),
                _rate(one, "twin_raw_ber"),
                _ratio(one),
                one["verdict"],
            )
            for name, one in estimators
        ],
    )
    for title, key, cell in (
        ("coded BER (95%)", "coded_ber", _rate),
        ("EVM dB (95%)", "evm_db", _level),
    ):
        if any(one[f"twin_{key}_interval"] for _, one in estimators):
            rows = [
                (n, cell(one, f"measured_{key}"), cell(one, f"twin_{key}")) for n, one in estimators
            ]
            yield TextTable([title, "measured", "twin"], rows)
    if result["budget"]:
        whole = {
            name: {k.removeprefix("twin_"): v for k, v in one.items()} for name, one in estimators
        }
        links = {"nothing": whole} | {row["removed"]: row["estimators"] for row in result["budget"]}
        yield TextTable(
            ["removed", *whole],
            [(name, *map(_brief, row.values())) for name, row in links.items()],
            "Error budget: the twin's raw BER and EVM in dB with each impairment removed",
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
    return f"{_rate(one, 'raw_ber').split(' (')[0].replace(' ', '')} {one['evm_db']:.1f}"
