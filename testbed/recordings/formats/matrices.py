"""Two-dimensional arrays, such as resource grids and masks, from .npy, .npz and MAT files."""

import re
from dataclasses import replace
from pathlib import Path

from testbed.arrays import Complexes
from testbed.recordings.formats import hdf5, matlab4, matlab5, numpy_files
from testbed.recordings.formats.request import Request, quoted_names
from testbed.recordings.sources import Paired
from testbed.recordings.storage import file_bytes
from testbed.text import shown


def read_matrix(path: Path, name: str | None, most: int) -> Complexes:
    """Return the matrix called `name`, or else the file's only one, shaped as its owner sees it.

    Integers keep their values, and truth values are 0 and 1. It may have `most` elements.
    """
    request, head = Request(path, masks=True), file_bytes(path).read(0, 4096)
    readers = [
        one for one in (numpy_files, hdf5, matlab5, matlab4) if one.recognises(request, head)
    ]
    if not readers:
        raise request.refusal("this is no .npy, .npz or MAT file; save the arrays as one of those")
    arrays = readers[0].arrays(request)
    found = [a for a in arrays if a.name == name or (name is None and len(a.axes) == 2)]
    found = [a for a in found if not re.search(r"[./{]", a.name)] or found
    if len(found) != 1:
        fault = f"no array {shown(name)}" if name else "no single matrix"
        there = quoted_names([array.name for array in arrays]) or "none"
        raise request.refusal(f"it has {fault}; name one of its numeric arrays, which are {there}")
    array = found[0]
    shape = array.shape if len(array.shape) == 2 else array.axes
    if len(shape) != 2 or not 0 < array.size <= most:
        raise request.refusal(
            f"{shown(array.name)} has shape {array.shape[:: -1 if array.column_major else 1]}; "
            f"save a matrix of symbols by subcarriers, for one antenna, of up to {most:,} elements"
        )
    source = array.load()
    parts = (source.in_phase, source.quadrature) if isinstance(source, Paired) else (source,)
    if source.count != array.size:
        raise request.refusal(f"{shown(array.name)} is cut short; copy it again")
    values, *more = (replace(p, centre=0, full_scale=1).read(0, array.size) for p in parts)
    if more:
        values.imag = more[0].real
    return values.reshape(shape).T if array.column_major else values.reshape(shape)
