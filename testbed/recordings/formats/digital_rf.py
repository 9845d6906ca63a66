"""Digital RF: one file, rf@TIME.h5, or a channel's whole folder by way of its drf_properties.h5."""

import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.recordings.formats import hdf5
from testbed.recordings.formats.request import MAX_MEMBERS, Request, too_many_members
from testbed.recordings.mending import blanked, run_length
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved
from testbed.recordings.views import Joined

PROPERTIES = "drf_properties.h5"
MAX_BLOCKS = 100_000


@dataclass(frozen=True)
class _File:
    """Its block n holds the stream from sample `blocks[n][0]`, and begins at row `blocks[n][1]`."""

    flat: Interleaved
    channels: int
    rate_hz: float | None
    blocks: list[list[int]]


def recognises(request: Request, head: bytes) -> bool:
    """A file has the datasets rf_data and rf_data_index."""
    if request.member or not hdf5.recognises(request, head):
        return False
    with hdf5.opened(request.path) as file:
        names = set(itertools.islice(file, 16))
    is_file = {"rf_data", "rf_data_index"} <= names and request.variable in (None, "rf_data")
    return is_file or request.path.name == PROPERTIES


def channel_of(path: Path) -> Path | None:
    """Return the properties of the channel in whose folder a file lies, if it lies in one."""
    folders = path.absolute().parents[:3] if path.suffix == ".h5" else ()
    return next(
        (folder / PROPERTIES for folder in folders if (folder / PROPERTIES).is_file()), None
    )


def read(request: Request) -> Recording:
    """Join the blocks. Where the index jumps, samples are missing."""
    paths = _paths(request)
    files: list[_File] = []
    for path in paths:
        files.append(_file(path, MAX_BLOCKS - sum(len(file.blocks) for file in files)))
    first = files[0]
    if len({(file.flat.datatype, file.channels, file.rate_hz) for file in files}) > 1:
        raise request.refusal("its sample rate or type changes from one file to the next")
    parts = first.flat.datatype.parts
    layout: dict[str, Any] = {
        "row_parts": first.channels * parts,
        "column": request.chosen_channel(first.channels) * parts,
        "filler": np.iinfo(first.flat.datatype.part).min
        if first.flat.datatype.kind == "i"
        else None,
    }
    source = Joined(
        tuple(replace(f.flat, count=f.flat.count // f.channels, **layout) for f in files)
    )
    blocks = [
        (start + row, sample - start - row)
        for file, start in zip(files, source.starts, strict=False)
        for sample, row in file.blocks
    ]
    gaps = {
        row: lead - before if lead > before else None
        for (_, before), (row, lead) in itertools.pairwise(blocks)
        if lead != before
    }
    ends = (run_length(source, np.isnan, backward) for backward in (False, True))
    return request.recording(
        blanked(request, source, *ends),
        "Digital RF",
        sample_rate_hz=first.rate_hz and request.stated_rate(first.rate_hz),
        carrier_hz=_carrier(request),
        gaps=tuple(gaps),
        gap_lengths=tuple(gaps.values()),
        channel_count=first.channels,
    )


def _inside(folder: Path, pattern: str) -> list[Path]:
    """List a channel's files in order of time. Links could lead anywhere."""
    found = list(itertools.islice(folder.glob(pattern), MAX_MEMBERS + 1))
    if len(found) > MAX_MEMBERS:
        raise too_many_members(folder)
    if any(not path.resolve().is_relative_to(folder.resolve()) for path in found):
        raise InputError(f"{folder}: a file of the channel is a link to outside it; copy the file")
    return sorted(found, key=lambda path: (len(path.name), path.name))


def _paths(request: Request) -> list[Path]:
    path, channel = request.path.absolute(), channel_of(request.path)
    if path.name != PROPERTIES:
        others = itertools.islice(channel.parent.glob("*/rf@*.h5"), 2) if channel else ()
        if channel and len(list(others)) > 1:
            request.warn(f"this is one file of a longer channel; {channel} reads all of it")
        return [path]
    if not (paths := _inside(path.parent, "*/rf@*.h5")):
        raise request.refusal("no rf@*.h5 file lies in a folder beside it")
    return paths


def _file(path: Path, most_blocks: int) -> _File:
    import h5py

    with hdf5.opened(path) as file:
        links = [file.get(name, getlink=True) for name in ("rf_data", "rf_data_index")]
        if not all(isinstance(link, h5py.HardLink) for link in links):
            raise InputError(f"{path} lacks rf_data or rf_data_index; copy it again")
        data, index = file["rf_data"], file["rf_data_index"]
        datatype, about = hdf5.sample_type(data), hdf5.numbers_of(data)
        if index.external or index.is_virtual or hdf5.is_unbounded(index):
            raise ValueError("its index is stored outside it, or in huge chunks")
        if index.size > 2 * most_blocks:
            raise InputError(f"{path} has more than the limit of {MAX_BLOCKS:,} blocks")
        blocks = [[int(sample), int(row)] for sample, row in index[()]]
        rows = [row for _, row in blocks] + [len(data)]
        if not datatype or data.ndim > 2 or rows[0] or np.any(np.diff(rows) <= 0) or not data.size:
            raise ValueError("its index does not fit its samples")
        channels = data.size // len(data)
    rate_hz = about.get("sample_rate_numerator", about.get("samples_per_second"))
    rate_hz = rate_hz and rate_hz / (about.get("sample_rate_denominator") or 1)
    return _File(hdf5.source_of(path, "rf_data", datatype, later=True), channels, rate_hz, blocks)


def _carrier(request: Request) -> float | None:
    """Return the first centre frequency in the channel's metadata, where its recorders put it."""
    channel = channel_of(request.path)
    for path in _inside(channel.parent, "metadata/*/*@*.h5")[:1] if channel else ():
        variables = hdf5.arrays(Request(path))
        for variable in variables:
            if variable.name.endswith("/center_frequencies") and variable.size == 1:
                return None if variable.is_complex else variable.value()
    return None
