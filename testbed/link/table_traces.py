"""The curves in an export of phase noise, and which of them is the oscillator's."""

import itertools
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from testbed.arrays import Reals
from testbed.errors import InputError
from testbed.text import shown
from testbed.text.rows import is_blank
from testbed.text.sections import TitledRows, sections_of
from testbed.text.wording import counted

_OFFSET = re.compile(r"(?i)offs|freq|^f\b|^f_|^[(\[]?[kmg]?hz")
_LEVEL = re.compile(r"(?i)db|noise|rad|hz\S*/")
_TOTAL = re.compile(r"(?i)total|overall|combined|composite|\bsum\b")
_NOT_THE_CURVE = re.compile(
    r"(?i)floor|limit|mask|\bspec\b|spur|uncert|sigma|error|gain|measured$|\bam\b|amplitude noise"
)
_SUMMARY = re.compile(r"(?i)spur(?!\w* (?:removal|omi|supp))|spot|marker|integr|jitter|residual")
_SUMMARY_ROWS = 16


@dataclass(frozen=True)
class Trace:
    """One curve as it is written, with the headings of its two columns and the titles above."""

    offsets: Reals
    levels: Reals
    offset_heading: str
    heading: str
    titles: tuple[str, ...]  # From the top of the file.
    has_units: bool  # Whether the offsets carried their units, and so are in Hz.

    @property
    def name(self) -> str:
        """What the file calls it, if anything."""
        text = "\n".join(self.titles)
        found = re.findall(r"(?im)^\W*(trace)\W*(\d+)", text)[-1:]
        kind = re.findall(r"(?im)^\W*trace result\W*(\w+)", text)[-1:]
        return " ".join([*(" ".join(pair) for pair in found), *kind]) or self.heading


def traces_in(path: str | Path) -> tuple[list[Trace], list[str]]:
    """Return a file's curves, and say which other tables it holds."""
    sections = _joined(sections_of(path))
    longest = max(len(section.rows) for section in sections)
    traces, others = [], []
    titles: tuple[str, ...] = ()
    for section in sections:
        titles = (*titles, *(text.replace('"', "") for _, text in section.titles if text.strip()))[
            -500:
        ]
        kind = _SUMMARY.search(" ".join(text for _, text in section.titles[-3:]))
        count = len(section.rows)
        is_spurs = kind and kind[0].lower() == "spur" and not re.search("(?i)/hz", titles[-1])
        is_short = count < longest and (kind or 4 * count < min(longest, 4 * _SUMMARY_ROWS))
        if len(sections) > 1 and (is_short or is_spurs):
            what = counted(count, "spur") if is_spurs else f"a table of {counted(count, 'row')}"
            others.append(f"{what} at line {section.rows[0][0]}")
        else:
            traces += _columns(section, titles)
    if not traces:
        raise InputError(f"{path} holds only spurs; it needs offsets in Hz and L(f) in dBc/Hz.")
    return traces, others


def _first_number(text: str) -> float:
    found = re.search(r"(?i)([-+]?\d+(?:\.\d*)?(?:e[-+]?\d{1,2})?) ?([kmg]?)", text[:100])
    return float(found[1]) * 1e3 ** " kmg".index(found[2].lower() or " ") if found else np.nan


def _joined(sections: list[TitledRows]) -> list[TitledRows]:
    """Join the parts of one curve that comments divide. Anything else between them is damage."""
    joined = sections[:1]
    for section in sections[1:]:
        before = joined[-1]
        first, last, next_one = (
            _first_number(row[1]) for row in (before.rows[0], before.rows[-1], section.rows[0])
        )
        goes_on = next_one <= last if last < first else next_one >= last
        goes_on &= next_one != first
        words = [line for line in section.titles if not is_blank(line[1])]
        known = [text for _, text in before.titles]
        if not goes_on or _SUMMARY.search(" ".join(text for _, text in words)):
            joined.append(section)
        elif strange := [line for line in words if line[1] not in known]:
            raise InputError(
                f"{section.path}, line {strange[0][0]}: {shown(strange[0][1])} interrupts the "
                "table; mend or delete the line"
            )
        else:
            joined[-1] = replace(before, rows=before.rows + section.rows)
    return joined


def _columns(section: TitledRows, titles: tuple[str, ...]) -> list[Trace]:
    """Return a curve for each column of levels, against the column of offsets before it."""
    values, header = section.read()
    count, width = values.shape
    stated = re.fullmatch(r"(?i)\W*values\W+(\d{1,9})\W*", titles[-1] if titles else "")
    if stated and int(stated[1]) != count:
        raise InputError(
            f"{section.path} announces {stated[1]} values, and {count} follow; export it again."
        )
    if width < 2:
        raise InputError(
            f"{section.path} has one column; it needs offsets in Hz and L(f) in dBc/Hz."
        )
    header = header or ("",) * width
    is_index = (
        width > 2 and count > 1 and values[0, 0] in (0, 1) and np.all(np.diff(values[:, 0]) == 1)
    )
    places = list(range(int(bool(is_index and values[:, 1].min() >= 0)), width))
    axes = [n for n in places if _OFFSET.search(header[n]) and not _LEVEL.search(header[n])]
    axes = [n for n in axes if values[:, n].max() > 0] or places[:1]
    levels = [n for n in places if n not in axes]
    levels = [n for n in levels if values[:, n].min() < -10 or _LEVEL.search(header[n])] or levels[
        :1
    ]
    has_units = any(re.search(r"(?i)\d ?[kmg]?hz|\d[kMG]\b", text) for _, text in section.rows)
    traces = []
    for level in levels:
        axis = max((n for n in axes if n < level), default=axes[0])
        for rows in _sweeps(values[:, axis]):
            parts = values[rows, axis], values[rows, level], header[axis], header[level]
            traces.append(Trace(*parts, titles, has_units))
    if not traces:
        raise InputError(f"{section.path} has no column of levels; it needs L(f) in dBc/Hz.")
    return traces


def _sweeps(offsets: Reals) -> list[slice]:
    """Cut a column where it starts over, as when traces follow one another with no title."""
    edges = [*np.flatnonzero(offsets == offsets[0]).tolist(), len(offsets)]
    sweeps = [slice(*pair) for pair in itertools.pairwise(edges)]
    return sweeps if np.diff(edges).min() > 2 else [slice(None)]


def chosen_trace(path: str | Path, traces: list[Trace], wanted: str | int | None) -> int:
    """Return the place of the curve that the user names or counts from 1, or of the plain one."""
    names = [trace.name for trace in traces]
    places = list(range(len(traces)))
    if wanted is not None:
        word = str(wanted).strip().lower()
        found = [n for n in places if word == str(n + 1)]
        found = found or [n for n in places if word == names[n].lower()]
        found = found or [n for n in places if word in names[n].lower()]
    else:
        found = [n for n in places if not _NOT_THE_CURVE.search(names[n])] or places
        found = [n for n in found if _TOTAL.search(names[n])] or found
        found = _highest([traces[n] for n in found], found) if len(found) > 1 else found
    if len(found) == 1:
        return found[0]
    listed = "; ".join(f"{n + 1}, {_listed(traces[n])}" for n in places[:12])
    fault = "holds several curves" if wanted is None else f"has no single curve {shown(wanted)}"
    raise InputError(
        f"{path} {fault}: {listed}{'; ...' * (len(places) > 12)}. Choose one, as in "
        f"{path}:trace={(found or places)[0] + 1}"
    )


def _highest(traces: list[Trace], places: list[int]) -> list[int]:
    """Of columns, return the one that is the sum of the others, or that is first and above them."""
    first = traces[0]
    if any(not np.array_equal(trace.offsets, first.offsets) for trace in traces):
        return places
    levels = np.array([trace.levels for trace in traces])
    if np.all(levels == levels[0]):
        return places[:1]
    if any(not np.shares_memory(t.offsets, first.offsets) for t in traces) or levels.max() > 200:
        return places
    top, powers = int(np.argmax(levels.sum(axis=1))), 10 ** (np.maximum(levels, -400) / 10)
    rest_db = 10 * np.log10(np.delete(powers, top, axis=0).sum(axis=0))
    is_sum = len(traces) > 2 and np.abs(rest_db - levels[top]).max() < 0.3
    is_first = not top and np.all(levels[0] >= levels - 0.3)
    return [places[top]] if is_sum or is_first else places


def _listed(trace: Trace) -> str:
    """Name a curve for a list: what it is called, and its level in the middle."""
    middle = len(trace.offsets) // 2
    level = f"{trace.levels[middle]:.4g} at {trace.offsets[middle]:.4g}"
    return f"{shown(trace.name, 40)} ({level})" if trace.name else level
