"""MAT files of version 4: matrices one after another, each behind five integers and its name."""

import re
import struct
from functools import partial

from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats.arrays import Variable
from testbed.recordings.formats.request import MAX_MEMBERS, Request, too_many_members
from testbed.recordings.formats.variables import read_variables
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved, Paired
from testbed.recordings.storage import Bytes
from testbed.text import shown

_STORAGE = (("f", 64), ("f", 32), ("i", 32), ("i", 16), ("u", 16), ("u", 8))
_NUMBERS, _SPARSE = 0, 2
_HEAD_BYTES = 20 + 256


def recognises(request: Request, head: bytes) -> bool:
    """There is no mark, but few other bytes make a header and a name."""
    return _header(head) is not None and (
        request.name.suffix.lower() == ".mat" or not request.datatype
    )


def read(request: Request) -> Recording:
    """Read a numeric matrix."""
    return read_variables(request, arrays(request), "MAT 4")


def arrays(request: Request) -> list[Variable]:
    """List the numeric matrices."""
    file, position = request.data, 0
    variables: list[Variable] = []
    for _ in range(MAX_MEMBERS + 1):
        if position == file.size:
            return variables
        header = _header(file.read(position, _HEAD_BYTES))
        if header:
            name, kind, stored, rows, columns, is_complex = header
            position += 21 + len(name)
            size = rows * columns * stored.size_bytes * (1 + is_complex)
        if not header or position + size > file.size:
            raise request.refusal("the MAT file is damaged or cut short; copy or save it again")
        if kind == _NUMBERS:
            # Whatever they are stored as, MATLAB loads them as doubles.
            datatype = Datatype(is_complex, "f", 64, stored.big_endian)
            load = partial(_numbers, file.part(position, size), stored, rows * columns, is_complex)
            variables.append(Variable(name, (columns, rows), datatype, load, column_major=True))
        elif kind == _SPARSE:
            request.warn(f"{shown(name)} is sparse, and is not read")
        position += size
    raise too_many_members(request.path)


def _header(head: bytes) -> tuple[str, int, Datatype, int, int, bool] | None:
    """Return a matrix's name, kind, stored type, rows, columns, and whether it is complex."""
    for machine, order in enumerate("<>" if len(head) > 20 else ""):
        code, rows, columns, is_complex, letters = struct.unpack_from(f"{order}5I", head)
        storage, kind = divmod(code - 1000 * machine, 10)
        name = re.fullmatch(rb"([A-Za-z_][!-~]*)\x00", head[20 : 20 + letters])
        if 0 <= storage < 6 and kind < 3 and is_complex < 2 and name and len(name[0]) == letters:
            stored = Datatype(False, *_STORAGE[storage], order == ">")
            return name[1].decode(), kind, stored, rows, columns, bool(is_complex)
    return None


def _numbers(data: Bytes, stored: Datatype, count: int, is_complex: bool) -> Interleaved | Paired:
    real, imaginary = (
        Interleaved(data.part(offset, data.size), stored, count, 1, centre=0, full_scale=1)
        for offset in (0, count * stored.size_bytes)
    )
    return Paired(real, imaginary) if is_complex else real
