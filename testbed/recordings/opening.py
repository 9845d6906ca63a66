"""Opening a file of any format."""

import operator
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from testbed.errors import InputError, argument
from testbed.recordings import mending
from testbed.recordings.datatypes import datatype_named
from testbed.recordings.formats import digital_rf, sigmf_pair
from testbed.recordings.formats.iq_parts import ORDERS
from testbed.recordings.formats.request import MAX_CHANNELS, Request
from testbed.recordings.formats.variables import JOINS
from testbed.recordings.readers import read_file
from testbed.recordings.recording import Recording, checked_rate, from_array
from testbed.recordings.sources import Stored
from testbed.recordings.views import OneChannel
from testbed.text import parse_quantity, shown, suggestion

_READING = (
    *("rate_hz", "format", "channel", "variable", "full_scale"),
    *("set_rate_hz", "skip_bytes", "channels", "iq_order", "join"),
)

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
    set_rate_hz: float | None = None,
    skip_bytes: int | None = None,
    channels: int | None = None,
    iq_order: str | None = None,
    join: str | None = None,
) -> Recording:
    """Open an IQ file, and verify its checksum if it has one. Samples are read on demand.

    Args:
        path: The file, or the folder of a Digital RF channel.
        format: The sample type, where the file does not state it.
        rate_hz: The sample rate, where the file does not state it.
        channel: Which of several channels, counted from 0.
        variable: Which array, column or member of an archive; or two, as "I,Q".
        full_scale: The stored value at which the converter clips.
        set_rate_hz: The sample rate, in place of a wrong one that the file states.
        skip_bytes: The length of a header to pass over. What follows is read as bare samples.
        channels: How many channels take turns, sample by sample, in a file that does not say.
        iq_order: "iqiq" if I and Q alternate in one real vector; "iiqq" if all of I comes first.
        join: "rows", "columns" or "cells", if those are successive buffers.
    """
    path = Path(path)
    if not os.path.lexists(path) and os.path.lexists(f"{path}{sigmf_pair.META}"):
        path = Path(f"{path}{sigmf_pair.META}")
    if os.path.lexists(path / digital_rf.PROPERTIES):
        path = path / digital_rf.PROPERTIES
    request = Request(
        path,
        None if format is None else datatype_named(format),
        None if rate_hz is None else checked_rate(rate_hz),
        channel,
        variable,
        skip_bytes=_whole("skip_bytes", skip_bytes, range(2**62)),
        iq_order=_one_of("iq_order", iq_order, ORDERS),
        join=_one_of("join", join, JOINS),
    )
    with np.errstate(all="ignore"):  # The samples that are looked at may hold anything.
        recording = _read(request, _whole("channels", channels, range(1, MAX_CHANNELS + 1)))
    if not recording.sample_count:
        raise request.refusal("it is empty: it holds no samples")
    _check_options(request, recording, is_rate_set=set_rate_hz is not None)
    recording = _scaled(request, recording, full_scale)
    stated_hz = recording.sample_rate_hz
    return replace(
        recording,
        sample_rate_hz=stated_hz or request.rate_hz
        if set_rate_hz is None
        else checked_rate(set_rate_hz),
        states_rate=bool(stated_hz or set_rate_hz),
        warnings=tuple(request.warnings),
    )


def as_recording(capture: CaptureLike, rate_hz: float | None = None, **reading: Any) -> Recording:
    """Open a path with `open_recording`, wrap an array, or pass a recording on."""
    if unknown := [name for name in reading if name not in _READING]:
        raise InputError(f"there is no argument `{unknown[0]}`; {suggestion(unknown[0], _READING)}")
    if isinstance(capture, str | os.PathLike):
        return open_recording(Path(capture), rate_hz=rate_hz, **reading)
    set_rate_hz = reading.pop("set_rate_hz", None)
    if given := [name for name, value in reading.items() if value is not None]:
        raise InputError(f"{argument(given[0])} says how to read a file, and this capture is none.")
    held: Any = getattr(capture, "recording", capture)  # As `propagate` and `prepare` return it.
    if not hasattr(held, "sample_count"):
        return from_array(held, rate_hz if set_rate_hz is None else set_rate_hz)
    if set_rate_hz is not None:
        return replace(held, sample_rate_hz=checked_rate(set_rate_hz), states_rate=True)
    if rate_hz is None:
        return held
    if held.sample_rate_hz not in (None, checked_rate(rate_hz)):
        raise InputError(
            f"the recording states a rate of {held.sample_rate_hz:.10g} Hz; leave out "
            f"{argument('rate_hz')}, or replace it with {argument('set_rate_hz')}."
        )
    return replace(held, sample_rate_hz=checked_rate(rate_hz))


def _whole(name: str, value: Any, allowed: range) -> int | None:
    if value is not None and not (hasattr(value, "__index__") and operator.index(value) in allowed):
        raise InputError(
            f"{argument(name)} should be a whole number from {allowed[0]}"
            f"{f' to {allowed[-1]}' * (allowed[-1] < 2**32)}, not {shown(value)}"
        )
    return None if value is None else int(value)


def _one_of(name: str, value: object, allowed: Sequence[str]) -> str | None:
    if value is not None and str(value).lower() not in allowed:
        raise InputError(f"{argument(name)} should be {' or '.join(allowed)}, not {shown(value)}")
    return None if value is None else str(value).lower()


def _read(request: Request, channels: int | None) -> Recording:
    """Read the chosen channel, with the faults of its storage named or put right."""
    recording = read_file(replace(request, channel=None) if channels else request)
    source = cast(Stored, recording.source)
    if not source.datatype.is_complex:
        request.warn("the samples are real, so Q is zero and the spectrum is its own mirror image")
    if request.datatype and request.datatype.name != recording.datatype:
        request.warn(
            f"the file states its type ({recording.container}, {recording.datatype}), so "
            f"{argument('format', request.datatype.name)} is not used"
        )
    if channels:
        if recording.channel_count > 1:
            raise request.refusal(f"it states its own channels; leave out {argument('channels')}")
        if source.count % channels:
            request.warn(f"its last samples are not of all {channels} channels, and are left out")
        source = OneChannel(source, channels, request.chosen_channel(channels))
        gaps = tuple(sorted({gap // channels for gap in recording.gaps} - {0, source.count}))
        unknown = (None,) * len(gaps)
        recording = replace(recording, gaps=gaps, gap_lengths=unknown, channel_count=channels)
    recording = replace(recording, source=source)
    if recording.notes:  # It is one of ours.
        return recording
    recording = mending.unwrapped(request, recording, source)
    if recording.type_doubt:
        request.warn(recording.type_doubt)
        return recording
    return replace(
        recording, source=mending.without_filler(request, cast(Stored, recording.source))
    )


def _check_options(request: Request, recording: Recording, *, is_rate_set: bool) -> None:
    stated_hz, given_hz = recording.sample_rate_hz, request.rate_hz
    if stated_hz and given_hz and not is_rate_set and abs(stated_hz / given_hz - 1) > 1e-9:
        request.warn(
            f"the file states a rate of {stated_hz:.10g} Hz, so {argument('rate_hz')} "
            f"{given_hz:.10g} is not used; {argument('set_rate_hz')} replaces a wrong rate"
        )
    for option in ("iq_order", "join"):
        if (value := getattr(request, option)) and option not in request.used:
            request.warn(f"{argument(option, value)} does not apply to this file, and is not used")
    if recording.gaps:
        places = ", ".join(map(str, recording.gaps[:5])) + (", ..." if recording.gaps[5:] else "")
        count = len(recording.gaps)
        request.warn(
            f"the recording has {count} gap{'s' * (count > 1)}: samples are missing before "
            f"sample {places}"
        )


def _scaled(request: Request, recording: Recording, full_scale: object) -> Recording:
    full_scale = recording.notes.get("full_scale") if full_scale is None else full_scale
    full_scale = recording.full_scale if full_scale is None else full_scale
    if full_scale is None:
        return recording
    try:
        value = parse_quantity(full_scale)
    except InputError:
        value = 0
    if not 1e-20 <= value <= 1e20:
        raise request.refusal(f"the full scale should be above 0, not {shown(full_scale)}")
    source = cast(Stored, recording.source).recoded(full_scale=value)
    return replace(recording, source=source, full_scale=value)
