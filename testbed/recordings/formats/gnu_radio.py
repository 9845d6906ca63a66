"""GNU Radio's file meta sink: a header before each segment, inline or in a .hdr file."""

import itertools
import math
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from testbed.errors import argument
from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats import pmt
from testbed.recordings.formats.request import Request
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved
from testbed.recordings.storage import Bytes, file_bytes
from testbed.text import shown

MAX_SEGMENTS = 100_000
MAX_HEADER_BYTES = 64 << 10
_FIXED_BYTES = 149

# The kinds of GNU Radio's file types, by number: byte, short, int, long, long long, float, double.
_TYPES = {0: ("i", 8), 1: ("i", 16), 2: ("i", 32), 4: ("i", 64), 5: ("f", 32), 6: ("f", 64)}


@dataclass(frozen=True)
class _Segment:
    offset: int
    size_bytes: int
    header_bytes: int
    kind: tuple[int, bool, int]
    rate_hz: float
    time_s: tuple[int, float]
    carrier_hz: float | None


def recognises(request: Request, head: bytes) -> bool:
    """A file starts with a header, or has one beside it."""
    detached = Path(f"{request.path}.hdr")
    return _is_header(head) or (
        detached.is_file() and _is_header(file_bytes(detached).read(0, _FIXED_BYTES))
    )


def read(request: Request) -> Recording:
    """Join the segments. Where a header's time jumps, samples were lost."""
    path = request.path
    path = path.with_suffix("") if path.suffix == ".hdr" else path
    data = request.data if request.member else file_bytes(path)
    inline = _is_header(data.read(0, _FIXED_BYTES))
    segments = _segments(request, data if inline else file_bytes(Path(f"{path}.hdr")), data, inline)
    segments = [segment for segment in segments if segment.size_bytes]
    if not segments:
        raise request.refusal("it holds no samples")
    first = segments[0]
    if any((segment.kind, segment.rate_hz) != (first.kind, first.rate_hz) for segment in segments):
        raise request.refusal("its sample rate or type changes from one segment to the next")
    datatype = _datatype(request, *first.kind)
    request.chosen_channel(1)
    rate_hz = request.stated_rate(first.rate_hz)
    starts, gaps = [0], {}
    for before, segment in itertools.pairwise(segments):
        count, spare = divmod(before.size_bytes, datatype.size_bytes)
        if spare:
            raise request.refusal(f"a segment ends within a sample of type {datatype.name}")
        starts.append(starts[-1] + count)
        elapsed_s = sum(now - then for now, then in zip(segment.time_s, before.time_s, strict=True))
        timed = rate_hz and elapsed_s  # A writer with no clock repeats one time.
        # The header's clock counts items, which may be halves of samples or vectors of them.
        lost = (
            elapsed_s * first.rate_hz * first.kind[2] / datatype.size_bytes - count if timed else 0
        )
        retuned = before.carrier_hz not in (None, segment.carrier_hz)
        if retuned:
            request.warn("the carrier changes within the recording; each change counts as a gap")
        if not abs(lost) < 0.5 or retuned:
            gaps[starts[-1]] = round(lost) if 0.5 < lost < 2**53 else None
    count = starts[-1] + request.whole_rows(segments[-1].size_bytes, datatype.size_bytes)
    if first.kind[2] != datatype.size_bytes:
        request.warn(
            f"its items are of {first.kind[2]} bytes and a sample is of {datatype.size_bytes}, so "
            f"the header's rate may not be the samples'; {argument('rate_hz')} replaces it"
        )
        rate_hz = request.rate_hz or rate_hz
    offsets = tuple(segment.offset for segment in segments)
    return request.recording(
        Interleaved(data, datatype, count, datatype.parts, 0, tuple(starts), offsets),
        "GNU Radio meta",
        sample_rate_hz=rate_hz,
        carrier_hz=first.carrier_hz,
        gaps=tuple(gap for gap in gaps if gap < count),
        gap_lengths=tuple(gaps[gap] for gap in gaps if gap < count),
    )


def _is_header(head: bytes) -> bool:
    # Releases before 3.9 wrote a dictionary as a list of pairs.
    return head[:4] in (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00") and b"rx_" in head[:_FIXED_BYTES]


def _segments(request: Request, headers: Bytes, data: Bytes, inline: bool) -> list[_Segment]:
    segments: list[_Segment] = []
    position = offset = 0
    while segment := _segment(request, headers, position):
        if len(segments) == MAX_SEGMENTS:
            raise request.refusal(f"it has more than the limit of {MAX_SEGMENTS:,} segments")
        position += segment.header_bytes
        offset = position if inline else offset
        left, size = data.size - offset, segment.size_bytes
        if size > left:
            request.warn(f"it is cut short: its last segment has {left} of {size} bytes")
            return [*segments, replace(segment, offset=offset, size_bytes=left)]
        position += size if inline else 0
        if inline:
            is_last = not size and not _is_header(data.read(position, _FIXED_BYTES))
        else:
            is_last = headers.size - position < _FIXED_BYTES
        if is_last and left > size:
            request.warn(
                f"the last header gives {size} bytes, as when a flowgraph is killed; "
                "the file is read to its end"
            )
            return [*segments, replace(segment, offset=offset, size_bytes=left)]
        segments.append(replace(segment, offset=offset))
        offset += size
    return segments


def _segment(request: Request, headers: Bytes, position: int) -> _Segment | None:
    """Parse the header at `position`. Return None at the end, or if the end cuts it."""
    if position == headers.size:
        return None
    block = headers.read(position, 512)
    if len(block) < _FIXED_BYTES:
        request.warn("it is cut short within a header")
        return None
    try:
        fields, used = pmt.parse_dictionary(block)
        length, size = _number(fields, "strt", int), _number(fields, "bytes", int)
        if not used <= length <= MAX_HEADER_BYTES or size < 0:
            raise ValueError(f"it claims {length} bytes; the limit is {MAX_HEADER_BYTES}")
        if position + length > headers.size:
            request.warn("it is cut short within a header")
            return None
        whole_s, part_s = fields["rx_time"]
        kind = (_number(fields, "type", int), fields["cplx"] is True, _number(fields, "size", int))
        rate_hz = _number(fields, "rx_rate", int | float)
        block = block if length <= len(block) else headers.read(position, length)
        time_s = (int(whole_s), float(part_s))
        return _Segment(0, size, length, kind, rate_hz, time_s, _carrier(block[used:length]))
    except (ValueError, KeyError, TypeError, OverflowError, struct.error) as error:
        raise request.refusal(
            f"the GNU Radio header at byte {position} is damaged ({str(error)[:60]}); copy it again"
        ) from None


def _number(fields: dict[str, Any], key: str, kind: Any) -> Any:
    if not isinstance(fields[key], kind) or not math.isfinite(fields[key]):
        raise ValueError(f"{key} is {shown(fields[key])}")
    return fields[key]


def _carrier(extras: bytes) -> float | None:
    """Return the rx_freq tag. The other tags may be of any kind, and are not needed."""
    _, found, rest = extras.partition(b"\x07\x02\x00\x07rx_freq\x04")
    value = struct.unpack_from(">d", rest)[0] if found else math.nan
    return value if math.isfinite(value) else None


def _datatype(request: Request, number: int, is_complex: bool, item_bytes: int) -> Datatype:
    if number not in _TYPES:
        raise request.refusal(f"its samples are of GNU Radio's type {number}, which is not read")
    datatype = Datatype(is_complex, *_TYPES[number])
    given = request.datatype
    # A byte has no stated sign, and a real stream is often I and Q in turn.
    if given and given.bits == datatype.bits and (given.bits == 8 or not is_complex):
        return given
    if not is_complex:
        raise request.refusal(
            "its header says that the samples are real; if I and Q alternate, say so with "
            f"{argument('format', replace(datatype, is_complex=True).name)}"
        )
    if item_bytes < 1 or item_bytes % datatype.size_bytes:
        raise request.refusal(f"its header gives {item_bytes} bytes to a {datatype.name} sample")
    return datatype
