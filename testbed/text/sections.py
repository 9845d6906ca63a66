"""A small file of several tables, each under its own titles, as instruments export them."""

import itertools
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from testbed.arrays import Reals
from testbed.errors import InputError
from testbed.text.decoding import MAX_TEXT_BYTES, decode, read_bounded, shown
from testbed.text.quantities import plain_spelling
from testbed.text.rows import (
    MAX_LINE_LETTERS,
    Line,
    cells_of,
    is_blank,
    is_number,
    tidied,
)
from testbed.text.tables import blocks_of

MAX_SECTIONS = 200
_UNIT = re.compile(r"(?i)[kmg]?hz|dbc?(/hz)?")
_NUMBER = re.compile(
    r"[\s,;|\"(]*(?:[-+]?[.,]?\d[\d.,' ]*(?:[,;|\t\"]|e[-+]?\d|[kmg]?hz|$)|#[A-Z/0]+[!?]|#N/A)",
    re.I,
)
_UNIT = re.compile(r"(?i)[kmg]?hz|dbc?(/hz)?")
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d.]*(?:e[-+]?\d+)?", re.I)


@dataclass(frozen=True)
class TitledRows:
    """Successive `rows`, and the `titles` and comments since the rows before them."""

    path: str | Path
    titles: list[Line]
    rows: list[Line]

    def read(self) -> tuple[Reals, tuple[str, ...]]:
        """Return the numbers, shape (rows, columns), and the headings. No heading scales them."""
        titles = [line for line in self.titles if line[1].strip()][-10:]
        for number, text in self.rows:
            if len(text) > MAX_LINE_LETTERS:
                raise InputError(
                    f"{self.path}, line {number} is longer than the limit of {MAX_LINE_LETTERS} "
                    "characters, and is not a list of points; a table has one short row a line"
                )
        blocks = list(blocks_of(self.path, tidied(iter(titles + self.rows)), in_hz=False))
        values = np.concatenate([block.values for block in blocks])
        if np.iscomplexobj(values) or not np.isfinite(values).all():
            raise InputError(
                f"{self.path} holds complex, infinite or NaN values; it needs plain numbers"
            )
        return values, blocks[0].header


def sections_of(path: str | Path) -> list[TitledRows]:
    """Cut a file wherever anything but a row of numbers stands between two such rows."""
    texts = decode(read_bounded(path, MAX_TEXT_BYTES), path).split("\n")
    lines = _upright([(number, plain_spelling(text)) for number, text in enumerate(texts, 1)])
    has_numbers = [not is_blank(text) and len(_NUMBER.findall(text[:300])) > 1 for _, text in lines]
    is_row = [_begins_a_row(text) for _, text in lines]
    # A first column of notes or dates is told from titles by being in every row.
    if sum(is_row) < min(2, sum(has_numbers)):
        is_row = has_numbers
    sections: list[TitledRows] = []
    titles: list[Line] = []
    for rows, group in itertools.groupby(zip(is_row, lines, strict=True), lambda pair: pair[0]):
        run = [line for _, line in group]
        if not rows:
            titles = [(number, text[:MAX_LINE_LETTERS]) for number, text in run]
        elif sections and not any(text.strip(" \t,;") for _, text in titles):
            sections[-1].rows.extend(run)
        else:
            sections.append(TitledRows(path, titles, run))
    if not sections:
        first = next((f"; line {n} is {shown(text)}" for n, text in lines if text.strip()), "")
        raise InputError(f"{path} holds no rows of numbers{first}")
    if len(sections) > MAX_SECTIONS:
        raise InputError(f"{path} holds more than the limit of {MAX_SECTIONS} tables")
    return sections


def _begins_a_row(text: str) -> bool:
    """Tell "100 Hz, -60" and a damaged "100,-6O" from a title such as "10 MHz OCXO"."""
    if is_blank(text):
        return False
    cell = re.split(r"[,;|\t]", text.strip(' \t,;|"('), maxsplit=1)[0]
    words = cell.replace('"', "").split()[:4]
    is_numeric = all(is_number(word) or _UNIT.fullmatch(word) for word in words)
    return cell.startswith("#") or bool(words and is_number(words[0]) and is_numeric)


def _upright(lines: list[Line]) -> list[Line]:
    """Give a line to each point of a curve that lies along one line, or along a few."""
    filled = (line for line in lines if not is_blank(line[1]))
    wide = list(
        itertools.islice((one for one in filled if len(_NUMBER.findall(one[1][:300])) > 1), 9)
    )
    if not 0 < len(wide) < 9:
        return lines
    separator = next((mark for mark in ";\t|," if mark in wide[0][1].strip()), " ")
    rows = [cells_of(text, separator) for _, text in wide]
    signs = ["".join("+-"[cell[0] == "-"] for cell in filter(is_number, row)) for row in rows]
    first, half = rows[0], len(rows[0]) // 2
    if half > 1 and signs == ["+-" * half] and not len(first) % 2:
        rows = [first[::2], first[1::2]]
    elif half > 1 and signs == ["+" * half + "-" * half] and not len(first) % 2:
        rows = [first[:half], first[half:]]
    elif "-" in signs[0] or set("".join(signs[1:])) != {"-"} or len(set(map(len, rows))) > 1:
        return lines
    number, mark = wide[0][0], "\t" if separator == " " else separator
    points = [(number, mark.join(point)) for point in zip(*rows, strict=True)]
    return [line for line in lines if line[0] < number] + points
