"""The files that `testbed process --out` leaves, and CSV that is safe in a spreadsheet."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from analysis.storage import replace_whole
from testbed.errors import InputError

FORMAT_VERSION = 1
_TABLE, _DETAILS = "results.csv", "results.json"
_OF_CAPTURE = ("path", "waveform", "n", "lost_frames", "snr_db", "sfo_ppm")


def spreadsheet_text(text: str) -> str:
    """Return `text` behind an apostrophe if a spreadsheet would take it for a formula.

    >>> spreadsheet_text("=1+1"), spreadsheet_text("a=b")
    ("'=1+1", 'a=b')
    """
    formula = text.lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if formula else text


def finite(value: Any) -> Any:
    """Return nested lists and dicts with None for every number that strict JSON lacks."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def check_destination(folder: Path) -> None:
    """Refuse a folder in which earlier results would be lost."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    for name in (_TABLE, _DETAILS):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists. Move it, or give --out another folder.")


def save_summaries(folder: Path, summaries: Sequence[dict[str, Any]]) -> Path:
    """Write the captures' summaries in full, and as a table whose path is returned."""
    check_destination(folder)
    folder.mkdir(parents=True, exist_ok=True)
    summaries = finite(list(summaries))
    rows = [row for summary in summaries for row in _rows(summary)]
    table = io.StringIO()
    writer = csv.DictWriter(table, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows(rows)
    details = json.dumps({"format_version": FORMAT_VERSION, "captures": summaries}, indent=1)
    for name, text in ((_DETAILS, details), (_TABLE, table.getvalue())):
        replace_whole(folder / name, text.encode("utf-8", "backslashreplace"))
    return folder / _TABLE


def _rows(summary: dict[str, Any]) -> Iterable[dict[str, Any]]:
    """Yield a row for each estimator, or one that gives the error."""
    for name, numbers in (summary["estimators"] or {"": {}}).items():
        row = {key: summary.get(key) for key in _OF_CAPTURE}
        row |= {"frames": len(summary["frames"]), "estimator": name}
        row["unscored_frames"] = len(summary.get("unscored_frames", ()))
        for key, value in numbers.items():
            if stem := key.endswith("_interval") and key.removesuffix("_interval"):
                row[f"{stem}_low"], row[f"{stem}_high"] = value or (None, None)
            else:
                row[key] = value
        row |= {key: " ".join(summary.get(key, ())) for key in ("impairments", "warnings")}
        row["error"] = summary["error"]
        yield {k: spreadsheet_text(v) if isinstance(v, str) else v for k, v in row.items()}
