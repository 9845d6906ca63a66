"""Samples as text: columns of I and Q, or of complex numbers such as 1+2i."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from testbed.errors import InputError, argument
from testbed.recordings.datatypes import datatype_named
from testbed.recordings.formats.request import Request, quoted_names
from testbed.recordings.formats.variables import iq_pairs
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved
from testbed.recordings.storage import unpacked
from testbed.text import shown
from testbed.text.decoding import UNDECODED, text_stream
from testbed.text.tables import Block, table_blocks

SUFFIXES = (".csv", ".tsv", ".txt")
_NOT_IQ = re.compile(r"(?i)(?<![a-z])(?<!in.)(mag|abs|phase|angle|time|freq|offset|index|db)")
_COUNTER = re.compile(r"(?i)^$|^(n|t|k|#|no\.?|nr\.?|sample)$|time|index")


def recognises(request: Request, head: bytes) -> bool:
    """Text is known by its name or, whatever its name, by being lines that are mostly numbers."""
    if request.path.suffix.lower() in SUFFIXES and request.datatype is None:
        return True
    text = text_stream(io.BytesIO(head)).read()
    if "\n" not in text or re.search("[\x00-\x08\x0e-\x19]", text):
        return False
    numeric = len(re.findall(r"[-+\d.,;\seij()]", text))
    is_plain = len(UNDECODED.findall(text)) <= len(text) / 100
    return is_plain and numeric > len(text) / 2 and request.path.suffix.lower() != ".mat"


def read(request: Request) -> Recording:
    """Read the columns that --variable or the header names, or the only ones there are."""
    path = request.path.absolute()
    block = next(table_blocks(request.path, cut_end=True))
    choices = [_named(request, block)] if request.variable else _evident(request, block)
    columns = choices[request.chosen_channel(len(choices))]
    data = unpacked(path, _samples, path, columns)
    count, was_cut = divmod(data.size, 8)
    if was_cut:
        request.warn("the last sample is incomplete, and left out")
    source = Interleaved(data, datatype_named("cf32_le"), count, 2)
    return replace(
        request.recording(source, "text", channel_count=len(choices)), datatype="cf64_le"
    )


def _samples(path: Path, columns: tuple[int, ...]) -> Iterator[bytes]:
    for block in table_blocks(path, cut_end=True):
        values = block.values[:, columns]
        if len(columns) == 2 and np.any(values.imag):
            raise InputError(f"{path}: its columns of I and Q also hold complex numbers")
        with np.errstate(over="ignore"):
            yield (
                values.real.astype("<f4") if len(columns) == 2 else values.astype("<c8")
            ).tobytes()
        if block.is_cut:
            yield b"\x00"  # An incomplete sample stays one.


def _named(request: Request, block: Block) -> tuple[int, ...]:
    width = block.values.shape[1]
    places = {str(place): place for place in range(width)}
    places |= {name.lower(): place for place, name in enumerate(block.header) if name}
    names = [name.strip().lower() for name in str(request.variable).split(",")]
    if len(names) != 2 - np.iscomplexobj(block.values) or not set(names) <= set(places):
        raise request.refusal(
            f"{argument('variable')} {shown(request.variable)} should be two real columns as I,Q, "
            f"or one complex column; they are {quoted_names(block.header or list(places))}"
        )
    return tuple(places[name] for name in names)


def _evident(request: Request, block: Block) -> list[tuple[int, ...]]:
    """Return the columns of each channel."""
    values, header = block.values, block.header
    if np.iscomplexobj(values):
        columns = [place for place in range(values.shape[1]) if np.any(values[:, place].imag)]
        return [(place,) for place in columns or [values.shape[1] - 1]]
    if pairs := iq_pairs(header):
        return list(zip(pairs[::2], pairs[1::2], strict=True))
    columns = list(range(values.shape[1]))
    if _is_counter(values[:, 0]) or (header and _COUNTER.search(header[0])):
        columns.pop(0)
        request.warn("the first column is taken for a time or an index, and skipped")
    doubtful = header and any(_NOT_IQ.search(header[place]) for place in columns)
    if len(columns) != 2 or doubtful:
        names = header or [str(place) for place in range(values.shape[1])]
        raise request.refusal(
            f"its columns ({quoted_names(names)}) are not plainly I and Q; if two of them are, "
            f"name or number them with {argument('variable', 'I,Q')}"
        )
    return [tuple(columns)]


def _is_counter(values: np.typing.NDArray[np.float64]) -> bool:
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return len(values) >= 8 and bool(np.all(steps >= 0)) and np.median(steps) > 0
