"""Results as strict JSON, and as CSV that is safe in a spreadsheet."""

import csv
import io
import math
from collections.abc import Sequence
from typing import Any

Row = dict[str, Any]


class Digits(str):
    """A number that is already written out, whose minus sign starts no formula."""


def spreadsheet_text(text: str) -> str:
    """Return `text` behind an apostrophe if a spreadsheet would take it for a formula.

    >>> spreadsheet_text("=1+1"), spreadsheet_text("a=b")
    ("'=1+1", 'a=b')
    """
    formula = text.lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if formula and not isinstance(text, Digits) else text


def finite(value: Any) -> Any:
    """Return nested lists and dicts with None for every number that strict JSON lacks."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def csv_bytes(rows: Sequence[Row]) -> bytes:
    """Return rows as CSV, with a column for every key of any."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    for row in finite(rows):
        writer.writerow(
            {k: spreadsheet_text(v) if isinstance(v, str) else v for k, v in row.items()}
        )
    return text.getvalue().encode("utf-8", "backslashreplace")


def flattened(numbers: Row) -> Row:
    """Return `numbers` with each `..._interval` or `..._range` as its `_low` and `_high`."""
    row = {}
    for key, value in numbers.items():
        if stem := key.endswith(("_interval", "_range")) and key.removesuffix("_interval"):
            row[f"{stem}_low"], row[f"{stem}_high"] = value or (None, None)
        else:
            row[key] = value
    return row
