"""MIDAS BLUE files of complex samples: a header of 512 bytes, the data, and perhaps keywords."""

import math
import re
import struct
from contextlib import suppress

from testbed.errors import argument
from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats.facts import reciprocal
from testbed.recordings.formats.request import MAX_MEMBERS, Request
from testbed.recordings.recording import Recording
from testbed.recordings.storage import Bytes, file_bytes
from testbed.text import shown

_HEADER_BYTES = 512
_ORDERS = {b"EEEI": "<", b"IEEE": ">"}
_TYPES = {"B": ("i", 8), "I": ("i", 16), "L": ("i", 32), "F": ("f", 32), "D": ("f", 64)}
_NO_UNIT, _SECONDS = 0, 1


def recognises(request: Request, head: bytes) -> bool:
    """It is known by its first bytes, which also give the byte orders of header and data."""
    return head[:4] == b"BLUE" and head[4:8] in _ORDERS and head[8:12] in _ORDERS


def read(request: Request) -> Recording:
    """Read a file of type 1000, or the frames of one of type 2000 end to end."""
    file = request.data
    head = file.read(0, _HEADER_BYTES)
    if len(head) < _HEADER_BYTES:
        raise request.refusal("its BLUE header is cut short; copy it again")
    order = _ORDERS[head[4:8]]
    detached, block, extended, start, size, kind = struct.unpack_from(f"{order}I8xIIddi", head, 12)
    period, unit = struct.unpack_from(f"{order}di", head, 264)
    form = head[52:54].decode("latin-1")
    if form[0] != "C" or form[1] not in _TYPES or kind // 1000 not in (1, 2):
        raise request.refusal(
            f"it is a BLUE file of type {kind} and format {shown(form)}; complex samples are of "
            "type 1000 and format CB, CI, CL, CF or CD"
        )
    if unit not in (_NO_UNIT, _SECONDS):
        raise request.refusal(f"its axis is not time (xunits is {unit}), so it holds no samples")
    if kind >= 2000 and request.use("join") != "rows":
        raise request.refusal(
            f"it holds frames (type {kind}); if they follow on, give {argument('join', 'rows')}"
        )
    if not (_HEADER_BYTES * (not detached) <= start < 2**62 and 0 <= size < 2**62):
        raise request.refusal("its BLUE header is damaged; copy it again")
    keywords = file.part(block * _HEADER_BYTES, extended)
    if detached:
        file = file_bytes(request.path.with_suffix(".det"))
    follows = not detached and extended and block * _HEADER_BYTES >= start + size
    data = file.part(int(start), block * _HEADER_BYTES - int(start) if follows else file.size)
    if not size and data.size and not follows:
        request.warn("its header counts no samples, as when a recorder is killed; all are read")
        size = data.size
    datatype = Datatype(True, *_TYPES[form[1]], _ORDERS[head[8:12]] == ">")
    return request.recording(
        request.rows(request.claimed(data, int(size)), datatype),
        "BLUE",
        # A period of 1 is the default, and says nothing.
        sample_rate_hz=request.stated_rate(reciprocal(period)) if period != 1 else None,
        carrier_hz=_carrier(head[164:256], keywords, order),
    )


def _carrier(main: bytes, keywords: Bytes, order: str) -> float | None:
    """Return the keyword RF_FREQ, from the header's own text or from the extended header."""
    text, position = keywords.read(0, 1 << 20), 0
    with suppress(struct.error, ValueError):
        found = re.search(rb"(?:^|\0)RF_FREQ=([^\0]+)", main)
        value = float(found[1]) if found else math.nan
        for _ in range(0 if found else MAX_MEMBERS):
            length, others, letters, kind = struct.unpack_from(f"{order}IHBc", text, position)
            end = position + 8 + length - others
            if text[end : end + letters] == b"RF_FREQ":
                body = text[position + 8 : end]
                value = struct.unpack(f"{order}d", body)[0] if kind == b"D" else float(body)
                break
            position += max(length, 8)
        return value if math.isfinite(value) else None
    return None
