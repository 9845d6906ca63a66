"""MAT files up to version 7.

They are parsed here because scipy.io.loadmat holds a whole variable in memory, several times
over, and trusts the sizes that a file claims.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace

from testbed.errors import InputError
from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats.request import Request
from testbed.recordings.formats.variables import Variable, read_variables
from testbed.recordings.formats.zip_files import MAX_MEMBERS, too_many_members
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved, Paired
from testbed.recordings.storage import PIECE_BYTES, Bytes, check_unpacked_size, file_bytes, unpacked

_MATRIX, _COMPRESSED = 14, 15
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200
_HEAD_BYTES = 1024
_INTEGERS = [(kind, bits) for bits in (8, 16, 32, 64) for kind in "iu"]
# What a variable is, and how its numbers are stored: MATLAB packs whole doubles as integers.
_CLASSES = {6: ("f", 64), 7: ("f", 32), **dict(enumerate(_INTEGERS, 8))}
_STORAGE = {
    7: ("f", 32),
    9: ("f", 64),
    **dict(zip((1, 2, 3, 4, 5, 6, 12, 13), _INTEGERS, strict=True)),
}


def recognises(request: Request, head: bytes) -> bool:
    """The header is text, then a version and a mark of the byte order."""
    return head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") and head[:4].isascii()


def read(request: Request) -> Recording:
    """Read a numeric variable at the file's top level."""
    return read_variables(request, arrays(request), "MAT")


def arrays(request: Request) -> list[Variable]:
    """List the numeric variables at the file's top level."""
    file = file_bytes(request.path)
    order = "<" if file.read(126, 2) == b"IM" else ">"
    variables: list[Variable | None] = []
    position = 128
    try:
        while position < file.size:
            if len(variables) == MAX_MEMBERS:
                raise too_many_members(request.path)
            kind, size = struct.unpack(f"{order}II", file.read(position, 8))
            if kind not in (_MATRIX, _COMPRESSED) or position + 8 + size > file.size:
                raise _damaged(file)
            packed = kind == _COMPRESSED
            element = file.part(position + 8, size) if packed else file.part(position, size + 8)
            variables.append(_variable(element, order, packed, request.masks))
            position += 8 + size
        return [found for found in variables if found]
    except (struct.error, zlib.error):
        raise _damaged(file) from None


def _damaged(data: Bytes) -> InputError:
    return InputError(f"{data.path}: the MAT file is damaged or cut short; copy or save it again")


def _field(tag: bytes, position: int, order: str) -> tuple[int, int, int, int]:
    """Return the type, offset and size of the field at `position`, and where the next begins."""
    kind, size = struct.unpack_from(f"{order}II", tag)
    if kind >> 16:  # Up to four bytes share eight with their tag.
        return kind & 0xFFFF, position + 4, min(kind >> 16, 4), position + 8
    return kind, position + 8, size, position + 8 + -(-size // 8) * 8


def _variable(element: Bytes, order: str, packed: bool, masks: bool) -> Variable | None:
    head = element.read(0, 4 * _HEAD_BYTES)
    head = zlib.decompressobj().decompress(head, _HEAD_BYTES) if packed else head
    if len(head) == 8:
        return None
    flags = struct.unpack_from(f"{order}I", head, 16)[0]
    if flags & 0xFF not in _CLASSES or (flags & _IS_LOGICAL and not masks):
        return None
    _, offset, size, position = _field(head[24:], 24, order)
    shape = struct.unpack_from(f"{order}{size // 4}I", head, offset)
    _, offset, size, first = _field(head[position:], position, order)
    name = head[offset : offset + size].decode("latin-1")
    datatype = Datatype(bool(flags & _IS_COMPLEX), *_CLASSES[flags & 0xFF], order == ">")
    count = math.prod(shape)

    def load() -> Interleaved | Paired:
        data = element
        if packed:
            check_unpacked_size(data.path, struct.unpack_from(f"{order}I", head, 4)[0])
            data = unpacked(data.path, _inflated, element)
        parts, position = [], first
        for _ in range(datatype.parts):
            if position + 8 > data.size:
                raise _damaged(data)
            kind, offset, size, position = _field(data.read(position, 8), position, order)
            stored = Datatype(False, *_STORAGE.get(kind, ("", 0)), order == ">")
            if not stored.bits or size != count * stored.size_bytes or offset + size > data.size:
                raise _damaged(data)
            part = Interleaved(data.part(offset, size), stored, count, 1)
            parts.append(replace(part, centre=datatype.centre, full_scale=datatype.full_scale))
        return Paired(*parts) if datatype.is_complex else parts[0]

    # The nameless variable is MATLAB's own store of objects.
    return Variable(name, shape[::-1], datatype, load, column_major=True) if name else None


def _inflated(element: Bytes) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    try:
        for piece in element.pieces():
            while piece and not inflater.eof:
                yield inflater.decompress(piece, PIECE_BYTES)
                piece = inflater.unconsumed_tail
        yield inflater.flush()
    except zlib.error:
        raise _damaged(element) from None
    if not inflater.eof:
        raise _damaged(element)
