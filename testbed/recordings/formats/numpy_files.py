"""numpy's .npy and .npz files. Only their headers are parsed, so nothing is ever unpickled."""

import io
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from testbed.recordings.datatypes import Datatype, datatype_of
from testbed.recordings.formats import zip_files
from testbed.recordings.formats.request import Request
from testbed.recordings.formats.variables import Variable, read_variables
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved
from testbed.recordings.storage import Bytes, file_bytes
from testbed.text import shown

_MARK = b"\x93NUMPY"
_MAX_HEADER_BYTES = 4096


def recognises(request: Request, head: bytes) -> bool:
    """Both kinds are known by their first bytes."""
    return head.startswith(_MARK) or zip_files.is_zip(head)


def read(request: Request) -> Recording:
    """Read a complex vector, two real columns or rows, or one channel of a complex matrix."""
    if file_bytes(request.path).read(0, len(_MARK)) == _MARK:
        return read_variables(replace(request, variable=None), arrays(request), "npy")
    return read_variables(request, arrays(request), "npz")


def arrays(request: Request) -> list[Variable]:
    """List the file's numeric arrays."""
    path = request.path
    data = file_bytes(path)
    head = data.read(0, _MAX_HEADER_BYTES)
    if head.startswith(_MARK):
        found = [_variable(request, path.stem, head, lambda: data)]
    else:
        infos = [info for info in zip_files.members(path) if info.filename.endswith(".npy")]
        if len({info.filename for info in infos}) < len(infos):
            raise request.refusal("it holds two arrays of one name; save it again")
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
    datatype = datatype_of(dtype) or _record_type(dtype)
    if datatype is None:
        pickled = "pickled Python objects, which are never loaded as they could run code"
        return pickled if dtype.hasobject else f"values of type {shown(str(dtype))}"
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


def _record_type(dtype: np.dtype[Any]) -> Datatype | None:
    """Return the complex type of records such as UHD's [("re", "<i2"), ("im", "<i2")]."""
    names = tuple(name.lower() for name in dtype.names or ())
    if names not in (("re", "im"), ("real", "imag"), ("i", "q"), ("r", "i")):
        return None
    part = datatype_of(dtype[0])
    packed = dtype == np.dtype([(name, dtype[0]) for name in dtype.names or ()])
    return replace(part, is_complex=True) if part and packed and not part.is_complex else None
