"""HDF5 files, which MAT files of version 7.3 are too. Nothing in another file is followed."""

import itertools
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError, TestbedError
from testbed.recordings.datatypes import Datatype, datatype_of, record_type
from testbed.recordings.formats.arrays import MAX_DEPTH, Variable
from testbed.recordings.formats.request import MAX_MEMBERS, Request, too_many_members
from testbed.recordings.formats.variables import read_variables
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved
from testbed.recordings.storage import check_unpacked_size, file_bytes, unpacked
from testbed.text import shown

MAX_CHUNK_BYTES = 256 << 20
_MARK = b"\x89HDF\r\n\x1a\n"
_PIECE_VALUES = 1 << 19
_HARMLESS = re.compile(r"string|datetime|duration|categorical|function_handle")


def recognises(request: Request, head: bytes) -> bool:
    """MATLAB puts 512 bytes of its own before HDF5's mark."""
    return _MARK in (head[:8], head[512:520], head[1024:1032], head[2048:2056])


def read(request: Request) -> Recording:
    """Read a numeric dataset. Attributes of it, or of the groups above it, may give its rate."""
    walk = _walked(request)
    facts = {name: partial(float, value) for name, value in walk.attributes.items()}
    is_matlab = walk.mark == "." or request.path.suffix.lower() == ".mat"
    return read_variables(request, walk.variables, "MAT 7.3" if is_matlab else "HDF5", facts)


def arrays(request: Request) -> list[Variable]:
    """List the numeric datasets, those in groups and in MATLAB's cells too."""
    return _walked(request).variables


def _walked(request: Request) -> "_Walk":
    if request.member:
        raise request.refusal("it is a packed HDF5 or MAT 7.3 file; unpack it first")
    walk = _Walk(request)
    with opened(request.path.absolute()) as file:
        walk.visit(file, "", 0)
    return walk


class _Walk:
    def __init__(self, request: Request) -> None:
        self.request = request
        self.mark = "." if request.data.read(0, 6) == b"MATLAB" else "/"
        self.variables: list[Variable] = []
        self.attributes: dict[str, float] = {}
        self.groups: set[Any] = set()
        self.searched = 0

    def visit(self, item: Any, name: str, depth: int) -> None:
        import h5py

        prefix = name + self.mark * bool(name)
        self.attributes |= {prefix + key: value for key, value in numbers_of(item).items()}
        if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
            if not _HARMLESS.search(str(item.attrs.get("MATLAB_class"))):
                self.request.warn(f"{shown(name)} is a MATLAB object or sparse, and is not read")
        elif isinstance(item, h5py.Group):
            if item.id not in self.groups and self._has_room(name, len(item), depth):
                self.groups.add(item.id)  # Groups may hold one another.
                for key in item:
                    if not isinstance(item.get(key, getlink=True), h5py.HardLink):
                        self.request.warn(f"{shown(prefix + key)} is a link, and is not followed")
                    elif key not in ("#refs#", "#subsystem#"):
                        self.visit(item[key], prefix + key, depth + 1)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            self._dataset(item, name, depth)

    def _dataset(self, item: Any, name: str, depth: int) -> None:
        import h5py

        if item.external or item.is_virtual:
            raise self.request.refusal(f"{shown(name)} is stored outside it, and is not followed")
        if h5py.check_ref_dtype(item.dtype) is h5py.Reference:
            if self._has_room(name, item.size, depth) and not is_unbounded(item):
                for number, target in enumerate(np.ravel(item[()]), 1):
                    if target:
                        self.visit(item.file[target], f"{name}{{{number}}}", depth + 1)
        elif datatype := sample_type(item, self.request.masks):
            load = partial(source_of, self.request.path.absolute(), item.name, datatype)
            is_matlab = "MATLAB_class" in item.attrs
            self.variables.append(Variable(name, item.shape, datatype, load, is_matlab))
        elif item.dtype.names and item.size > 1:
            self.request.warn(f"{shown(name)} holds records that are not I and Q, and is not read")

    def _has_room(self, name: str, count: int, depth: int) -> bool:
        if not depth and count > MAX_MEMBERS:
            raise too_many_members(self.request.path)
        if depth and (depth > MAX_DEPTH or self.searched + count > MAX_MEMBERS):
            self.request.warn(f"{shown(name)} is too large or too deep to search, and is not read")
            return False
        self.searched += count * bool(depth)
        return True


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield an HDF5 file, and turn whatever its damage raises into a refusal."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=32 << 20) as file:
            yield file
    except TestbedError:
        raise
    except Exception as error:  # h5py turns damage into errors of many kinds.
        raise InputError(
            f"{path}: the file is damaged or cut short ({str(error)[:80]}); copy it again"
        ) from None


def numbers_of(item: Any) -> dict[str, float]:
    """Return those attributes of a dataset or a group that are one real number."""
    found = {}
    for key in itertools.islice(item.attrs, 256):
        about = item.attrs.get_id(key)
        if about.dtype.kind in "fiu" and about.shape is not None and math.prod(about.shape) == 1:
            found[str(key)] = float(np.ravel(item.attrs[key])[0])
    return found


def sample_type(dataset: Any, masks: bool = False) -> Datatype | None:
    """Return the type of a dataset's elements, if they can be samples."""
    dtype = dataset.dtype
    if "MATLAB_empty" in dataset.attrs:
        return None
    if masks and dataset.attrs.get("MATLAB_class") in (b"logical", "logical"):
        return datatype_of(dtype)
    if "MATLAB_int_decode" in dataset.attrs:
        return None  # Text and truth values are stored as integers.
    return record_type(dtype[list(_parts(dtype))]) if dtype.names else datatype_of(dtype)


def _parts(dtype: np.dtype[Any]) -> tuple[str, ...]:
    return ("real", "imag") if dtype.names == ("imag", "real") else dtype.names or ()


def is_unbounded(dataset: Any) -> bool:
    """Say whether reading any of a dataset could take too much memory."""
    return math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > MAX_CHUNK_BYTES


def source_of(path: Path, name: str, datatype: Datatype, *, later: bool = False) -> Interleaved:
    """Return a dataset's elements: in place if they lie plainly, else unpacked now or `later`."""
    with opened(path) as file:
        dataset = file[name]
        count = math.prod(dataset.shape)
        size = count * datatype.size_bytes
        check_unpacked_size(path, size)
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{path}: {shown(name)} is stored outside it, and is not followed")
        if is_unbounded(dataset):
            raise InputError(f"{path}: a chunk is over the limit of {MAX_CHUNK_BYTES >> 20} MiB")
        if not _is_all_written(dataset):
            raise InputError(f"{path}: part of {shown(name)} was never written; save it again")
        offset = dataset.id.get_offset() if _is_plain(dataset, datatype) else None
    data = file_bytes(path).part(offset or 0, size)
    if offset is None or data.size < size:
        data = unpacked(path, _values, path, name, size=size if later else None)
    return Interleaved(data, datatype, count, datatype.parts)


def _is_plain(dataset: Any, datatype: Datatype) -> bool:
    """Say whether the file's bytes are those of a numpy array of I and Q in turn."""
    import h5py

    dtype = dataset.dtype
    if dtype.names:
        dtype = np.dtype([(name, datatype.part) for name in _parts(dtype)])
    return not dataset.chunks and dataset.id.get_type() == h5py.h5t.py_create(dtype, True)


def _values(path: Path, name: str) -> Iterator[bytes]:
    with opened(path) as file:
        dataset = file[name]
        for piece in _slices(dataset.shape):
            values = np.asarray(dataset[piece], dataset.dtype)
            if parts := _parts(values.dtype):
                values = np.stack([values[part] for part in parts], -1).astype(values.dtype[0])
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
