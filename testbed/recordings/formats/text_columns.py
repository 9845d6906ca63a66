"""Samples as text: columns of I and Q, of complex numbers such as 1+2i, or of I and Q in turn."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from testbed.errors import InputError, argument
from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats import iq_parts
from testbed.recordings.formats.facts import Facts, stated
from testbed.recordings.formats.request import Request, quoted_names
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved, Stored
from testbed.recordings.storage import Bytes, unpacked
from testbed.recordings.views import Joined
from testbed.text import parse_quantity, shown
from testbed.text.decoding import UNDECODED, text_stream
from testbed.text.tables import Block, table_blocks

SUFFIXES = (".csv", ".tsv", ".txt")
_SETTING = re.compile(r"[#%/!\s\"]*([A-Za-z][\w \[\]()]*?)\"?\s*[,;:=\t]\s*\"?([-+.\d][^;\t\"]*)")


def recognises(request: Request, head: bytes) -> bool:
    """Text is known by its name or, whatever its name, by being lines that are mostly numbers."""
    if request.name.suffix.lower() in SUFFIXES and request.datatype is None:
        return True
    text = text_stream(io.BytesIO(head)).read()
    if "\n" not in text or re.search("[\x00-\x08\x0e-\x19]", text):
        return False
    numeric = len(re.findall(r"[-+\d.,;\seij()]", text))
    is_plain = len(UNDECODED.findall(text)) <= len(text) / 100
    return is_plain and numeric > len(text) / 2 and request.name.suffix.lower() != ".mat"


def read(request: Request) -> Recording:
    """Read the columns that --variable or the header names, or the only ones there are."""
    block = next(table_blocks(request.path, request.data.open(), cut_end=True))
    choices = [_named(request, block)] if request.variable else _evident(request, block)
    is_complex, channels = np.iscomplexobj(block.values), len(choices)
    if request.join == "columns" and (is_complex or len(choices[0]) == 2):
        request.use("join")
        request.chosen_channel(channels := 1)
    else:
        joining = f", or join successive buffers with {argument('join', 'columns')}" * is_complex
        names = [",".join(block.header[n] for n in choice) for choice in choices if block.header]
        about = joining + f" (they are {quoted_names(names)})" * bool(names)
        choices = [choices[request.chosen_channel(channels, about)]]
    columns = tuple(column for choice in choices for column in choice)
    data = unpacked(request.path, _values, request.data, columns, is_complex)
    datatype = Datatype(is_complex, "f", 64)
    count, was_cut = divmod(data.size, len(columns) * datatype.size_bytes)
    if was_cut:
        request.warn("the last sample is incomplete, and left out")

    def samples(choice: tuple[int, ...]) -> Stored:
        whole = Interleaved(data, datatype, count, len(columns) * datatype.parts)
        parts = [replace(whole, column=columns.index(n) * datatype.parts) for n in choice]
        if len(parts) == 2:
            names = [block.header[n] for n in choice if block.header]
            return iq_parts.from_parts(request, parts[0], parts[1], *names)
        return parts[0] if is_complex else iq_parts.from_one_vector(request, parts[0])

    source = Joined(tuple(map(samples, choices))) if choices[1:] else samples(choices[0])
    name = f"Ch{(request.channel or 0) + 1}"
    facts = stated(request, settings_in(block.titles), name)
    return request.recording(source, "text", channel_count=channels, **facts)


def settings_in(titles: Iterable[str]) -> Facts:
    """Return the numbers that lines such as "XDelta,5E-08" and "# fs = 20 MHz" give."""
    facts = {}
    for found in filter(None, map(_SETTING.match, titles)):
        with suppress(InputError):
            facts[found[1]] = partial(float, parse_quantity(found[2].strip(", ")))
    return facts


def _values(data: Bytes, columns: tuple[int, ...], is_complex: bool) -> Iterator[bytes]:
    for block in table_blocks(data.path, data.open(), cut_end=True):
        values = block.values[:, columns]
        if not is_complex and np.any(values.imag):
            raise InputError(f"{data.path}: its columns of I and Q also hold complex numbers")
        yield (values.astype("<c16") if is_complex else values.real.astype("<f8")).tobytes()
        if block.is_cut:
            yield b"\x00"  # An incomplete sample stays one.


def _named(request: Request, block: Block) -> tuple[int, ...]:
    width = block.values.shape[1]
    places = {str(place): place for place in range(width)}
    places |= {name.lower(): place for place, name in enumerate(block.header) if name}
    names = [name.strip().lower() for name in str(request.variable).split(",")]
    if len(names) > 2 - np.iscomplexobj(block.values) or not set(names) <= set(places):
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
    columns = list(range(values.shape[1]))
    pairs = iq_parts.iq_pairs(header) or iq_parts.polar_pair(header)
    # IIO Oscilloscope's waveforms have this title, and two columns for each channel.
    if block.titles[:1] in (("TEXT",), ("TEXTU",)) and not len(columns) % 2:
        pairs = columns
    if pairs:
        return list(zip(pairs[::2], pairs[1::2], strict=True))
    if len(columns) == 1:
        return [(0,)]
    if iq_parts.is_counter(values[:, 0]) or (header and iq_parts.TIME_NAME.search(header[0])):
        columns.pop(0)
        request.warn("the first column is taken for a time or an index, and skipped")
    doubtful = header and any(iq_parts.NOT_IQ.search(header[place]) for place in columns)
    if len(columns) != 2 or doubtful:
        names = header or [str(place) for place in range(values.shape[1])]
        raise request.refusal(
            f"its columns ({quoted_names(names)}) are not plainly I and Q; if two of them are, "
            f"name or number them with {argument('variable', 'I,Q')}"
        )
    return [tuple(columns)]
