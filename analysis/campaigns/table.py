"""results.csv: a row for each point and estimator, the same bytes for the same recordings."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from analysis.campaigns.folder import CampaignFolder, value_text
from analysis.campaigns.results import PointResult
from analysis.scoring.intervals import Interval
from analysis.tasks.exports import Digits, csv_bytes
from testbed.files import write_whole

_TOTALS = ("raw_bits", "raw_bit_errors", "info_bits", "info_bit_errors")
_RATES = ("raw_ber", "coded_ber", "evm_db")
_TWIN_KEYS = {f"twin_{rate}": f"twin_{rate}" for rate in _RATES} | {"twin_ratio": "ratio"}


def write_results(folder: CampaignFolder, results: Sequence[PointResult]) -> Path:
    """Write results.csv, sorted by the swept values and then the estimator. Return its path."""
    ordered = sorted(
        results, key=lambda r: [(isinstance(v, str), v) for v in r.point.values.values()]
    )
    rows = [{k: _cell(v) for k, v in row.items()} for result in ordered for row in _rows(result)]
    return write_whole(folder.path / "results.csv", csv_bytes(rows))


def _rows(result: PointResult) -> Iterator[dict[str, Any]]:
    values = result.point.values.items()
    swept = {axis: v if isinstance(v, str) else _InFull(v) for axis, v in values}
    for name in sorted(result.estimators):
        counts = result.counts.get(name)
        row: dict[str, Any] = swept | {
            "estimator": name,
            "point": result.point.index,
            "n": result.scores[0].n if result.scores else None,
            "stopped_by": result.stopped_by or "unfinished",
            "captures": len(result.scores),
            "frames": result.frames,
            "errored_frames": result.errored_frames(name),
            "lost_frames": result.lost_frames,
            "unscored_frames": result.unscored_frames,
            "measured_snr_db": result.snr_db,
            "measured_cfo_hz": result.cfo_hz,
        }
        row |= {total: counts.total(total) if counts else None for total in _TOTALS}
        for rate in _RATES:
            row |= _interval(rate, getattr(counts, rate, None))
        row["certified_share"] = counts.certified_share if counts else None
        row |= _twin(result, name) | {"impairments": " ".join(result.impairments)}
        row["scoring_version"] = result.scoring_version if result.scores else None
        yield row | _with_missed(result, name) | {"mean_n": counts.mean_n if counts else None}


def _with_missed(result: PointResult, name: str) -> dict[str, float | None]:
    rates = result.with_missed(name)
    missed = {"frame_error_rate": rates["frame_error_rate"]}
    for rate in ("raw_ber", "coded_ber"):
        least, most = rates[f"{rate}_range"] or (None, None)
        missed |= {f"{rate}_least": least, f"{rate}_most": most}
    return missed


def _twin(result: PointResult, name: str) -> dict[str, Any]:
    """The twin's columns. Its ratio is measured over predicted raw BER, on held-out frames."""
    compared = result.twin["estimators"].get(name, {}) if result.twin else {}
    row: dict[str, Any] = {}
    for column, key in _TWIN_KEYS.items():
        low, high = compared.get(f"{key}_interval") or (None, None)
        row |= {column: compared.get(key), f"{column}_low": low, f"{column}_high": high}
    return row | {"verdict": compared.get("verdict")}


class _InFull(float):
    """A number that was set, not measured, and so is not rounded."""


def _interval(name: str, interval: Interval | None) -> dict[str, float | None]:
    numbers = (interval.value, interval.low, interval.high) if interval else (None,) * 3
    return dict(zip((name, f"{name}_low", f"{name}_high"), numbers, strict=True))


def _cell(value: Any) -> str | Digits | None:
    if isinstance(value, int | _InFull):
        return Digits(value_text(value))
    if isinstance(value, float):
        return Digits(f"{value:.6g}") if math.isfinite(value) else None
    return value
