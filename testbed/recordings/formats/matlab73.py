"""MAT files of version 7.3, which are HDF5."""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError, TestbedError
from testbed.recordings.datatypes import Datatype, datatype_of
from testbed.recordings.formats.request import Request
from testbed.recordings.formats.variables import Variable, read_variables
from testbed.recordings.formats.zip_files import MAX_MEMBERS, too_many_members
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved
from testbed.recordings.storage import check_unpacked_size, unpacked
from testbed.text import shown

MAX_CHUNK_BYTES = 256 << 20
_MARK = b"\x89HDF\r\n\x1a\n"
_PIECE_VALUES = 1 << 19


def recognises(request: Request, head: bytes) -> bool:
    """MATLAB puts 512 bytes of its own before HDF5's mark."""
    return _MARK in (head[:8], head[512:520])


def read(request: Request) -> Recording:
    """Read a numeric variable at the file's top level. Nothing in another file is followed."""
    return read_variables(request, arrays(request), "MAT 7.3")


def arrays(request: Request) -> list[Variable]:
    """List the numeric variables at the file's top level."""
    import h5py

    path, variables = request.path.absolute(), []
    with _opened(path) as file:
        if len(file) > MAX_MEMBERS:
            raise too_many_members(path)
        for name in file:
            is_here = isinstance(file.get(name, getlink=True), h5py.HardLink)
            item = file[name] if is_here else None
            if not isinstance(item, h5py.Dataset) or not (datatype := _datatype(item, request)):
                continue
            if item.external or item.is_virtual:
                raise request.refusal(f"{shown(name)} is stored outside it, and is not followed")
            load = partial(_source, path, name, datatype, math.prod(item.shape))
            is_matlab = "MATLAB_class" in item.attrs
            variables.append(Variable(str(name), item.shape, datatype, load, is_matlab))
    return variables


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import h5py

    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=32 << 20) as file:
            yield file
    except TestbedError:
        raise
    except Exception as error:  # h5py turns damage into errors of many kinds.
        raise InputError(
            f"{path}: the MAT file is damaged or cut short ({str(error)[:80]}); copy it again"
        ) from None


def _datatype(dataset: Any, request: Request) -> Datatype | None:
    dtype = dataset.dtype
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs:
        return None
    if request.masks and dataset.attrs.get("MATLAB_class") in (b"logical", "logical"):
        return datatype_of(dtype)
    if "MATLAB_object_decode" in dataset.attrs or "MATLAB_int_decode" in dataset.attrs:
        return None  # Text, truth values and objects are stored as integers.
    if dtype.names not in (("real", "imag"), ("imag", "real")):
        return datatype_of(dtype)
    part = datatype_of(dtype[0]) if dtype[0] == dtype[1] else None
    return replace(part, is_complex=True) if part and not part.is_complex else None


def _source(path: Path, name: str, datatype: Datatype, count: int) -> Interleaved:
    check_unpacked_size(path, count * datatype.size_bytes)
    return Interleaved(unpacked(path, _values, path, name), datatype, count, datatype.parts)


def _values(path: Path, name: str) -> Iterator[bytes]:
    with _opened(path) as file:
        dataset = file[name]
        if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > MAX_CHUNK_BYTES:
            raise InputError(f"{path}: a chunk is over the limit of {MAX_CHUNK_BYTES >> 20} MiB")
        if not _is_all_written(dataset):
            raise InputError(f"{path}: part of {shown(name)} was never written; save it again")
        for piece in _slices(dataset.shape):
            values = np.asarray(dataset[piece], dataset.dtype)
            if values.dtype.names:
                values = np.stack([values["real"], values["imag"]], -1).astype(values.dtype[0])
            yield values.tobytes()


def _is_all_written(dataset: Any) -> bool:
    """HDF5 makes up zeros for what a file claims and does not hold."""
    if not dataset.chunks:
        return dataset.id.get_storage_size() >= dataset.nbytes
    pairs = zip(dataset.shape, dataset.chunks, strict=True)
    return dataset.id.get_num_chunks() >= math.prod(-(-length // chunk) for length, chunk in pairs)


def _slices(shape: tuple[int, ...]) -> Iterator[tuple[int | slice, ...]]:
    """Cut an array along its longest axis into pieces that follow one another in C order."""
    if not shape:
        yield ()
        return
    axis = int(np.argmax(shape))
    step = max(_PIECE_VALUES // math.prod(shape[axis + 1 :]), 1)
    for outer in itertools.product(*map(range, shape[:axis])):
        for start in range(0, shape[axis], step):
            yield (*outer, slice(start, start + step))
