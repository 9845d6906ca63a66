"""L(f) from a file, as analysers, PLL design tools and data sheets give it.

With S_phi the one-sided density of the phase, and S_nu that of the frequency,
L(f) = S_phi / 2 = S_nu / (2 f^2). The phase has a variance of twice the integral of L(f).
"""

import logging
import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from testbed.arrays import Reals
from testbed.errors import InputError, blaming
from testbed.link.oscillators import Tabulated
from testbed.link.table_traces import Trace, chosen_trace, traces_in
from testbed.text import Quantity, Settings, parse_quantity, shown, validate
from testbed.text.tables import hertz_in
from testbed.text.wording import hertz, listed, printable

LOGGER = logging.getLogger(__name__)

_HALF_DB = 10 * math.log10(2)
_REPEAT_DB = 6  # Two readings at one offset, as where segments meet, differ by no more.
_HAS_VALUE = re.compile(r"[,;:=\t]\s*[-+]?\d")
_CARRIER = re.compile(
    r"(?i)\W*(?:(?:carrier|center|centre|signal) freq\w*|carrier) *(?:[(\[](?P<a>\w+)[)\]])?"
    r"[\s,;:=]+(?P<n>\+?[\d.]+(?:e[-+]?\d+)?)[\s,;]*(?P<b>\w*)"
)
_LEVEL_UNIT = re.compile(
    r"(?i)db[cm]|rad\w*\W?2?\W*(/|per|_).{0,6}hz|hz\W?2?\W*/.{0,6}hz|\bs[_ ]?(phi|φ|y)"
)


class TableChoices(Settings):
    """What a file of L(f) may leave open."""

    trace: str | int | None = None
    unit: str | None = None
    carrier_hz: Quantity | None = None
    carrier_dbm: Quantity | None = None
    rbw_hz: Quantity | None = None


def read_oscillator_table(path: str | Path, **choices: Any) -> Tabulated:
    """Read L(f) from a table of offsets and levels, and log in one line what was understood.

    Args:
        path: The file.
        choices: `trace`, a curve's name or its number from 1; `unit`, that of the offsets;
            `carrier_hz`, for absolute frequencies; `carrier_dbm` and `rbw_hz`, for levels in dBm.
    """
    given = validate(TableChoices, choices, path)
    traces, others = traces_in(path)
    number = chosen_trace(path, traces, given.trace)
    trace, notes = traces[number], []
    if len(traces) > 1:
        notes.append(
            f"curve {number + 1} of {len(traces)}" + f", {shown(trace.name, 40)}" * bool(trace.name)
        )
        if given.trace is None:
            others[:0] = [
                shown(t.name, 30) if t.name else "another curve" for t in traces if t is not trace
            ][:8]
    offsets_hz = _offsets_hz(path, trace, given, notes)
    kept = offsets_hz > 0
    if not kept.any():
        raise InputError(f"{path} has no offset above 0; it needs offsets in Hz, then L(f).")
    if offsets_hz.min() < 0:
        notes.append("the upper sideband")
    elif not kept.all():
        others.append("the row at 0 Hz")
    with blaming(path), np.errstate(all="ignore"):
        levels = _levels_dbc_hz(path, trace, offsets_hz[kept], trace.levels[kept], given, notes)
        table = Tabulated(*_merged(offsets_hz[kept], levels, notes))
        _check_possible(table)
    if others:
        notes.append(f"passed over: {listed(others)}")
    line = f"{Path(path).name}: {_summary(table)}" + "".join(f"; {note}" for note in notes)
    LOGGER.log(logging.WARNING if notes else logging.INFO, "%s.", printable(line))
    return table


def _offsets_hz(path: str | Path, trace: Trace, given: TableChoices, notes: list[str]) -> Reals:
    offsets_hz = trace.offsets * _unit_hz(path, trace, given)
    low, high = float(offsets_hz.min()), float(offsets_hz.max())
    stated_hz = _stated_carrier_hz(trace)
    steps = np.diff(np.unique(offsets_hz))
    is_absolute = len(steps) and low >= 1e6 and (high < 1.5 * low or steps[0] < 1e-3 * low)
    carrier_hz = given.carrier_hz
    if carrier_hz is None and is_absolute:
        if not (stated_hz and 0.99 * low <= stated_hz <= high):
            raise InputError(
                f"{path} runs from {hertz(low)} to {hertz(high)}: those are frequencies, not "
                f"offsets. Give the carrier's, as in {path}:carrier_hz="
                f"{_likely_carrier_hz(offsets_hz, trace.levels):.12g}{_dbm_choices(trace, given)}"
            )
        carrier_hz = stated_hz
    if carrier_hz:
        notes.append(f"offsets from a carrier of {hertz(carrier_hz)}")
    return offsets_hz - (carrier_hz or 0)


def _likely_carrier_hz(frequencies_hz: Reals, levels: Reals) -> float:
    """Return the peak of a sweep across the carrier, or else a round number just below it."""
    low, peak = float(frequencies_hz.min()), float(frequencies_hz[np.argmax(levels)])
    if levels.max() > levels[np.argmin(frequencies_hz)] + 20:
        return peak
    step = 10.0 ** math.floor(math.log10(np.ptp(frequencies_hz)) - 1)
    return math.floor(low / step) * step


def _unit_hz(path: str | Path, trace: Trace, given: TableChoices) -> float:
    """Return the offsets' unit: the user's, the cells' own, the heading's, or that in a title."""
    if given.unit is not None:
        if not re.fullmatch(r"[kKMG]?[Hh]z", given.unit):
            raise InputError(f"{path}: unit is Hz, kHz, MHz or GHz, not {shown(given.unit)}.")
        return parse_quantity(f"1 {given.unit}")
    if trace.has_units:
        return 1.0
    if unit_hz := hertz_in(trace.offset_heading):
        return unit_hz
    # A title that gives a value, as "Center Freq (MHz), 2400" does, is not about the offsets.
    about = [
        t
        for t in trace.titles
        if not (_HAS_VALUE.search(t) or re.search("(?i)carrier|cent(er|re)", t))
    ]
    named = [t for t in about if re.match(r"(?i)\W*x\W*(axis\W*)?unit", t)][-1:]
    units = {hertz_in(title) for title in named or about} - {None}
    if len(units) > 1:
        raise InputError(
            f"{path} names several units of frequency. Give that of its offsets, as in "
            f"{path}:unit=kHz"
        )
    return units.pop() or 1.0 if units else 1.0


def _stated_carrier_hz(trace: Trace) -> float | None:
    """Return the number in the last title such as "Carrier Frequency (Hz),2.4e9"."""
    for found in filter(None, map(_CARRIER.match, reversed(trace.titles))):
        with suppress(InputError):
            return parse_quantity(f"{found['n']} {found['a'] or found['b']}")
    return None


def _level_unit(trace: Trace) -> str:
    """Return the text that gives the levels' unit: their heading, or else the nearest title."""
    titles = [t for t in reversed(trace.titles) if not _HAS_VALUE.search(t)]
    return next(
        (text for text in (trace.heading, *titles) if _LEVEL_UNIT.search(text)), trace.heading
    )


def _dbm_choices(trace: Trace, given: TableChoices) -> str:
    """Return the choices, with examples, that levels in dBm still need."""
    unit = _level_unit(trace)
    if not re.search("(?i)dbm", unit) or re.search("(?i)dbc", unit):
        return ""
    lacks_rbw = given.rbw_hz is None and not re.search(r"(?i)dbm\W?hz", unit)
    return ":carrier_dbm=0" * (given.carrier_dbm is None) + ":rbw_hz=1" * lacks_rbw


def _levels_dbc_hz(
    path: str | Path,
    trace: Trace,
    offsets_hz: Reals,
    levels: Reals,
    given: TableChoices,
    notes: list[str],
) -> Reals:
    if lacking := _dbm_choices(trace, given):
        so_far = "".join(f":{k}={v}" for k, v in given.model_dump(exclude_none=True).items())
        raise InputError(
            "its levels are in dBm, and L(f) is relative to the carrier, in 1 Hz. Give the "
            f"carrier's power and the analyser's noise bandwidth, as in {path}{so_far}{lacking}"
        )
    if given.rbw_hz is not None and given.rbw_hz <= 0:
        raise InputError("rbw_hz should be above 0.")
    if shift_db := (given.carrier_dbm or 0) + 10 * math.log10(given.rbw_hz or 1):
        notes.append(
            f"levels {abs(shift_db):.1f} dB {'lower' if shift_db > 0 else 'higher'} in dBc/Hz"
        )
    unit = _level_unit(trace).lower()
    is_frequency = "dbc" not in unit and re.search(r"hz\W?2?\W*/.{0,6}hz", unit)
    is_phase = re.search(r"\bdsb|double.side", unit) or (
        "dbc" not in unit and re.search(r"rad|\bs[_ ]?(phi|φ)", unit)
    )
    if re.search(r"\bs[_ ]?y\b", unit):
        raise InputError("it holds S_y, the density of fractional frequency; export L(f).")
    if not (is_frequency or is_phase):
        return levels - shift_db
    if "db" not in unit and levels.min() > 0:
        levels = (20 if re.search(r"sqrt|√|rt\W?hz", unit) else 10) * np.log10(levels)
    notes.append(
        f"converted from the one-sided density of {'frequency' if is_frequency else 'phase'}"
    )
    return levels - shift_db - _HALF_DB - 20 * np.log10(offsets_hz) * bool(is_frequency)


def _merged(offsets_hz: Reals, levels: Reals, notes: list[str]) -> tuple[tuple[float, ...], ...]:
    """Return the offsets and the levels, with the mean of readings that repeat an offset."""
    unique_hz, places, counts = np.unique(offsets_hz, return_inverse=True, return_counts=True)
    means = np.bincount(places, levels) / counts
    if counts.max() == 1 or not np.abs(levels - means[places]).max() <= _REPEAT_DB / 2:
        return tuple(offsets_hz), tuple(levels)
    notes.append("levels at a repeated offset are averaged")
    return tuple(unique_hz), tuple(means)


def phase_variance_rad2(table: Tabulated, low_hz: float, high_hz: float) -> float:
    """Return twice the integral of L(f) between two offsets. Each segment is a power law."""
    offsets_hz = np.unique(np.clip([low_hz, *table.offsets_hz, high_hz], low_hz, high_hz))
    areas = table.density(offsets_hz) * offsets_hz  # Each for a neper of offset.
    growth = np.diff(np.log(areas))
    means = np.divide(np.expm1(growth), growth, out=np.ones(len(growth)), where=growth != 0)
    return float(2 * np.sum(areas[:-1] * means * np.diff(np.log(offsets_hz))))


def _check_possible(table: Tabulated) -> None:
    levels, last_hz = np.array(table.levels_dbc_hz), table.offsets_hz[-1]
    end = f"{levels[-1]:.0f} dBc/Hz at {hertz(last_hz, figures=3)}"
    if last_hz > 1e11:
        fault = f"it runs to {end}. Check the offsets' unit"
    elif levels.max() < -210:
        fault = "all of it lies far below thermal noise. Check the levels' unit"
    elif levels[-1] > levels[0] + 40 and levels[0] > -210:
        fault = f"it rises from {levels[0]:.0f} to {end}. Check that the levels are L(f)"
    elif phase_variance_rad2(table, 1e6, max(last_hz, 2e6)) > 10:
        fault = (
            f"it ends at {end} and is flat from there, so over 3 rad of phase lie beyond 1 MHz, "
            "which leaves no carrier. Check both units, and that it reaches down to its floor"
        )
    else:
        return
    raise InputError(f"no oscillator has this L(f): {fault}.")


def _summary(table: Tabulated) -> str:
    low, high = table.offsets_hz[0], table.offsets_hz[-1]
    middle = math.sqrt(low * high)
    decade = 10.0 ** round(math.log10(middle))
    middle = decade if low <= decade <= high else low
    degrees = math.degrees(math.sqrt(phase_variance_rad2(table, low, high)))
    return (
        f"L(f) from {hertz(low, figures=3)} to {hertz(high, figures=3)}, "
        f"{float(table.spectrum_dbc_hz(middle)):.1f} dBc/Hz at {hertz(middle, figures=3)}, "
        f"{degrees:.3g} degrees rms"
    )
