"""Stereo WAV and RF64, as SDR#, SDRuno, SDR++, HDSDR, SDR Console and KiwiSDR write them."""

import itertools
import re
import struct
from collections.abc import Iterator

from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats.request import Request
from testbed.recordings.recording import Recording
from testbed.recordings.storage import PIECE_BYTES, Bytes, unpacked
from testbed.text import shown

MAX_CHUNKS = 1000  # in a row that hold no samples
_SMALLEST_DATA_BYTES, _LARGEST_TAG_BYTES = 64, 1 << 14
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
_SIZE_ELSEWHERE = 0xFFFFFFFF


def recognises(request: Request, head: bytes) -> bool:
    """WAV is known by its first bytes."""
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read(request: Request) -> Recording:
    """Read the left channel as I and the right as Q. Several data chunks are joined."""
    file = request.data
    chunks: dict[bytes, Bytes] = {}
    for name, offset, size in _chunks(file, 12):
        if name == b"data":
            break
        chunks[name] = file.part(offset, size)
    else:
        raise request.refusal(
            f"it is damaged or cut short: there is no data chunk among its first {MAX_CHUNKS}"
        )
    if size == _SIZE_ELSEWHERE and b"ds64" in chunks and chunks[b"ds64"].size >= 16:
        size = struct.unpack("<Q", chunks[b"ds64"].read(8, 8))[0]
    data, trailing = _samples(request, file, offset, size)
    chunks = trailing | chunks
    for name, body in chunks.items():
        if body.size > _LARGEST_TAG_BYTES or name in (b"RIFF", b"RF64"):
            request.leave_out(body, f"in a {shown(name.decode())} chunk, which is not read,")
    layout, auxi = (chunks[n].read(0, 4096) if n in chunks else b"" for n in (b"fmt ", b"auxi"))
    datatype, pairs, rate_hz = _format(request, layout)
    source = request.rows(data, datatype, pairs)
    return request.recording(
        source.recoded(centre=128.0) if datatype.kind == "u" else source,
        "WAV" if file.read(0, 4) == b"RIFF" else "RF64",
        sample_rate_hz=request.stated_rate(rate_hz),
        carrier_hz=_carrier(auxi, request.name.name),
        channel_count=pairs,
    )


def _samples(
    request: Request, file: Bytes, offset: int, size: int
) -> tuple[Bytes, dict[bytes, Bytes]]:
    """Return all the samples from the first data chunk on, and the other chunks after it."""
    others, end, has_more = _chunks_after(file, offset + size)
    if has_more:
        if end > file.size:
            request.warn("it is cut short within its last chunk")
        request.leave_out(file.part(end, file.size), "after its last chunk")
        return unpacked(request.path, _joined, file, offset - 8), others
    if not 0 <= file.size - end <= 1:
        end = _end_of_samples(file, offset)
        request.warn(
            f"its header gives {size} bytes of samples, but {end - offset} follow, as when "
            "a recorder is stopped abruptly; the file is read to its end"
        )
        size, others = end - offset, _chunks_after(file, end)[0]
    return file.part(offset, size), others


def _chunks(file: Bytes, position: int) -> Iterator[tuple[bytes, int, int]]:
    """Yield each chunk's name, offset and size, until the bytes stop looking like chunks."""
    idle = 0  # Chunks since the last that held samples.
    with file.open() as stream:
        while idle < MAX_CHUNKS and position < file.size:
            stream.seek(position)
            header = stream.read(9)
            # A chunk of odd size should be followed by a byte of padding, but is not always.
            if not _CHUNK_NAME.match(header):
                header, position = header[1:], position + 1
            if len(header) < 8 or not _CHUNK_NAME.match(header):
                return
            size = struct.unpack_from("<I", header, 4)[0]
            yield header[:4], position + 8, size
            idle = 0 if header[:4] == b"data" and size >= _SMALLEST_DATA_BYTES else idle + 1
            position += 8 + size


def _chunks_after(file: Bytes, end: int) -> tuple[dict[bytes, Bytes], int, bool]:
    """Return the tags from `end` on, where the chunks stop, and whether any holds samples."""
    others: dict[bytes, Bytes] = {}
    has_samples = False
    for name, offset, size in _chunks(file, end):
        has_samples, end = has_samples or name == b"data", offset + size
        is_largest = size > others[name].size if name in others else len(others) < MAX_CHUNKS
        if name != b"data" and is_largest:
            others[name] = file.part(offset, size)
    return others, end, has_samples


def _joined(file: Bytes, position: int) -> Iterator[bytes]:
    pending = bytearray()
    with file.open() as stream:
        for name, offset, size in _chunks(file, position):
            stream.seek(offset)
            while name == b"data" and (piece := stream.read(min(size, PIECE_BYTES))):
                pending += piece
                size -= len(piece)
                if len(pending) >= PIECE_BYTES:
                    yield bytes(pending)
                    pending.clear()
    yield bytes(pending)


def _end_of_samples(file: Bytes, offset: int) -> int:
    """Return where the tags at the file's end begin, or the end itself if there are none."""
    start = max(offset, file.size - (1 << 14))
    tags = re.finditer(rb"auxi|LIST|id3 |ID3 ", file.read(start, file.size))
    places = (start + tag.start() for tag in itertools.islice(tags, 16))
    return next((p for p in places if 0 <= file.size - _chunks_after(file, p)[1] <= 1), file.size)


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
