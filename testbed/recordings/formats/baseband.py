"""MATLAB's baseband file, .bb, as comm.BasebandFileWriter and its radios' `capture` write it.

MathWorks does not publish the layout. This is what public files show, little-endian: 20 letters,
the rate, the shape and values of the carriers, a count of metadata fields and those fields, then
a type code, the bytes of a sample, the samples, the channels, and the data.
"""

import math
import struct

from testbed.errors import argument
from testbed.recordings.datatypes import datatype_named
from testbed.recordings.formats.request import MAX_CHANNELS, Request
from testbed.recordings.recording import Recording

_MAX_HEADER_BYTES = 1 << 20
_LAYOUT = struct.Struct("<BIII")
_SEEN_TYPES = {(1, 16): "cf64_le", (4, 4): "ci16_le"}
_BY_SIZE = {16: "cf64_le", 8: "cf32_le", 4: "ci16_le", 2: "ci8"}


def recognises(request: Request, head: bytes) -> bool:
    """It is known by its first bytes."""
    return head.startswith(b"BasebandVer")


def read(request: Request) -> Recording:
    """Read the samples, the rate and the carrier. The user's own metadata is passed over."""
    file = request.data
    head = file.read(0, _MAX_HEADER_BYTES)
    try:
        rate_hz, rows, columns = struct.unpack_from("<dII", head, 20)
        if not head.startswith(b"BasebandVer1.") or not 1 <= rows * columns <= MAX_CHANNELS:
            raise ValueError
        *carriers_hz, fields = struct.unpack_from(f"<{rows * columns}dI", head, 36)
        position = 40 + 8 * len(carriers_hz)
        position = _after_metadata(head, position, file.size) if fields else position
        code, size, count, channels = _LAYOUT.unpack_from(head, position)
        name = _BY_SIZE[size]
    except (struct.error, ValueError, KeyError):
        raise request.refusal(
            "its baseband header is damaged, cut short or of an unknown version; copy it again, "
            "or read it with comm.BasebandFileReader and save a MAT file"
        ) from None
    datatype = datatype_named(name)
    if (code, size) not in _SEEN_TYPES:
        if request.datatype and request.datatype.size_bytes == size:
            datatype = request.datatype
        else:
            request.warn(
                f"its type code, {code}, is unknown, so its samples of {size} bytes are read as "
                f"{name}; {argument('format')} says otherwise"
            )
    data = file.part(position + _LAYOUT.size, file.size)
    if not count and data.size:
        request.warn(
            "its header counts no samples, as when the writer is not released; all are read"
        )
    data = request.claimed(data, count * channels * size) if count else data
    source = request.rows(data, datatype, channels)
    carrier_hz = carriers_hz[(request.channel or 0) % len(carriers_hz)]
    return request.recording(
        source,
        "MATLAB baseband",
        sample_rate_hz=request.stated_rate(rate_hz) if rate_hz != 1 else None,  # 1 is the default.
        carrier_hz=carrier_hz if math.isfinite(carrier_hz) else None,
        channel_count=channels,
    )


def _after_metadata(head: bytes, first: int, file_bytes: int) -> int:
    """Return where a layout stands that accounts for exactly the rest of the file."""
    for position in range(first, len(head) - _LAYOUT.size):
        _, size, count, channels = _LAYOUT.unpack_from(head, position)
        if size in _BY_SIZE and size * count * channels == file_bytes - position - _LAYOUT.size:
            return position
    raise ValueError
