"""Samples as text in a few long lines: I and Q in a row each, complex rows, or I and Q in turn."""

import io
import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats import text_columns
from testbed.recordings.formats.arrays import Variable
from testbed.recordings.formats.request import MAX_MEMBERS, Request, too_many_members
from testbed.recordings.formats.variables import read_variables
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved
from testbed.recordings.storage import Bytes, unpacked
from testbed.text import shown
from testbed.text.decoding import text_stream
from testbed.text.quantities import plain_spelling
from testbed.text.rows import MAX_LINE_LETTERS, TITLE_LINES, is_blank

_PIECE_LETTERS = 1 << 16
_SHORTEST_ROW = 64  # values; a table has fewer columns
_VALUE = re.compile(r"\d[^,;\s]*(?:,\d+(?=[;\t]))?")
_BRACKETS = str.maketrans("", "", '[]"')


def recognises(request: Request, head: bytes) -> bool:
    """It is text whose first lines of numbers are too long for a table, or more than its length."""
    if not text_columns.recognises(request, head + b"\n" * (b"\0" not in head)):
        return False
    text = text_stream(io.BytesIO(request.data.read(0, 4 * _PIECE_LETTERS))).read()
    lines = [line for line in text.split("\n")[:TITLE_LINES] if _is_row(line)]
    is_wide = (
        len(text.split("\n")) < _SHORTEST_ROW or max(map(len, lines), default=0) > MAX_LINE_LETTERS
    )
    return bool(lines) and is_wide and "\0" not in text


def _is_row(text: str) -> bool:
    is_numeric = len(re.findall(r"[A-DF-HK-Za-df-hk-z]", text)) < len(text) / 8
    return not is_blank(text) and is_numeric and len(_VALUE.findall(text)) >= _SHORTEST_ROW


def read(request: Request) -> Recording:
    """Read rows as a matrix. Those that begin with names, or differ, are arrays of their own."""
    data = unpacked(request.path, _values, request.data)
    size = int.from_bytes(data.read(data.size - 8, 8), "little")
    titles, rows = json.loads(data.read(data.size - 8 - size, size))
    shapes = [(name or str(n), (count,), kind) for n, (name, count, kind) in enumerate(rows)]
    is_matrix = len({tuple(row) for row in rows}) == 1 and (
        rows[0][2] or len(rows) <= 2 or request.join
    )
    if is_matrix and not request.variable:
        shapes = [("rows", (len(rows), rows[0][1]), rows[0][2])]
    variables, offset = [], 0
    for name, shape, is_complex in shapes:
        datatype, count = Datatype(is_complex, "f", 64), int(np.prod(shape))
        part = data.part(offset, count * datatype.size_bytes)
        load = partial(Interleaved, part, datatype, count, datatype.parts)
        variables.append(Variable(name, shape, datatype, load))
        offset += part.size
    return read_variables(request, variables, "text", text_columns.settings_in(titles))


def _values(data: Bytes) -> Iterator[bytes]:
    """Yield the rows' values, then JSON of the titles and of each row, then its size."""
    titles: list[str] = []
    rows: list[tuple[str, int, bool]] = []
    with text_stream(data.open()) as stream:
        for number, text in enumerate(iter(partial(stream.readline, _PIECE_LETTERS), ""), 1):
            if number > MAX_MEMBERS:
                raise too_many_members(data.path)
            if len(text) <= MAX_LINE_LETTERS and (
                is_blank(text.strip()) or not (rows or _is_row(text))
            ):
                titles += [text.strip()] * (not rows and number <= TITLE_LINES)
                continue
            name, count, is_complex = "", 0, bool(re.search(r"\d[ij]", text))
            for cells in _cells(text, stream):
                if not count and cells and re.match(r"(?!nan|inf)[^\W\d]", cells[0], re.I):
                    name = cells.pop(0)[:100]
                count += len(cells)
                yield _parsed(cells, is_complex, f"{data.path}, line {number}").tobytes()
            rows.append((name, count, is_complex))
    if not rows:
        raise InputError(f"{data.path} holds no rows of numbers")
    yield (index := json.dumps([titles, rows]).encode()) + len(index).to_bytes(8, "little")


def _cells(text: str, stream: io.TextIOWrapper) -> Iterator[list[str]]:
    """Yield the cells of the line that begins with `text`, a piece at a time."""
    inner = text.strip(" \t,;\n")[1:-2]
    separator = next((mark for mark in ";\t," if mark in inner), " ")
    if separator == "," and re.search(r"\d -?\d+,\d", inner):
        separator = " "
    while text:
        more = "" if text.endswith("\n") else stream.readline(_PIECE_LETTERS)
        whole, _, rest = text.rpartition(separator) if more else (text, "", "")
        if len(rest) > MAX_LINE_LETTERS:
            whole, rest, more = text[:100] + "?", "", ""
        whole = plain_spelling(whole).translate(_BRACKETS)
        whole = re.sub(r"(?<=\d) ?([-+]) (?=[\d.])", r"\1", whole)  # As in 1 + 2i.
        whole = re.sub(r"^([A-Za-z]\w*) *[:=] *", rf"\1{separator}", whole)
        whole = whole if separator == "," else whole.replace(",", ".")
        whole = whole if more else whole.rstrip(" \t,;.\n\x1a")
        yield re.split(rf" *{separator} *", whole.strip(" ")) if whole.strip() else []
        text = rest + more


def _parsed(cells: list[str], is_complex: bool, place: str) -> Any:
    if is_complex:
        cells = [re.sub(r"i$", "j", cell.strip("()")).replace("+-", "-") for cell in cells]
    values = np.empty(len(cells), "<c16" if is_complex else "<f8")
    try:
        values[:] = list(map(complex if is_complex else float, cells))
    except ValueError as error:
        cell = str(error).partition(": ")[2] or "a cell"
        raise InputError(f"{place}: {shown(cell)[1:-1]} is not a number; mend the line") from None
    return values
