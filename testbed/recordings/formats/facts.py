"""The sample rate and the carrier, from named numbers that stand beside the samples."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from testbed.recordings.formats.request import Request, quoted_names

# Keysight's 89600 has XDelta and InputCenter; Rohde & Schwarz has Ch1_Clock_Hz.
_RATE = re.compile(r"(fs|(samp(le|ling)?)?rate|samplingfrequency|ch\d+clock)(hz)?")
_PERIOD = re.compile(r"xdelta\d*")
_CARRIER = re.compile(
    r"(ch\d+)?(fc|carrier(freq(uency)?)?|(c|cent(er|re))freq(uency)?|inputcenter\d*)(hz)?"
)
_DOMAIN = re.compile(r"xdomain\d*")
_SPECTRUM = 1

Facts = Mapping[str, Callable[[], float]]
"""Each number's name, such as capture.fs, and how to read it."""


def stated(request: Request, facts: Facts, name: str) -> dict[str, Any]:
    """Return what the facts say of the array called `name`, as a `Recording`'s fields."""
    if (found := _nearest(request, facts, name, _DOMAIN)) and found[1] == _SPECTRUM:
        raise request.refusal(
            f"it holds a spectrum ({found[0]} is 1), and not samples; save a recording or the "
            "Main Time trace"
        )
    # A variable's name is weaker evidence than a header's field, so --rate comes first.
    rate_hz = request.rate_hz or _hertz(
        request, _nearest(request, facts, name, _RATE), "sample rate"
    )
    if not rate_hz and (found := _nearest(request, facts, name, _PERIOD)):
        rate_hz = request.stated_rate(reciprocal(found[1]))
    carrier = _nearest(request, facts, name, _CARRIER)
    return {
        "sample_rate_hz": rate_hz,
        "carrier_hz": _hertz(request, carrier, "carrier") if carrier and carrier[1] else None,
    }


def reciprocal(period_s: float) -> float:
    """Return the rate of a sample period, without the error of its last digit.

    >>> reciprocal(1 / 30.72e6)
    30720000.0
    """
    return float(f"{1 / period_s:.12g}") if period_s else 0.0


def _nearest(
    request: Request, facts: Facts, name: str, pattern: re.Pattern[str]
) -> tuple[str, float] | None:
    """Return such a fact from the array itself, its struct or group, or else those around it."""
    path = re.split(r"[./]", name)
    if "{" in path[-1]:
        path[-1] = path[-1].partition("{")[0]
    found = {}
    for key in facts:
        *scope, last = re.split(r"[./]", key)
        shared = next(
            (n for n, (a, b) in enumerate(zip(scope, path, strict=False)) if a != b),
            min(len(scope), len(path)),
        )
        is_near = shared == len(scope) or shared >= max(len(path) - 1, 1)
        if is_near and pattern.fullmatch(re.sub(r"[\W_]", "", last.lower())):
            same_channel = re.findall(r"\d+", last)[:1] == re.findall(r"\d+", path[-1])[:1]
            found[key] = (shared, shared == len(scope), same_channel)
    values = {key: facts[key]() for key, rank in found.items() if rank == max(found.values())}
    if len(set(values.values())) > 1:
        request.warn(f"{quoted_names(list(values))} disagree, so none of them is taken")
        return None
    return next(iter(values.items()), None)


def _hertz(request: Request, found: tuple[str, float] | None, meaning: str) -> float | None:
    if found and not 1e4 <= found[1] <= 1e12:
        request.warn(f"{found[0]} is {found[1]:g}, which is not taken as the {meaning} in Hz")
        return None
    return found[1] if found else None
