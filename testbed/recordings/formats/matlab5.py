"""MAT files of versions 5 to 7.

They are parsed here because scipy.io.loadmat holds a whole variable in memory, several times
over, and trusts the sizes that a file claims.
"""

import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

from testbed.errors import InputError
from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats.arrays import MAX_DEPTH, Variable
from testbed.recordings.formats.request import MAX_MEMBERS, Request, too_many_members
from testbed.recordings.formats.variables import read_variables
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved, Paired
from testbed.recordings.storage import (
    PIECE_BYTES,
    Bytes,
    check_unpacked_size,
    most_unpacked_bytes,
    unpacked,
)
from testbed.text import shown

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _SPARSE, _OPAQUE = 1, 2, 3, 5, 17
_HARMLESS = re.compile(rb"string|datetime|duration|categorical")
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
    """Read a numeric variable, or a numeric field or cell of one."""
    return read_variables(request, arrays(request), "MAT")


def arrays(request: Request) -> list[Variable]:
    """List the numeric arrays, those in structs and cells too."""
    file = request.data
    walk = _Walk(request, "<" if file.read(126, 2) == b"IM" else ">")
    position = 128
    try:
        while position < file.size:
            kind, size = struct.unpack(f"{walk.order}II", file.read(position, 8))
            if kind not in (_MATRIX, _COMPRESSED) or position + 8 + size > file.size:
                raise _damaged(file)
            packed = kind == _COMPRESSED
            element = file.part(position + 8, size) if packed else file.part(position, size + 8)
            walk.visit(element, packed)
            position += 8 + size
    except (struct.error, zlib.error):
        raise _damaged(file) from None
    return walk.variables


def _damaged(data: Bytes) -> InputError:
    return InputError(f"{data.path}: the MAT file is damaged or cut short; copy or save it again")


def _field(tag: bytes, position: int, order: str) -> tuple[int, int, int, int]:
    """Return the type, offset and size of the field at `position`, and where the next begins."""
    kind, size = struct.unpack_from(f"{order}II", tag)
    if kind >> 16:  # Up to four bytes share eight with their tag.
        return kind & 0xFFFF, position + 4, min(kind >> 16, 4), position + 8
    return kind, position + 8, size, position + 8 + -(-size // 8) * 8


@dataclass
class _Walk:
    request: Request
    order: str
    variables: list[Variable] = field(default_factory=list)
    visited: int = 0  # at the top level
    searched: int = 0  # within structs and cells
    unpacked_bytes: int = 0

    def visit(self, element: Bytes, packed: bool, name: str = "", depth: int = 0) -> None:
        """Note the arrays in one element. At the top level it has its own name."""
        order, self.visited = self.order, self.visited + (not depth)
        if self.visited > MAX_MEMBERS:
            raise too_many_members(element.path)
        head = element.read(0, 4 * _HEAD_BYTES)
        head = zlib.decompressobj().decompress(head, _HEAD_BYTES) if packed else head
        if len(head) == 8:
            return
        size_bytes, flags = struct.unpack_from(f"{order}4xI8xI", head)
        kind, shape, position = flags & 0xFF, (1,), 24
        if kind != _OPAQUE:
            _, offset, size, position = _field(head[24:], 24, order)
            shape = struct.unpack_from(f"{order}{size // 4}I", head, offset)
        _, offset, size, first = _field(head[position:], position, order)
        name = name or head[offset : offset + size].decode("latin-1")

        def whole() -> Bytes:
            if not packed:
                return element
            check_unpacked_size(element.path, size_bytes)
            return unpacked(element.path, _inflated, element)

        if not name:  # This is MATLAB's own store of objects.
            return
        if kind in _CLASSES and (self.request.masks or not flags & _IS_LOGICAL):
            datatype = Datatype(bool(flags & _IS_COMPLEX), *_CLASSES[kind], order == ">")
            load = partial(_numbers, whole, first, datatype, math.prod(shape))
            self.variables.append(Variable(name, shape[::-1], datatype, load, column_major=True))
        elif kind in (_CELL, _STRUCT):
            self.unpacked_bytes += size_bytes * packed
            count = len(self.variables)
            if not (
                depth < MAX_DEPTH
                and self.unpacked_bytes <= most_unpacked_bytes(element.path)
                and self._enter(whole(), first, name, math.prod(shape), kind, depth)
            ):
                del self.variables[count:]
                self.request.warn(
                    f"{shown(name)} is too large or too deep to search, and is not read"
                )
        elif kind in (_OBJECT, _SPARSE, _OPAQUE) and not _HARMLESS.search(head[first : first + 48]):
            self.request.warn(f"{shown(name)} is a MATLAB object or sparse, and is not read")

    def _enter(
        self, data: Bytes, position: int, name: str, count: int, kind: int, depth: int
    ) -> bool:
        """Visit each cell, or each field of each struct. Say whether they were few enough."""
        fields = [""]
        if kind == _STRUCT:
            _, offset, _, position = _field(data.read(position, 8), position, self.order)
            (width,) = struct.unpack(f"{self.order}I", data.read(offset, 4))
            _, offset, size, position = _field(data.read(position, 8), position, self.order)
            if size > MAX_MEMBERS * min(width, 256):
                raise _damaged(data)
            text = data.read(offset, size).decode("latin-1")
            fields = [text[n : n + width].split("\0")[0] for n in range(0, size, width or 1)]
        for number in range(count * len(fields)):
            self.searched += 1
            if self.searched > MAX_MEMBERS:
                return False
            element, _, size, after = _field(data.read(position, 8), position, self.order)
            if element != _MATRIX or position + 8 + size > data.size:
                raise _damaged(data)
            index, key = number // len(fields) + 1, fields[number % len(fields)]
            own = f"{{{index}}}" if kind == _CELL else f"({index})" * (count > 1) + f".{key}"
            self.visit(data.part(position, size + 8), False, name + own, depth + 1)
            position = after
        return True


def _numbers(
    whole: Callable[[], Bytes], position: int, datatype: Datatype, count: int
) -> Interleaved | Paired:
    data, parts, order = whole(), [], ">" if datatype.big_endian else "<"
    for _ in range(datatype.parts):
        if position + 8 > data.size:
            raise _damaged(data)
        kind, offset, size, position = _field(data.read(position, 8), position, order)
        stored = Datatype(False, *_STORAGE.get(kind, ("", 0)), datatype.big_endian)
        if not stored.bits or size != count * stored.size_bytes or offset + size > data.size:
            raise _damaged(data)
        part = Interleaved(data.part(offset, size), stored, count, 1)
        parts.append(part.recoded(centre=datatype.centre, full_scale=datatype.full_scale))
    return Paired(*parts) if datatype.is_complex else parts[0]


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
