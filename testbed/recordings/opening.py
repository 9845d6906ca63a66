"""Opening a file of any format."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from testbed.errors import InputError, argument
from testbed.recordings.datatype_hints import cannot_be_floats, likely_datatype
from testbed.recordings.datatypes import datatype_named
from testbed.recordings.formats import (
    bare,
    gnu_radio,
    matlab5,
    matlab73,
    numpy_files,
    sigmf_archive,
    sigmf_pair,
    text_columns,
    wav,
)
from testbed.recordings.formats.request import Request
from testbed.recordings.recording import Recording, checked_rate, from_array
from testbed.recordings.sources import Interleaved, Paired
from testbed.recordings.storage import file_bytes
from testbed.text import parse_quantity, shown, suggestion

# The first that recognises a file reads it.
FORMATS = (
    sigmf_pair,
    sigmf_archive,
    gnu_radio,
    numpy_files,
    wav,
    matlab73,
    matlab5,
    text_columns,
    bare,
)

# A file with such a name has a header; without it, it is damaged, and not bare samples.
HEADED_SUFFIXES = (".npy", ".npz", ".mat", ".wav", ".rf64")


_READING = ("rate_hz", "format", "channel", "variable", "full_scale")

CaptureLike = str | os.PathLike[str] | Recording | ArrayLike
"""A file's path, a recording, or a vector of complex samples."""


def open_recording(
    path: str | Path,
    *,
    format: str | None = None,
    rate_hz: float | None = None,
    channel: int | None = None,
    variable: str | None = None,
    full_scale: float | None = None,
) -> Recording:
    """Open an IQ file, and verify its checksum if it has one. Samples are read on demand.

    `format` and `rate_hz` apply where the file does not state them. `channel` and `variable`
    choose among a file's contents. `full_scale` is the stored value at which the converter clips.
    """
    path = Path(path)
    if not os.path.lexists(path) and os.path.lexists(f"{path}{sigmf_pair.META}"):
        path = Path(f"{path}{sigmf_pair.META}")
    request = Request(
        path,
        None if format is None else datatype_named(format),
        None if rate_hz is None else checked_rate(rate_hz),
        channel,
        variable,
    )
    head = file_bytes(path).read(0, 4096)
    reader = next(reader for reader in FORMATS if reader.recognises(request, head))
    _check_head(request, head, is_bare=reader is bare)
    recording: Recording = reader.read(request)
    if not recording.sample_count:
        raise request.refusal("it is empty: it holds no samples")
    type_doubt = _check_type(request, recording)
    _check_options(request, recording)
    return replace(
        _scaled(request, recording, full_scale),
        sample_rate_hz=recording.sample_rate_hz or request.rate_hz,
        warnings=tuple(request.warnings),
        type_doubt=type_doubt,
    )


def as_recording(capture: CaptureLike, rate_hz: float | None = None, **reading: Any) -> Recording:
    """Open a path with `open_recording`, wrap an array, or pass a recording on."""
    if unknown := [name for name in reading if name not in _READING]:
        raise InputError(f"there is no argument `{unknown[0]}`; {suggestion(unknown[0], _READING)}")
    if isinstance(capture, str | os.PathLike):
        return open_recording(Path(capture), rate_hz=rate_hz, **reading)
    if given := [name for name, value in reading.items() if value is not None]:
        raise InputError(f"{argument(given[0])} says how to read a file, and this capture is none.")
    held: Any = getattr(capture, "recording", capture)  # As `propagate` and `prepare` return it.
    if not hasattr(held, "sample_count"):
        return from_array(held, rate_hz)
    if rate_hz is None:
        return held
    if held.sample_rate_hz not in (None, checked_rate(rate_hz)):
        raise InputError(
            f"the recording states a rate of {held.sample_rate_hz:.10g} Hz; leave out "
            f"{argument('rate_hz')}."
        )
    return replace(held, sample_rate_hz=checked_rate(rate_hz))


def _check_head(request: Request, head: bytes, *, is_bare: bool) -> None:
    suffix = request.path.suffix.lower()
    if not head:
        raise request.refusal("the file is empty")
    if head.startswith(b"version https://git-lfs"):
        raise request.refusal("this is a Git LFS pointer; fetch the file with `git lfs pull`")
    if is_bare and suffix in HEADED_SUFFIXES and request.datatype is None:
        raise request.refusal(
            f"it does not begin as a {suffix} file does; if it holds bare samples, give "
            f"{argument('format')}"
            + ", and if it is from Octave or of version 4, save it with -v7"
            * (suffix == ".mat")
        )


def _check_type(request: Request, recording: Recording) -> str | None:
    """Speak up where a person stated the type, and the bytes say otherwise. Return that doubt."""
    source = recording.source
    assert isinstance(source, Interleaved | Paired)
    if not source.datatype.is_complex:
        request.warn("the samples are real, so Q is zero and the spectrum is its own mirror image")
    is_bare = recording.container in ("bare", "gqrx")
    is_foreign_sigmf = recording.container.startswith("SigMF") and not recording.notes
    if not isinstance(source, Interleaved) or not (is_bare or is_foreign_sigmf):
        return None
    size = (*source.run_starts, source.count)[1] * source.row_parts * source.datatype.bits // 8
    data = source.data.part(source.run_offsets[0], size)
    likely = likely_datatype(data, source.datatype)
    name = likely.name if likely else "ci16_le"
    remedy = f"try {argument('format', name)}" if is_bare else f"set core:datatype to {name}"
    advice = f"they look like {name}, so {remedy}" if likely else ""
    if cannot_be_floats(data, source.datatype):
        raise request.refusal(
            f"read as {source.datatype.name}, its bytes are not a signal; "
            + (advice or f"they are probably integers, so {remedy}, ci8 or cu8")
        )
    if not likely:
        return None
    request.warn(doubt := f"the bytes are read as {source.datatype.name}, but {advice}")
    return doubt


def _check_options(request: Request, recording: Recording) -> None:
    stated_hz, given_hz = recording.sample_rate_hz, request.rate_hz
    if stated_hz and given_hz and abs(stated_hz / given_hz - 1) > 1e-9:
        request.warn(
            f"the file states a rate of {stated_hz:.10g} Hz, so {argument('rate_hz')} "
            f"{given_hz:.10g} is not used"
        )
    if request.datatype and request.datatype.name != recording.datatype:
        request.warn(
            f"the file states its type ({recording.container}, {recording.datatype}), so "
            f"{argument('format', request.datatype.name)} is not used"
        )
    if recording.gaps:
        places = ", ".join(map(str, recording.gaps[:5])) + (", ..." if recording.gaps[5:] else "")
        count = len(recording.gaps)
        request.warn(
            f"the recording has {count} gap{'s' * (count > 1)}: samples are missing before "
            f"sample {places}"
        )


def _scaled(request: Request, recording: Recording, full_scale: object) -> Recording:
    full_scale = recording.notes.get("full_scale") if full_scale is None else full_scale
    if full_scale is None:
        return recording
    try:
        value = parse_quantity(full_scale)
    except InputError:
        value = 0
    if not 1e-20 <= value <= 1e20:
        raise request.refusal(f"the full scale should be above 0, not {shown(full_scale)}")
    assert isinstance(recording.source, Interleaved | Paired)
    return replace(recording, source=recording.source.scaled(value), full_scale=value)
