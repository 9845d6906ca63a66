"""Numbers as people type them: "2.4 GHz", "7.68M", "7,68 MS/s", "-10 dB"."""

import math
import numbers
import re
import unicodedata
from decimal import Decimal

from testbed.errors import InputError
from testbed.text.decoding import shown

_NUMBER = re.compile(r"([-+]?) ?([\d.,][\d.,_' ]*?)(?:[eE]([-+]?\d{1,4}))? *([^\d.,\s][^\d.,]*)?")
_SPELLINGS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u03bc": "u"})

# Each unit in lower case: the name that a key in that unit ends with, and its power of ten.
_MULTIPLES = {"": 0, "k": 3, "m": 6, "g": 9}
_UNITS: dict[str, tuple[str | None, int]] = {
    **{prefix: (None, power) for prefix, power in _MULTIPLES.items()},
    **{
        prefix + unit: ("hz", power)
        for prefix, power in _MULTIPLES.items()
        for unit in ("hz", "s/s", "sa/s", "sps")
    },
    **dict.fromkeys(("db", "dbc", "dbfs", "dbc/hz"), ("db", 0)),
    **{"s": ("s", 0), "ms": ("s", -3), "us": ("s", -6), "ns": ("s", -9)},
    **{"dbm": ("dbm", 0), "ppm": ("ppm", 0), "ppb": ("ppm", -3)},
    **{"deg": ("deg", 0), "\u00b0": ("deg", 0), "rad": ("rad", 0), "samples": ("samples", 0)},
}
_KEY_ENDINGS = {"_dbc_hz": "db", "_dbc": "db", "_dbfs": "db"} | {
    f"_{kind}": kind for kind, _ in _UNITS.values() if kind
}


def parse_quantity(value: object, key: str | None = None) -> float:
    """Return a finite number in its base unit. If `key` ends in a unit, others are refused.

    >>> parse_quantity("2.4 GHz"), parse_quantity("7,68M"), parse_quantity(20)
    (2400000000.0, 7680000.0, 20.0)
    """
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise InputError(f"{shown(value)} is not a number")
    try:
        result = _parse(value, key) if isinstance(value, str) else float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise InputError(f"{shown(value)} is not a finite number")
    return result


def plain_spelling(text: str) -> str:
    """Replace typographic minus signs, spaces and digits by their ASCII forms."""
    if text.isascii():
        return text
    # NFKC would turn ten with a raised six into 106.
    kept = "".join("?" if unicodedata.category(letter) == "No" else letter for letter in text)
    return unicodedata.normalize("NFKC", kept).translate(_SPELLINGS)


def _parse(text: str, key: str | None) -> float:
    found = _NUMBER.fullmatch(plain_spelling(text).strip()) if len(text) < 100 else None
    unit = (found[4] or "") if found else ""
    if not found or unit.lower() not in _UNITS:
        raise InputError(f"{shown(text)} is not a number; write it like 7680000, 7.68e6 or 7.68M")
    if unit in ("m", "mHz", "MS", "Ms"):
        raise InputError(
            f"{shown(text)} could mean milli or mega; write M or MHz for mega, or a plain number"
        )
    kind, power = _UNITS[unit.lower()]
    name = f"_{key}".lower()
    wanted = next((kind for end, kind in _KEY_ENDINGS.items() if name.endswith(end)), None)
    if kind and wanted and kind != wanted:
        raise InputError(f"{shown(text)} is in {unit}, which is not the unit of {key}")
    return float(Decimal(f"{found[1]}{_digits(found[2], text)}e{int(found[3] or 0) + power}"))


def _digits(digits: str, text: str) -> str:
    """Return `digits` with a decimal point and no thousands separators."""
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        raise InputError(
            f"{shown(text)} is ambiguous; write {digits.replace(',', '')} or "
            f"{digits.replace(',', '.')}"
        )
    if re.fullmatch(r"\d+(_\d+)*([.,]\d*)?|[.,]\d+", digits):
        return digits.replace("_", "").replace(",", ".")
    if found := re.fullmatch(
        r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", digits
    ):
        return f"{found[1].replace(found[2], '')}.{found[3] or 0}"
    raise InputError(f"{shown(text)} is not a number; check its points and commas")
