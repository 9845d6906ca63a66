"""SDRangel's .sdriq: a header of 32 bytes, then samples of 16 bits, or of 24 bits in 32."""

import struct
import zlib

from testbed.errors import argument
from testbed.recordings.datatypes import datatype_named
from testbed.recordings.formats.request import Request
from testbed.recordings.recording import Recording

_HEADER = struct.Struct("<IQ8xI4xI")  # The rate, the carrier, the bits, and a CRC of the rest.


def recognises(request: Request, head: bytes) -> bool:
    """It is known by its name, or by its header's CRC."""
    return request.name.suffix.lower() == ".sdriq" or head[28:32] == _crc(head)


def _crc(head: bytes) -> bytes:
    return zlib.crc32(head[:28]).to_bytes(4, "little")


def read(request: Request) -> Recording:
    """Read the samples, the rate and the carrier."""
    file = request.data
    head = file.read(0, _HEADER.size).ljust(_HEADER.size, b"\0")
    rate_hz, carrier_hz, bits, crc = _HEADER.unpack(head)
    datatype = datatype_named("ci32_le" if bits == 24 else "ci16_le")
    # Other programs that write the format leave the CRC at zero.
    if bits not in (16, 24) or (crc and head[28:] != _crc(head)):
        raise request.refusal(
            "its SDRangel header is damaged; copy it again, or read the samples alone with "
            f"{argument('skip_bytes', 32)} and {argument('format', datatype.name)}"
        )
    return request.recording(
        request.rows(file.part(_HEADER.size, file.size), datatype),
        "SDRangel",
        sample_rate_hz=request.stated_rate(rate_hz),
        carrier_hz=float(carrier_hz),
        full_scale=2.0**23 if bits == 24 else None,
    )
