"""The lines of a table and the cells in them."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from testbed.errors import InputError
from testbed.text.decoding import open_input, text_stream
from testbed.text.quantities import plain_spelling

MAX_LINE_LETTERS = 4096
TITLE_LINES = 250
_SEPARATORS = ";\t|, "
_COMMENTS = ("#", "%", "//", "!")

_REAL = r"(?:(?:\d[\d.,']*+(?: \d{3}(?!\d)[\d.,]*+)*+|[.,]\d++)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
COMPLEX = re.compile(rf"\(?(?:[-+]?{_REAL} *[-+] *)?[-+]?{_REAL}[ij]\)?", re.I)
_NUMBER = re.compile(rf"[-+]?{_REAL}(?: ?(?:[kmg]?hz|[kmg]|db|dbc|dbc/hz))?", re.I)

Line = tuple[int, str]


def table_lines(path: str | Path, file: BinaryIO | None = None) -> Iterator[Line]:
    """Yield each line with its number, without a margin and without columns of words.

    They are read from `file`, if `path` only names it.
    """
    return tidied(_lines(path, file))


def tidied(lines: Iterator[Line]) -> Iterator[Line]:
    """Drop a table's margin and its columns of words."""
    return _without_words(_without_margin(lines))


def _lines(path: str | Path, file: BinaryIO | None) -> Iterator[Line]:
    with file or open_input(path) as opened, text_stream(opened) as stream:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_LETTERS + 1), ""), 1):
            if len(line) > MAX_LINE_LETTERS or "\x00" in line:
                raise InputError(
                    f"{path}, line {number}: this is binary, or longer than the limit of "
                    f"{MAX_LINE_LETTERS} characters; a table has one short row a line"
                )
            yield number, plain_spelling(line.strip("\ufeff\x1a\n"))


def _without_margin(lines: Iterator[Line]) -> Iterator[Line]:
    """Drop the empty cells that begin every row of a table that is not in a sheet's column A."""
    head = list(itertools.islice(lines, 2 * TITLE_LINES))
    rows = [text for _, text in head if re.match(r'[,;\t]*"?[-+(]?\d', text)]
    margin = min(
        (text[: len(text) - len(text.lstrip(",;\t"))] for text in rows), key=len, default=""
    )
    return ((number, text.removeprefix(margin)) for number, text in itertools.chain(head, lines))


def _without_words(lines: Iterator[Line]) -> Iterator[Line]:
    """Drop columns of notes or dates, in which no row has a number, from beside the numbers."""
    head = list(itertools.islice(lines, 2 * TITLE_LINES))
    lines = itertools.chain(head, lines)
    texts = [text for _, text in head if not is_blank(text)]
    # What is a row of numbers under any separator must never be cut up under another.
    if any(is_row(text, separator) for text in texts[-20:] for separator in _SEPARATORS):
        return lines
    separator = max(";\t,", key=lambda mark: sum(len(_numbers(t, mark)) > 1 for t in texts))
    rows = [cells_of(text, separator) for text in texts if len(_numbers(text, separator)) > 1]
    columns = itertools.zip_longest(*rows, fillvalue="")
    words = {n for n, cells in enumerate(columns) if any(cells) and all(map(_is_word, cells))}

    def kept(text: str) -> str:
        cells = [cell for n, cell in enumerate(cells_of(text, separator)) if n not in words]
        return (
            text
            if is_blank(text)
            else separator.join(f'"{c}"' if separator in c else c for c in cells)
        )

    return ((number, kept(text)) for number, text in lines)


def _numbers(text: str, separator: str) -> list[str]:
    return list(filter(is_number, cells_of(text, separator)))


def _is_word(cell: str) -> bool:
    return not is_number(cell) and bool(re.match(r"$|[^\W\d]|\d+([:/]|-\d+-|\.\d+\.)\d", cell))


def is_blank(text: str) -> bool:
    """Say whether a line is empty or a comment."""
    # A spreadsheet's #N/A or #VALUE! is a damaged row, not a comment.
    text = text.lstrip(' \t,;|"')
    return not text or (text.startswith(_COMMENTS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", text))


def cells_of(text: str, separator: str) -> list[str]:
    """Split a line, leaving out a comment and empty cells at its end."""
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


def is_number(cell: str) -> bool:
    """Say whether a cell looks like a number, real or complex, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell) or COMPLEX.fullmatch(cell))


def is_row(text: str, separator: str) -> bool:
    """Say whether a line holds numbers and nothing else."""
    cells = cells_of(text, separator)
    return bool(cells) and all(map(is_number, cells))


def separator_of(texts: list[str]) -> str:
    """Choose the separator that turns the most lines into rows of several numbers."""

    def rows(separator: str) -> int:
        # In "0,5 100,25" the space parts the columns, and in "1, 2" the comma does.
        inside = {",": r"\d \d", " ": r", "}.get(separator, "$^")
        found = [
            cells_of(text, separator)
            for text in texts
            if is_row(text, separator) and ('"' in text or not re.search(inside, text))
        ]
        return sum(len(cells) > 1 or bool(COMPLEX.fullmatch(cells[0])) for cells in found)

    return max(_SEPARATORS, key=rows)
