"""From named arrays to samples, for numpy, MAT, HDF5 and text files."""

import re
from collections.abc import Sequence
from dataclasses import replace

from testbed.errors import argument
from testbed.recordings.formats import choosing, iq_parts
from testbed.recordings.formats.arrays import Variable
from testbed.recordings.formats.facts import Facts, stated
from testbed.recordings.formats.request import (
    MAX_CHANNELS,
    MAX_MEMBERS,
    Request,
    as_pairs,
    quoted_names,
    too_many_members,
)
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved, Paired, Stored
from testbed.recordings.views import Joined, Polar
from testbed.text import shown

JOINS = ("rows", "columns", "cells")


def read_variables(
    request: Request, variables: Sequence[Variable], container: str, facts: Facts | None = None
) -> Recording:
    """Read the array that --variable names or, failing that, the one that is plainly the IQ."""
    choices = choosing.choose(request, variables)
    channels, chosen = len(choices), choices[0]
    source: Stored
    if channels > 1 and request.join == "cells":
        source, channels = _joined(request, choices), 1
    elif channels > 1:
        names = quoted_names([",".join(v.name for v in choice) for choice in choices])
        chosen = choices[request.chosen_channel(channels, f" (they are {names})")]
        source = _samples(replace(request, channel=None), chosen)[0]
    else:
        source, channels = _samples(request, chosen)
    scalars = {v.name: v.value for v in variables if v.size == 1 and not v.is_complex}
    facts = stated(request, {**scalars, **(facts or {})}, chosen[0].name)
    recording = request.recording(source, container, channel_count=channels, **facts)
    # MATLAB stores whole doubles as small integers.
    datatype = source.datatype if isinstance(source, Polar) else as_pairs(chosen[0].datatype)
    return replace(recording, datatype=datatype.name)


def _joined(request: Request, choices: Sequence[choosing.Choice]) -> Joined:
    request.use("join")
    if len({choice[0].datatype for choice in choices}) > 1:
        raise request.refusal("its cells are of different types, so they cannot be joined")
    return Joined(tuple(_samples(replace(request, join=None), c)[0] for c in choices))


def _samples(request: Request, chosen: choosing.Choice) -> tuple[Stored, int]:
    """Return the samples of one array or of two, and how many channels there were."""
    if len(chosen) == 1 and len(chosen[0].axes) > 1:
        return _matrix(request, chosen[0])
    request.chosen_channel(1)
    if len(chosen) == 2:
        return _two_arrays(request, *chosen), 1
    if not chosen[0].size:
        raise request.refusal("it holds no samples")
    flat = chosen[0].load()
    if chosen[0].is_complex:
        return flat, 1
    assert isinstance(flat, Interleaved)
    return iq_parts.from_one_vector(request, flat), 1


def _matrix(request: Request, variable: Variable) -> tuple[Stored, int]:
    axes = variable.axes
    if not variable.size:
        raise request.refusal("it holds no samples")
    # What its owner calls the lines along each stored axis.
    lines = ("rows", "columns") if variable.column_major else ("columns", "rows")
    along = int(axes[1] > axes[0])
    if len(axes) == 2 and request.join in lines:
        request.chosen_channel(1)
        return _buffers(request, variable, lines.index(request.use("join"))), 1
    joining = f"if its {lines[along]} are successive buffers, give {argument('join', lines[along])}"
    if len(axes) > 2 or min(axes) > (MAX_CHANNELS if variable.is_complex else 2):
        raise request.refusal(
            f"an array with axes of lengths {axes[:: -1 if variable.column_major else 1]} is not a "
            "stream of samples; save a complex vector or two real columns"
            + f", or {joining}"
            * (len(axes) == 2)
        )
    flat = variable.load()
    if variable.is_complex:
        channel = request.chosen_channel(min(axes), f", or {joining}")
        return _line(flat, axes, along, channel), min(axes)
    assert isinstance(flat, Interleaved)
    request.chosen_channel(1)
    first, second = (_strided(flat, axes, along, index) for index in (0, 1))
    return iq_parts.from_parts(request, first, second), 1


def _buffers(request: Request, variable: Variable, along: int) -> Stored:
    """Return the lines along one stored axis of a matrix, end to end."""
    flat, axes = variable.load(), variable.axes
    if along and not variable.is_complex:
        assert isinstance(flat, Interleaved)
        return iq_parts.from_one_vector(request, flat)
    if along:
        return flat
    if not variable.is_complex:
        raise request.refusal("real buffers are joined only as they are stored; transpose them")
    if axes[1] > MAX_MEMBERS:
        raise too_many_members(request.path)
    return Joined(tuple(_line(flat, axes, 0, index) for index in range(axes[1])))


def _line(flat: Interleaved | Paired, axes: tuple[int, ...], along: int, index: int) -> Stored:
    if isinstance(flat, Interleaved):
        return _strided(flat, axes, along, index)
    return Paired(
        *(_strided(part, axes, along, index) for part in (flat.in_phase, flat.quadrature))
    )


def _strided(flat: Interleaved, axes: tuple[int, ...], along: int, index: int) -> Interleaved:
    """Return line `index` of a matrix, which runs `along` its first or second stored axis."""
    rows, columns = axes
    parts = flat.row_parts
    if not along:
        column = index * parts + flat.column
        return replace(flat, count=rows, row_parts=columns * parts, column=column)
    offset = index * columns * parts * flat.datatype.bits // 8
    return replace(flat, count=columns, run_offsets=(offset,))


def _two_arrays(request: Request, first: Variable, second: Variable) -> Stored:
    names = f"{shown(first.name)} and {shown(second.name)}"
    if any(v.is_complex or len(v.axes) > 1 for v in (first, second)) or first.size != second.size:
        raise request.refusal(f"to be I and Q, {names} must be real vectors of one length")
    in_phase, quadrature = first.load(), second.load()
    assert isinstance(in_phase, Interleaved)
    assert isinstance(quadrature, Interleaved)
    leaves = [re.split(r"[./]", variable.name)[-1] for variable in (first, second)]
    source = iq_parts.from_parts(request, in_phase, quadrature, *leaves)
    scales = {part.full_scale or part.datatype.full_scale for part in (in_phase, quadrature)}
    if len(scales) > 1 and not isinstance(source, Polar):
        raise request.refusal(f"to be I and Q, {names} must be of one type")
    return source
