"""Numbers, axes and labels as a reader wants them. All of it is plain text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from analysis.scoring.intervals import Interval, rounded_up
from testbed.text.wording import hertz
from testbed.waveform.payload import PAYLOAD

_UNITS = {"db": "dB", "dbm": "dBm", "hz": "Hz", "ppm": "ppm"}
_WORDS = {"snr": "SNR", "tx": "transmit", "rx": "receive", "fm": "FM", "pm": "PM", "ptrs": "PT-RS"}
_MODULATIONS = {"bpsk": "BPSK", "qpsk": "QPSK", "8psk": "8PSK"} | {
    f"{m}qam": f"{m}-QAM" for m in (16, 64, 256, 1024)
}
MINUS = "\N{MINUS SIGN}"
DASH = "\N{EN DASH}"


def capitalised(text: str) -> str:
    """Return `text` with its first letter in upper case, and the rest as it is."""
    return text[:1].upper() + text[1:]


def number(value: float | None, spec: str = ".1f", unit: str = "") -> str:
    """Return a number with a true minus sign, or a dash for what is unknown."""
    if value is None or not math.isfinite(value):
        return DASH
    return f"{value:z{spec}} {unit}".strip().replace("-", MINUS)


def rate(value: float, figures: int = 2) -> str:
    """Return an error rate, rounded.

    >>> rate(0.000996), rate(0), rate(0.25)
    ('1.0e-3', '0', '0.25')
    """
    if value == 0 or not math.isfinite(value):
        return number(value, "g")
    digits, exponent = f"{value:.{figures - 1}e}".split("e")
    return f"{value:.{figures}f}" if int(exponent) >= -1 else f"{digits}e{int(exponent)}"


def bound(value: float) -> str:
    """Return an upper bound on a rate, rounded up so that it still is one.

    >>> bound(1.21e-5), bound(1.2e-5)
    ('1.3e-5', '1.2e-5')
    """
    return rate(rounded_up(value))


def with_interval(interval: Interval | None, quantity: str = "raw_ber") -> tuple[str, str]:
    """Return a value and its interval, with a further figure if that is narrow.

    No errors give an upper bound instead.
    """
    if interval is None:
        return DASH, ""
    numbers = interval.value, interval.low, interval.high
    width = interval.high - interval.low
    if not quantity.endswith("ber"):
        spec = ".2f" if quantity == "ratio" or width < 0.3 else ".1f"
        value, low, high = (number(x, spec) for x in numbers)
    elif interval.value == 0:
        return f"< {bound(interval.high)}", "no errors"
    else:
        value, low, high = (rate(x, 3 if width < 0.2 * interval.value else 2) for x in numbers)
    return value, "no interval" if DASH in (low, high) else f"{low} to {high}"


def frequency(value_hz: float, figures: int = 3) -> str:
    """Return a measured frequency, rounded."""
    return hertz(value_hz, figures=figures).replace("-", MINUS)


def is_number(value: Any) -> bool:
    """Say whether an axis's value is a number."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def axis_words(axis: str) -> tuple[str, str]:
    """Return an axis's name and unit.

    >>> axis_words("tx_gain_db"), axis_words("modulation")
    (('transmit gain', 'dB'), ('modulation', ''))
    """
    *words, last = axis.split("_")
    if not words or last not in _UNITS:
        words, last = [*words, last], ""
    return " ".join(_WORDS.get(word, word) for word in words), _UNITS.get(last, "")


def axis_value(axis: str, value: Any) -> str:
    """Return a value with its unit."""
    unit = axis_words(axis)[1]
    if is_number(value):
        return hertz(value) if unit == "Hz" else number(value, ".10g", unit)
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    return _MODULATIONS.get(str(value), str(value)) if axis == "modulation" else str(value)


def label(values: Mapping[str, Any]) -> str:
    """Name a point.

    >>> label({"modulation": "16qam", "carrier_hz": 2.4e9})
    '16-QAM, carrier 2.4 GHz'
    """
    parts = []
    for axis, value in values.items():
        text = axis_value(axis, value)
        parts.append(text if axis in ("modulation", "manual") else f"{axis_words(axis)[0]} {text}")
    return ", ".join(parts)


def artifice(impairments: Sequence[str]) -> str:
    """Sum up the recordings' own labels in a few words; nothing for plain real captures."""
    kinds = {_kind(sentence) for sentence in impairments}
    return capitalised(", ".join(kind for kind in (*_KINDS.values(), _OTHER) if kind in kinds))


def stamp(impairments: Sequence[str], scored_against: Iterable[str]) -> str:
    """Return what every figure says above itself: any `artifice`, and a payload that is unknown."""
    others = " or ".join(sorted(set(scored_against) - {PAYLOAD}))
    return ". ".join(filter(None, [artifice(impairments), others and f"Scored against {others}"]))


def subject(impairments: Sequence[str]) -> str:
    """Return what was measured, so that no sentence passes a simulation off as a bench."""
    kinds = {_kind(sentence) for sentence in impairments}
    if simulated := sorted(kinds & {"simulated radio", "simulated link"}):
        return f"the {simulated[-1]}"
    return "the emulated bench" if kinds & {"emulated radio", "emulated generator"} else "the bench"


_KINDS = {
    "simulated radio": "simulated radio",
    "simulated link": "simulated link",
    "is an emulated": "emulated radio",
    "emulated signal generator": "emulated generator",
    "phase noise injected": "injected phase noise",
    "signal generator with noise": "noise-modulated generator",
    "signal generator with no mod": "external generator",
}
_OTHER = "impairment added on purpose"


def _kind(sentence: str) -> str:
    return next((kind for words, kind in _KINDS.items() if words in sentence.lower()), _OTHER)
