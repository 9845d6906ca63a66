"""Tables of numbers, as spreadsheets, instruments and scripts save them."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Reals
from testbed.errors import InputError
from testbed.text.decoding import MAX_TEXT_BYTES, open_input, read_bounded, shown, text_stream
from testbed.text.quantities import parse_quantity, plain_spelling

MAX_LINE_LETTERS = 4096
_BLOCK_LINES = 20_000
_TITLE_LINES = 250
_COMMENTS = ("#", "%", "//", "!")

_REAL = r"(?:(?:\d[\d.,']*+(?: \d{3}(?!\d)[\d.,]*+)*+|[.,]\d++)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_COMPLEX = re.compile(rf"\(?(?:[-+]?{_REAL} *[-+] *)?[-+]?{_REAL}[ij]\)?", re.I)
_NUMBER = re.compile(rf"[-+]?{_REAL}(?: ?(?:[kmg]?hz|[kmg]|db|dbc|dbc/hz))?", re.I)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}

Line = tuple[int, str]


@dataclass(frozen=True)
class Block:
    """Some rows of a table: `values` (rows, columns), real or complex, and the header's cells.

    `is_cut` says that an unfinished last row was left out.
    """

    values: NDArray[Any]
    header: tuple[str, ...]
    is_cut: bool


def read_table(path: str | Path) -> Reals:
    """Read a small table of finite real numbers, shape (rows, columns).

    Titles, a header and comments are skipped. A column headed kHz, MHz or GHz is given in Hz.
    """
    read_bounded(path, MAX_TEXT_BYTES)
    blocks = list(table_blocks(path))
    values = np.concatenate([block.values for block in blocks])
    if np.iscomplexobj(values) or not np.isfinite(values).all():
        raise InputError(f"{path} holds complex, infinite or NaN values; it needs plain numbers")
    return values


def table_blocks(path: str | Path, *, cut_end: bool = False) -> Iterator[Block]:
    """Read a table of any length in blocks.

    After its first row every line must be a row; with `cut_end`, the last may be unfinished.
    """
    lines = _without_margin(_lines(path))
    block = list(itertools.islice(lines, _BLOCK_LINES))
    filled = [line for line in block if not _is_blank(line[1])]
    separator = _separator([text for _, text in filled[: _TITLE_LINES + 50]])
    first = next(
        (i for i, line in enumerate(filled[:_TITLE_LINES]) if _is_row(line[1], separator)), None
    )
    if first is None:
        raise InputError(f"{path} holds no rows of numbers within its first {_TITLE_LINES} lines")
    width = len(_cells(filled[first][1], separator))
    following = "".join(text for _, text in filled[first + 1 : first + 2])
    if _cells(filled[first][1], separator) == ["0", "1"] and following.count(".") == 2:
        first += 1  # The header that pandas gives to an array.
    _check_titles(path, filled[:first], separator, width)
    titles = tuple(text for number, text in block if number < filled[first][0])
    header = _header(titles, separator, width)
    block = filled[first:]
    layout = _Layout(path, separator, _decimal_mark(path, block, separator), _powers(header, width))
    while block:
        rows = [line for line in block if not _is_blank(line[1])]
        block = list(itertools.islice(lines, _BLOCK_LINES))
        is_cut = cut_end and not block and bool(rows) and layout.is_unfinished(*rows[-1])
        if rows:
            yield Block(layout.parse(rows[:-1] if is_cut else rows), header, is_cut)


def _lines(path: str | Path) -> Iterator[Line]:
    with open_input(path) as file, text_stream(file) as stream:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_LETTERS + 1), ""), 1):
            if len(line) > MAX_LINE_LETTERS or "\x00" in line:
                raise InputError(
                    f"{path}, line {number}: this is binary, or longer than the limit of "
                    f"{MAX_LINE_LETTERS} characters; a table has one short row a line"
                )
            yield number, plain_spelling(line.strip("\ufeff\x1a\n"))


def _without_margin(lines: Iterator[Line]) -> Iterator[Line]:
    """Drop the empty cells that begin every row of a table that is not in a sheet's column A."""
    head = list(itertools.islice(lines, 2 * _TITLE_LINES))
    rows = [text for _, text in head if re.match(r'[,;\t]*"?[-+(]?\d', text)]
    margin = min(
        (text[: len(text) - len(text.lstrip(",;\t"))] for text in rows), key=len, default=""
    )
    return ((number, text.removeprefix(margin)) for number, text in itertools.chain(head, lines))


def _is_blank(text: str) -> bool:
    # A spreadsheet's #N/A or #VALUE! is a damaged row, not a comment.
    text = text.lstrip(' \t,;|"')
    return not text or (text.startswith(_COMMENTS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text))


def _cells(text: str, separator: str) -> list[str]:
    text = text.split(" #")[0].strip(" ")
    if re.fullmatch(r"\([^()ij,]*,[^()ij]*\)", text):  # How C++ and Python print a pair.
        text = text[1:-1]
    if separator == " ":
        text = re.sub(r"(?<=[\w.]) ([-+]) (?=[\d.])", r"\1", " ".join(text.split()))
        text = re.sub(r"(?i)(?<=\d) (?=[kmg]?hz|db)", "", text)
    quoted = '"' in text
    cells = (
        next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        if quoted
        else text.split(separator)
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def _is_row(text: str, separator: str) -> bool:
    cells = _cells(text, separator)
    return bool(cells) and all(map(_is_number, cells))


def _separator(texts: list[str]) -> str:
    """Choose the separator that turns the most lines into rows of several numbers."""

    def rows(separator: str) -> int:
        # In "0,5 100,25" the space parts the columns, and in "1, 2" the comma does.
        inside = {",": r"\d \d", " ": r", "}.get(separator, "$^")
        found = [
            _cells(text, separator)
            for text in texts
            if _is_row(text, separator) and ('"' in text or not re.search(inside, text))
        ]
        return sum(len(cells) > 1 or bool(_COMPLEX.fullmatch(cells[0])) for cells in found)

    return max(";\t|, ", key=rows)


def _check_titles(path: str | Path, lines: list[Line], separator: str, width: int) -> None:
    """Refuse a damaged first row, which would otherwise be skipped as a title."""
    if not lines:
        return
    number, text = lines[-1]
    cells = _cells(text, separator)
    if cells in (["", "0"], ["0", "1"], ["", "0", "1"]):  # As pandas heads an array.
        return
    numeric = [bool(re.match(r"$|\(?[-+]?[.,]?\d|#[A-Z]", cell)) for cell in cells]
    if len(cells) == width and (all(numeric) or _is_number(cells[0])):
        raise InputError(
            f"{path}, line {number}: {shown(text)} is neither a header nor a row of numbers; "
            "mend it, or start it with #"
        )


def _header(titles: Iterable[str], separator: str, width: int) -> tuple[str, ...]:
    """Return the cells of the last title that has one for each column, else nothing."""
    for text in reversed(list(titles)[-10:]):
        text = text.lstrip("#%/! ")
        if separator == " ":
            text = re.sub(r"\s+(?=[(\[])", "", text)
        for mark in (separator, ","):
            if len(cells := _cells(text, mark)) == width:
                return tuple(cells)
    return ()


def _powers(header: tuple[str, ...], width: int) -> tuple[float, ...]:
    """Return what turns each column into Hz, from the unit in its heading."""
    units = [re.search(r"(?i)(?:^|[(\[_/, ])([kmg]hz)[)\]]?$", cell) for cell in header]
    return tuple(parse_quantity(f"1 {u[1].lower()}") if u else 1.0 for u in units) or (1.0,) * width


def _decimal_mark(path: str | Path, rows: list[Line], separator: str) -> str:
    """Tell a decimal comma from a thousands comma, by the first number that can be only one."""
    doubtful: dict[str, tuple[int, str]] = {}
    for number, text in rows:
        if "." not in text and ("," not in text or (separator == "," and '"' not in text)):
            continue
        for digits in re.findall(r"[\d.,]+", " ".join(_cells(text, separator))):
            marks = re.sub(r"\d", "", digits)
            if len(marks) == 1 and _GROUPED[marks].fullmatch(digits):
                doubtful.setdefault(marks, (number, digits))
            elif len(marks) > 1 and len(set(marks)) == 1:
                return "." if marks[0] == "," else ","
            elif marks:
                return marks[-1]
    # Semicolons come from countries where 1.000 is a thousand.
    if place := doubtful.get(",") or (separator == ";" and doubtful.get(".")):
        raise InputError(
            f"{path}, line {place[0]}: {place[1]} could hold decimals or thousands; save the "
            "table with decimal points, commas between columns and no thousands separators"
        )
    return "."


@dataclass(frozen=True)
class _Layout:
    path: str | Path
    separator: str
    decimal_mark: str
    factors: tuple[float, ...]

    def parse(self, rows: list[Line]) -> NDArray[Any]:
        """Return the rows' values: by numpy where they are plain, else cell by cell."""
        if not rows:
            return np.empty((0, len(self.factors)))
        texts = [text.rstrip(f" \t{self.separator}") for _, text in rows]
        if self.decimal_mark == "," and self.separator != ",":
            texts = [text.replace(".", "?").replace(",", ".") for text in texts]
        if self.decimal_mark == "." or self.separator != ",":
            with suppress(ValueError):
                delimiter = self.separator.strip(" ") or None
                values = np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)
                if values.shape == (len(rows), len(self.factors)):
                    return values * self.factors
        return np.array([self._row(*row) for row in rows])

    def is_unfinished(self, number: int, text: str) -> bool:
        """Say whether a line is only the start of a row."""
        cells = _cells(text, self.separator)
        started = bool(cells) and len(cells) <= len(self.factors) and re.match(r"[-+(\d]", cells[0])
        return bool(started) and (
            len(cells) < len(self.factors) or bool(re.search(r"(?i)[-+e]$", cells[-1]))
        )

    def _row(self, number: int, text: str) -> list[complex]:
        cells = _cells(text, self.separator)
        place = f"{self.path}, line {number}"
        if len(cells) != len(self.factors):
            raise InputError(
                f"{place}: {shown(text)} has {len(cells)} columns, and the first row has "
                f"{len(self.factors)}; mend or delete the line"
            )
        try:
            return [self._value(*pair) for pair in zip(cells, self.factors, strict=True)]
        except ValueError:
            raise InputError(
                f"{place}: {shown(text)} is not a row of numbers with {self.decimal_mark!r} as "
                "their decimal mark; mend or delete the line"
            ) from None

    def _value(self, cell: str, factor: float) -> complex:
        if not _is_number(cell):
            raise ValueError(cell)
        thousands = "," if self.decimal_mark == "." else "."
        for digits in re.findall(r"[\d.,]+", cell) if thousands in cell else ():
            whole, _, fraction = digits.partition(self.decimal_mark)
            if thousands in fraction or not _GROUPED[thousands].fullmatch(whole):
                raise ValueError(cell)
        cell = re.sub(f"[{thousands}' ]", "", cell).replace(",", ".")
        if _COMPLEX.fullmatch(cell):
            return complex(re.sub(r"(?i)i(?=\)?$)", "j", cell).replace("+-", "-"))
        try:
            return float(cell) * factor
        except ValueError:
            return parse_quantity(cell)
