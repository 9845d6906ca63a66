"""SigMF as two files, X.sigmf-meta and X.sigmf-data, given by either name."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from testbed.errors import InputError, argument
from testbed.recordings.checksums import verify
from testbed.recordings.datatypes import Datatype, datatype_named
from testbed.recordings.formats.archives import leaves_folder
from testbed.recordings.formats.request import Request, as_pairs
from testbed.recordings.formats.sigmf_metadata import (
    LABELS,
    CaptureSegment,
    Metadata,
    count_of,
    parse_metadata,
)
from testbed.recordings.formats.type_check import type_doubt
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved
from testbed.recordings.storage import Bytes, file_bytes
from testbed.text import read_json, shown

META, DATA = ".sigmf-meta", ".sigmf-data"


def sibling(path: Path, suffix: str) -> Path:
    """Return `path` with another suffix, in capitals if that is how it is on disk."""
    capitals = path.with_suffix(suffix.upper())
    plain = path.with_suffix(suffix)
    return capitals if not os.path.lexists(plain) and os.path.lexists(capitals) else plain


def metadata_of(path: Path) -> Path | None:
    """Return the metadata file that `path` is, or that stands beside it and describes it."""
    if path.suffix.lower() == META:
        return path
    for meta in (sibling(path, META), path.with_name(path.name + META)):
        if os.path.lexists(meta):
            if path.suffix.lower() == DATA:
                return meta
            with suppress(InputError):
                if parse_metadata(Request(meta), read_json(meta)).core.get("dataset") == path.name:
                    return meta
    return None


def recognises(request: Request, head: bytes) -> bool:
    """SigMF is known by its name. Data that has lost its metadata is bare, given --format."""
    lone_data = request.path.suffix.lower() == DATA and request.datatype is None
    return lone_data or metadata_of(request.path) is not None


def read(request: Request) -> Recording:
    """Read the pair, and verify its checksum."""
    meta = metadata_of(request.path)
    if meta is None:
        raise request.refusal(
            f"{request.path.with_suffix(META).name} is missing; put it beside this file, or give "
            f"{argument('format')} to read the samples without it"
        )
    about_meta = replace(request, path=meta)
    metadata = parse_metadata(about_meta, read_json(meta))
    path = _data_path(about_meta, metadata)
    if request.path != meta and not request.path.samefile(path):
        raise request.refusal(f"{meta.name} describes another file, {shown(path.name)}")
    recording = read_dataset(about_meta, metadata, file_bytes(path), path.name, "SigMF")
    return replace(recording, path=request.path)


def dataset_name(request: Request, metadata: Metadata) -> str | None:
    """Return `core:dataset`, having checked that it stays within the metadata's folder."""
    name = metadata.core.get("dataset")
    if name is None:
        return None
    if not isinstance(name, str) or not name.isprintable() or leaves_folder(name):
        raise request.refusal(
            f"core:dataset is {shown(name)}, but must name a file in the metadata's own folder, "
            "not outside it"
        )
    return name


def _data_path(request: Request, metadata: Metadata) -> Path:
    usual = sibling(request.path, DATA)
    name = dataset_name(request, metadata)
    path = request.path.parent / name if name else usual
    if name and not os.path.lexists(path) and os.path.lexists(usual):
        request.warn(f"core:dataset names {shown(name)}, which is missing; {usual.name} is read")
        path = usual
    if not os.path.lexists(path):
        raise request.refusal(f"its samples, {shown(path.name)}, are missing; put them beside it")
    folder = os.path.realpath(request.path.parent)
    if name and not Path(os.path.realpath(path)).is_relative_to(folder):
        raise request.refusal(
            f"core:dataset {shown(name)} is a link to outside the metadata's folder; "
            "move the file itself there"
        )
    return path


def read_dataset(
    request: Request, metadata: Metadata, data: Bytes, name: str, container: str
) -> Recording:
    """Return the recording that `metadata` makes of `data`, the file called `name`."""
    core = metadata.core
    datatype = _datatype(request, metadata)
    stated = count_of(request, core, "num_channels")
    channels = 1 if stated is None else stated
    if not datatype.is_complex and channels == 2 and request.channel is None:
        request.warn(
            f"its two real channels are read as I and Q; {argument('channel')} reads one alone"
        )
        source = _source(request, metadata, data, as_pairs(datatype), 1)
    else:
        source = _source(request, metadata, data, datatype, channels)
    _verify(request, data, name, core.get("sha512"))
    gaps = _gaps(request, [c for c in metadata.captures if c.start < source.count])
    frequencies = (capture.frequency_hz for capture in metadata.captures)
    rows = (*source.run_starts, source.count)[1]
    first_run = data.part(source.run_offsets[0], rows * source.row_parts * datatype.bits // 8)
    recording = request.recording(
        source,
        container,
        sample_rate_hz=request.stated_rate(core["sample_rate"]) if "sample_rate" in core else None,
        carrier_hz=next((hz for hz in frequencies if hz is not None), None),
        gaps=tuple(gaps),
        gap_lengths=tuple(gaps.values()),
        notes=metadata.notes,
        labels={key: core[key] for key in (*LABELS, "datetime") if isinstance(core.get(key), str)},
        channel_count=channels,
        type_doubt=None
        if metadata.notes
        else type_doubt(request, first_run, source.datatype, None),
    )
    return replace(recording, datatype=datatype.name)


def _datatype(request: Request, metadata: Metadata) -> Datatype:
    name = metadata.core.get("datatype")
    if name is None:
        if request.datatype is None:
            raise request.refusal(
                f"the metadata has no core:datatype; add it, or give {argument('format')}"
            )
        request.warn(f"the metadata has no core:datatype, so {argument('format')} is used")
        return request.datatype
    try:
        datatype = datatype_named(name)
    except InputError as error:
        raise request.refusal(f"core:datatype: {error}") from None
    if name != datatype.name:
        request.warn(f"core:datatype {shown(name)} is read as {datatype.name}")
    return datatype


def _source(
    request: Request, metadata: Metadata, data: Bytes, datatype: Datatype, channels: int
) -> Interleaved:
    column = request.chosen_channel(channels) * datatype.parts
    row_bytes = channels * datatype.size_bytes
    end = data.size - (count_of(request, metadata.core, "trailing_bytes") or 0)
    if end < 0:
        raise request.refusal(f"core:trailing_bytes is more than the data's {data.size} bytes")
    runs, skipped = {0: 0}, 0
    for capture in metadata.captures:
        position = capture.start * row_bytes + skipped
        if position + capture.header_bytes > end:
            if not capture.start:
                raise request.refusal(f"core:header_bytes is more than the data's {end} bytes")
            request.warn(
                f"the data ends before the capture at sample {capture.start}; it may be cut short"
            )
            end = min(end, position)
            break
        if capture.header_bytes:
            skipped += capture.header_bytes
            runs[capture.start] = position + capture.header_bytes
    count = request.whole_rows(end - skipped, row_bytes)
    parts = channels * datatype.parts
    return Interleaved(data, datatype, count, parts, column, tuple(runs), tuple(runs.values()))


def _verify(request: Request, data: Bytes, name: str, expected: object) -> None:
    if expected is None:
        return
    if not isinstance(expected, str) or not re.fullmatch(r"[0-9a-fA-F]{128}", expected.strip()):
        raise request.refusal(
            f"core:sha512 is {shown(expected)}, which cannot be the checksum of {shown(name, 200)}"
            "; mend or delete it"
        )
    refusal = request.refusal(
        f"{shown(name, 200)} does not match its checksum, so it is damaged or was changed; "
        "copy it again, or delete core:sha512 to read it as it is"
    )
    verify(data, expected.strip().lower(), refusal)


def _gaps(request: Request, captures: list[CaptureSegment]) -> dict[int, int | None]:
    """Return how many samples are missing before each break, or None where that is unknown."""
    gaps: dict[int, int | None] = {}
    lead, frequency_hz = 0, None
    for number, capture in enumerate(captures):
        lost = 0 if capture.global_index is None else capture.global_index - capture.start - lead
        lead += lost
        retuned = None not in (frequency_hz, capture.frequency_hz) and (
            frequency_hz != capture.frequency_hz
        )
        if retuned:
            request.warn("the carrier changes within the recording; each change counts as a gap")
        if capture.start and ((lost and number) or retuned or capture.follows_gap):
            gaps[capture.start] = lost if lost > 0 else None
        frequency_hz = frequency_hz if capture.frequency_hz is None else capture.frequency_hz
    return gaps
