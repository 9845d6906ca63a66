"""Tables of numbers, as spreadsheets, instruments and scripts save them."""

import itertools
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Reals
from testbed.errors import InputError
from testbed.text.decoding import MAX_TEXT_BYTES, read_bounded, shown
from testbed.text.quantities import parse_quantity
from testbed.text.rows import (
    COMPLEX,
    TITLE_LINES,
    Line,
    cells_of,
    is_blank,
    is_number,
    is_row,
    separator_of,
    table_lines,
)

_BLOCK_LINES = 20_000
_NEARLY_A_NUMBER = r"$|\(?[-+]?[.,]?\d|#[A-Z]|.*\d[.,]\d|(?i:n/?a|null|none|[-?]+)$"
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}


@dataclass(frozen=True)
class Block:
    """Some rows of a table: `values` (rows, columns), real or complex, and the header's cells.

    `is_cut` says that an unfinished last row was left out.
    """

    values: NDArray[Any]
    header: tuple[str, ...]
    is_cut: bool
    titles: tuple[str, ...]  # every line above the first row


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


def table_blocks(
    path: str | Path, file: BinaryIO | None = None, *, cut_end: bool = False
) -> Iterator[Block]:
    """Read a table of any length in blocks.

    After its first row every line must be a row; with `cut_end`, the last may be unfinished.
    """
    return blocks_of(path, table_lines(path, file), cut_end=cut_end)


def blocks_of(
    path: str | Path, lines: Iterator[Line], *, cut_end: bool = False, in_hz: bool = True
) -> Iterator[Block]:
    """Read a table from its lines. `in_hz`, a column headed kHz, MHz or GHz is given in Hz."""
    block = list(itertools.islice(lines, _BLOCK_LINES))
    filled = [line for line in block if not is_blank(line[1])]
    separator = separator_of([text for _, text in filled[: TITLE_LINES + 50]])
    first = next(
        (i for i, line in enumerate(filled[:TITLE_LINES]) if is_row(line[1], separator)), None
    )
    if first is None:
        last = filled[:TITLE_LINES][-1:]
        seen = "".join(f"; line {number} is {shown(text)}" for number, text in last)
        raise InputError(
            f"{path} holds no rows of numbers within {TITLE_LINES} lines of its top{seen}"
        )
    width = len(cells_of(filled[first][1], separator))
    following = "".join(text for _, text in filled[first + 1 : first + 2])
    if cells_of(filled[first][1], separator) == ["0", "1"] and following.count(".") == 2:
        first += 1  # The header that pandas gives to an array.
    _check_titles(path, filled[:first], separator, width)
    titles = tuple(text for number, text in block if number < filled[first][0])
    header = _header(titles, separator, width)
    block = filled[first:]
    factors = tuple(hertz_in(cell) or 1.0 for cell in header if in_hz) or (1.0,) * width
    layout = _Layout(path, separator, _decimal_mark(path, block, separator), factors)
    while block:
        rows = [line for line in block if not is_blank(line[1])]
        block = list(itertools.islice(lines, _BLOCK_LINES))
        is_cut = cut_end and not block and bool(rows) and layout.is_unfinished(*rows[-1])
        if rows:
            yield Block(layout.parse(rows[:-1] if is_cut else rows), header, is_cut, titles)


def _check_titles(path: str | Path, lines: list[Line], separator: str, width: int) -> None:
    """Refuse a damaged first row, which would otherwise be skipped as a title."""
    if not lines:
        return
    number, text = lines[-1]
    cells = cells_of(text, separator)
    if cells in (["", "0"], ["0", "1"], ["", "0", "1"]):  # As pandas heads an array.
        return
    settings = [_is_setting(cells_of(title, separator)) for _, title in lines[-2:]]
    if settings[-1] and (all(settings) or (cells[1].isdecimal() and cells[0].isalpha())):
        return
    numeric = [bool(re.match(_NEARLY_A_NUMBER, cell)) for cell in cells]
    headed = any(len(cells_of(title, separator)) == width for _, title in lines[:-1])
    if len(cells) == width and (
        all(numeric) or any(map(is_number, cells[: width if headed else 1]))
    ):
        raise InputError(
            f"{path}, line {number}: {shown(text)} is neither a header nor a row of numbers; "
            "mend it, or start it with #"
        )


def _header(titles: Iterable[str], separator: str, width: int) -> tuple[str, ...]:
    """Return the cells of the last title that has one for each column, else nothing."""
    for text in reversed(list(titles)[-10:]):
        text = spaced = text.lstrip("#%/! ")
        if separator == " ":
            text = re.sub(r"\s+(?=[(\[])", "", text)
        # Headings of several words stand two spaces apart.
        wide = re.sub(r"\s{2,}", "\t", spaced.strip())
        for line, mark in ((text, separator), (text, ","), (wide, "\t")):
            if len(cells := cells_of(line, mark)) == width:
                return () if _is_setting(cells) else tuple(cells)
    return ()


def _is_setting(cells: list[str]) -> bool:
    """Say whether a title is a name and its value, as instruments write above their tables."""
    return len(cells) == 2 and bool(re.match(r"[^\W\d]{3}", cells[0])) and is_number(cells[1])


def hertz_in(heading: str) -> float | None:
    """Return the unit of frequency that a heading gives, in Hz.

    >>> hertz_in("OffsetkHz"), hertz_in("f [MHz]"), hertz_in("PN at 10 GHz"), hertz_in("dBc/Hz")
    (1000.0, 1000000.0, None, None)
    """
    heading = re.sub(r"(?i)\d[\s;,_]*[kmg]?hz|db\w*[/_ ]?hz|(rad|hz)\S*/\S*hz", "", heading)
    found = re.search(r"(?:(?<![A-Za-z])(?i:([kmg]?)hz)|([kKMG]?)Hz)(?![a-z])", heading)
    return found and parse_quantity(f"1 {found[0].lower()}")


def _decimal_mark(path: str | Path, rows: list[Line], separator: str) -> str:
    """Tell a decimal comma from a thousands comma, by the first number that can be only one."""
    doubtful: dict[str, tuple[int, str]] = {}
    for number, text in rows:
        if "." not in text and ("," not in text or (separator == "," and '"' not in text)):
            continue
        for digits in re.findall(r"[\d.,]+", " ".join(cells_of(text, separator))):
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
            is_complex = bool(re.search(r"\d[ij]", texts[0]))
            texts = [text.replace("i", "j") for text in texts] if is_complex else texts
            with suppress(ValueError):
                delimiter = self.separator.strip(" ") or None
                values = np.loadtxt(
                    texts, complex if is_complex else float, None, delimiter, ndmin=2
                )
                if values.shape == (len(rows), len(self.factors)):
                    return values * self.factors if max(self.factors) > 1 else values
        return np.array([self._row(*row) for row in rows])

    def is_unfinished(self, number: int, text: str) -> bool:
        """Say whether a line is only the start of a row."""
        cells = cells_of(text, self.separator)
        started = bool(cells) and len(cells) <= len(self.factors) and re.match(r"[-+(\d]", cells[0])
        return bool(started) and (
            len(cells) < len(self.factors) or bool(re.search(r"(?i)[-+e]$", cells[-1]))
        )

    def _row(self, number: int, text: str) -> list[complex]:
        cells = cells_of(text, self.separator)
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
        if not is_number(cell):
            raise ValueError(cell)
        thousands = "," if self.decimal_mark == "." else "."
        for digits in re.findall(r"[\d.,]+", cell) if thousands in cell else ():
            whole, _, fraction = digits.partition(self.decimal_mark)
            if thousands in fraction or not _GROUPED[thousands].fullmatch(whole):
                raise ValueError(cell)
        cell = re.sub(f"[{thousands}' ]", "", cell).replace(",", ".")
        if COMPLEX.fullmatch(cell):
            return complex(re.sub(r"(?i)i(?=\)?$)", "j", cell).replace("+-", "-"))
        try:
            return float(cell) * factor
        except ValueError:
            return parse_quantity(cell)
