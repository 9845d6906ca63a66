"""Stereo WAV and RF64, as SDR#, SDRuno, SDR++, HDSDR and SDR Console write them."""

import itertools
import re
import struct
from collections.abc import Iterator
from dataclasses import replace

from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats.request import Request
from testbed.recordings.recording import Recording
from testbed.recordings.storage import Bytes, file_bytes

MAX_CHUNKS = 1000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_SIZE_ELSEWHERE = 0xFFFFFFFF


def recognises(request: Request, head: bytes) -> bool:
    """WAV is known by its first bytes."""
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read(request: Request) -> Recording:
    """Read the left channel as I and the right as Q."""
    file = file_bytes(request.path)
    chunks: dict[bytes, bytes] = {}
    for name, offset, size in _chunks(file, 12):
        if name == b"data":
            break
        chunks[name] = file.read(offset, min(size, 4096))
    else:
        raise request.refusal(
            f"it is damaged or cut short: there is no data chunk among its first {MAX_CHUNKS}"
        )
    if size == _SIZE_ELSEWHERE and len(chunks.get(b"ds64", b"")) >= 16:
        size = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
    trailing = _trailing_chunks(file, offset + size)
    if trailing is None:
        end = _end_of_samples(file, offset)
        request.warn(
            f"its header gives {size} bytes of samples, but {end - offset} follow, as when "
            "a recorder is stopped abruptly; the file is read to its end"
        )
        size, trailing = end - offset, _trailing_chunks(file, end)
    chunks = (trailing or {}) | chunks
    datatype, pairs, rate_hz = _format(request, chunks.get(b"fmt ", b""))
    source = request.rows(file.part(offset, size), datatype, pairs)
    return request.recording(
        replace(source, centre=128.0) if datatype.kind == "u" else source,
        "WAV" if file.read(0, 4) == b"RIFF" else "RF64",
        sample_rate_hz=request.stated_rate(rate_hz),
        carrier_hz=_carrier(chunks.get(b"auxi", b""), request.path.name),
        channel_count=pairs,
    )


def _chunks(file: Bytes, position: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield each chunk's name, offset and size, until the bytes stop looking like chunks."""
    for _ in range(MAX_CHUNKS):
        header = file.read(position, 9)
        # A chunk of odd size should be followed by a byte of padding, but is not always.
        if not _CHUNK_NAME.match(header):
            header, position = header[1:], position + 1
        if len(header) < 8 or not _CHUNK_NAME.match(header):
            return
        size = struct.unpack_from("<I", header, 4)[0]
        yield header[:4], position + 8, size
        position += 8 + size


def _trailing_chunks(file: Bytes, end: int) -> dict[bytes, bytes] | None:
    """Return the chunks after samples that stop at `end`, or None if they cannot stop there."""
    chunks = {}
    for name, offset, size in _chunks(file, end):
        chunks[name], end = file.read(offset, min(size, 4096)), offset + size
    return chunks if 0 <= file.size - end <= 1 else None


def _end_of_samples(file: Bytes, offset: int) -> int:
    """Return where the tags at the file's end begin, or the end itself if there are none."""
    start = max(offset, file.size - (1 << 14))
    tags = re.finditer(rb"auxi|LIST|id3 |ID3 ", file.read(start, file.size))
    places = (start + tag.start() for tag in itertools.islice(tags, 16))
    return next((place for place in places if _trailing_chunks(file, place)), file.size)


def _format(request: Request, chunk: bytes) -> tuple[Datatype, int, int]:
    if len(chunk) < 16:
        raise request.refusal("it is damaged: it has no format chunk")
    code, channels, rate_hz, _, row_bytes, bits = struct.unpack_from("<HHIIHH", chunk)
    if code == _EXTENSIBLE and len(chunk) >= 26:
        code = struct.unpack_from("<H", chunk, 24)[0]
    if channels % 2 or not channels:
        raise request.refusal(
            f"it has {channels} channel{'s' * (channels != 1)}, and I and Q need two (stereo); "
            "record the baseband, not the audio"
        )
    bits = -(-bits // 8) * 8  # Twelve bits are stored at the top of sixteen.
    if bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(code, ()):
        raise request.refusal(
            f"its encoding ({code}, with {bits} bits) is not read; save it as PCM or as float"
        )
    if row_bytes != channels * bits // 8:
        raise request.refusal(
            f"it is damaged: {channels} channels of {bits} bits do not take {row_bytes} bytes"
        )
    kind = "f" if code == _FLOAT else "u" if bits == 8 else "i"
    return Datatype(True, kind, bits), channels // 2, rate_hz


def _carrier(auxi: bytes, name: str) -> float | None:
    """Return the carrier from the auxi chunk, which is XML or binary, or from the file's name."""
    text = auxi.replace(b"\x00", b"")
    if found := re.search(rb'RadioCenterFreq="(\d{1,12})"', text):
        return float(found[1])
    if in_name := re.search(r"_(\d{1,12})(k?)Hz", name):
        named_hz = float(in_name[1]) * (1e3 if in_name[2] else 1)
    # The binary form has two times of 16 bytes, each starting with the year, then 32 bits of Hz.
    year, stated_hz = struct.unpack_from("<H30xI", auxi) if len(auxi) >= 36 else (0, 0)
    if year < 3000 and stated_hz and not (in_name and named_hz >= 2**32):
        return float(stated_hz)
    return named_hz if in_name else None
