"""numpy's .npy and .npz files. Only their headers are parsed, so nothing is ever unpickled."""

import io
import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from testbed.recordings.datatypes import datatype_of, record_type
from testbed.recordings.formats import zip_files
from testbed.recordings.formats.arrays import Variable
from testbed.recordings.formats.request import Request
from testbed.recordings.formats.variables import read_variables
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved
from testbed.recordings.storage import Bytes
from testbed.text import shown

_MARK = b"\x93NUMPY"
_MAX_HEADER_BYTES = 4096


def recognises(request: Request, head: bytes) -> bool:
    """Both kinds are known by their first bytes."""
    return head.startswith(_MARK) or (zip_files.is_zip(head) and not request.member)


def is_npz(request: Request, names: Iterable[str]) -> bool:
    """Say whether an archive is a .npz file under another name."""
    return zip_files.is_zip(request.data.read(0, 4)) and all(n.endswith(".npy") for n in names)


def read(request: Request) -> Recording:
    """Read a complex vector, two real columns or rows, or one channel of a complex matrix."""
    if request.data.read(0, len(_MARK)) == _MARK:
        return read_variables(replace(request, variable=None), arrays(request), "npy")
    return read_variables(request, arrays(request), "npz")


def arrays(request: Request) -> list[Variable]:
    """List the file's numeric arrays."""
    path, data = request.path, request.data
    head = data.read(0, _MAX_HEADER_BYTES)
    if head.startswith(_MARK):
        found = [_variable(request, request.name.stem, head, lambda: data)]
        names = [request.name.stem]
    else:
        infos = [info for info in zip_files.members(path) if info.filename.endswith(".npy")]
        if len({info.filename for info in infos}) < len(infos):
            raise request.refusal("it holds two arrays of one name; save it again")
        names = [info.filename[:-4] for info in infos]
        heads = list(zip_files.member_heads(path, infos, _MAX_HEADER_BYTES))
        found = [
            _variable(
                request, info.filename[:-4], head, partial(zip_files.member_bytes, path, info)
            )
            for info, head in zip(infos, heads, strict=True)
        ]
    variables = [variable for variable in found if isinstance(variable, Variable)]
    others = [reason for reason in found if isinstance(reason, str)]
    if others and not any(variable.size > 1 for variable in variables):
        raise request.refusal(f"it holds {others[0]}; save the samples as a complex vector")
    for name, reason in zip(names, found, strict=True):
        if isinstance(reason, str) and reason.startswith(("pickled", "records")):
            request.warn(f"{shown(name)} is passed over: it holds {reason}")
    return variables


def _variable(
    request: Request, name: str, head: bytes, load: Callable[[], Bytes]
) -> Variable | str:
    """Return the array that begins with `head`, or what it holds instead of numbers."""
    file = io.BytesIO(head)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            first_version = np.lib.format.read_magic(file) == (1, 0)
            read_header = np.lib.format.read_array_header_2_0
            if first_version:
                read_header = np.lib.format.read_array_header_1_0
            shape, fortran_order, dtype = read_header(file)
        if min(shape, default=0) < 0 or max(shape, default=0) >= 2**63:
            raise ValueError(shape)
    except Exception:  # The header is a Python literal, and a damaged one fails in many ways.
        raise request.refusal(f"the header of {shown(name)} is damaged; save it again") from None
    if request.masks and dtype.kind == "b":
        dtype = np.dtype(np.uint8)
    is_packed = dtype == np.dtype([(part, dtype[0]) for part in dtype.names or ()])
    datatype = datatype_of(dtype) or (record_type(dtype) if is_packed else None)
    if datatype is None:
        pickled = "pickled Python objects, which are never loaded as they could run code"
        kind = "records" if dtype.names else "values"
        return pickled if dtype.hasobject else f"{kind} of type {shown(str(dtype))}"
    offset, count = file.tell(), math.prod(shape)

    def elements() -> Interleaved:
        data = load()
        data, size = data.part(offset, data.size), count * datatype.size_bytes
        is_vector = datatype.is_complex and count in shape
        if is_vector and size - datatype.size_bytes < data.size < size:
            return Interleaved(
                data, datatype, request.whole_rows(data.size, datatype.size_bytes), 2
            )
        if data.size < size:
            raise request.refusal(
                f"its header claims {shown(count)} values, and only "
                f"{data.size // datatype.size_bytes} follow; it is cut short, so copy it again"
            )
        if data.size > size:
            request.warn(
                f"{data.size - size} bytes after the array are left out; were several arrays "
                "saved to one file?"
            )
        return Interleaved(data, datatype, count, datatype.parts)

    return Variable(
        name, shape[::-1] if fortran_order else shape, datatype, elements, fortran_order
    )
