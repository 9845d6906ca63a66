"""Finding the samples among named arrays, for .npy, .npz and MAT files."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from testbed.errors import argument
from testbed.recordings.datatypes import Datatype
from testbed.recordings.formats.request import MAX_CHANNELS, Request, as_pairs, quoted_names
from testbed.recordings.recording import Recording
from testbed.recordings.sources import Interleaved, Paired
from testbed.text import shown

_RATE_NAMES = re.compile(r"(fs|(samp(le|ling)?_?)?rate|sampling_?frequency)(_?hz)?", re.I)
_CARRIER_NAMES = re.compile(r"(fc|carrier|cent(er|re)_?freq(uency)?)(_?hz)?", re.I)
_PART_NAMES = (
    *(("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary")),
    *(("inphase", "quadrature"), ("in phase", "quadrature")),
)


@dataclass(frozen=True)
class Variable:
    """A numeric array. `load` returns its elements as stored, the last axis varying fastest."""

    name: str
    shape: tuple[int, ...]
    datatype: Datatype
    load: Callable[[], Interleaved | Paired]
    column_major: bool = False  # its owner sees the axes of `shape` in reverse

    @property
    def is_complex(self) -> bool:
        """Whether its elements are complex."""
        return self.datatype.is_complex

    @property
    def size(self) -> int:
        """How many elements it has."""
        return math.prod(self.shape)

    @property
    def axes(self) -> tuple[int, ...]:
        """Its shape without the axes of length 1."""
        return tuple(length for length in self.shape if length != 1)


def read_variables(request: Request, variables: Sequence[Variable], container: str) -> Recording:
    """Read the array that --variable names or, failing that, the only one that can be IQ."""
    chosen = _named(request, variables) if request.variable else _evident(request, variables)
    if len(chosen) == 1:
        source, channels = _one_array(request, chosen[0])
    else:
        channels = len(chosen) // 2
        first = 2 * request.chosen_channel(channels)
        source = _two_arrays(request, *chosen[first : first + 2])
    # A variable's name is weaker evidence than a header's field, so --rate comes first.
    rate_hz = request.rate_hz or _scalar(request, variables, _RATE_NAMES, "sample rate")
    recording = request.recording(
        source,
        container,
        sample_rate_hz=rate_hz,
        carrier_hz=_scalar(request, variables, _CARRIER_NAMES, "carrier"),
        channel_count=channels,
    )
    return replace(recording, datatype=as_pairs(chosen[0].datatype).name)


def iq_pairs(names: Sequence[str]) -> list[int]:
    """Return the places of names that pair up as I and Q, in the order I, Q, I, Q, ...

    >>> iq_pairs(["time", "rx_Q", "rx_I"])
    [2, 1]
    """
    words = [
        re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", n).lower()) for n in names
    ]
    places = {" ".join(word): place for place, word in enumerate(words)}
    if len(places) < len(names):
        return []
    pairs = []
    for text, place in sorted(places.items(), key=lambda item: (len(item[0]), item[0])):
        partners = [re.sub(rf"\b{i}\b", q, text, count=1) for i, q in _PART_NAMES]
        # IIO Oscilloscope numbers its real channels: 0 and 1 are I and Q of the first receiver.
        if found := re.fullmatch(r"(.*voltage )(\d?[02468])", text):
            partners.append(f"{found[1]}{int(found[2]) + 1}")
        if partner := next((p for p in partners if p != text and p in places), None):
            pairs += [place, places[partner]]
    return pairs


def _named(request: Request, variables: Sequence[Variable]) -> list[Variable]:
    known = {variable.name: variable for variable in variables}
    names = [name.strip() for name in str(request.variable).split(",")]
    if len(names) > 2 or not all(name in known for name in names):
        raise request.refusal(
            f"{argument('variable')} {shown(request.variable)} should name one of its numeric "
            f"arrays, or two as I,Q; they are {quoted_names(list(known))}"
        )
    return [known[name] for name in names]


def _evident(request: Request, variables: Sequence[Variable]) -> list[Variable]:
    arrays = [variable for variable in variables if variable.size > 1] or list(variables)
    if not arrays:
        raise request.refusal(
            "it holds no numeric array at its top level; save the samples as a complex vector"
        )
    complexes = [variable for variable in arrays if variable.is_complex]
    reals = [variable for variable in arrays if not variable.is_complex and len(variable.axes) < 2]
    pairs = [reals[place] for place in iq_pairs([variable.name for variable in reals])]
    if len(arrays) == 1:
        return arrays
    if pairs and not complexes:
        return pairs
    if len(complexes) == 1 and not pairs:
        if complexes[0].size < max(variable.size for variable in arrays):
            request.warn(
                f"{shown(complexes[0].name)} is read, as the only complex array; "
                f"{argument('variable')} chooses another"
            )
        return complexes
    if len(arrays) == len(reals) == 2 and reals[0].size == reals[1].size:
        request.warn(
            f"{shown(reals[0].name)} is read as I and {shown(reals[1].name)} as Q; "
            f"{argument('variable', 'I,Q')} says otherwise"
        )
        return reals
    raise request.refusal(
        f"several arrays could be the samples ({quoted_names([v.name for v in arrays])}); choose "
        f"with {argument('variable', 'NAME')}, or {argument('variable', 'I,Q')} for two real ones"
    )


def _one_array(request: Request, variable: Variable) -> tuple[Interleaved | Paired, int]:
    axes = variable.axes
    if not variable.size:
        raise request.refusal("it holds no samples")
    if len(axes) < 2 and (
        variable.is_complex or not (request.datatype and request.datatype.is_complex)
    ):
        if not variable.is_complex:
            raise request.refusal(
                "it holds one real vector, not I and Q; if they alternate in it, say so with "
                f"{argument('format', as_pairs(variable.datatype).name)}"
            )
        request.chosen_channel(1)
        return variable.load(), 1
    if len(axes) < 2:
        flat = variable.load()
        assert isinstance(flat, Interleaved)
        request.chosen_channel(1)
        if flat.count % 2:
            request.warn("the last sample is incomplete, and left out")
        return _in_pairs(flat), 1
    if len(axes) > 2 or min(axes) > (MAX_CHANNELS if variable.is_complex else 2):
        raise request.refusal(
            f"an array with axes of lengths {axes} is not a stream of samples; save a complex "
            "vector, or two real columns"
        )
    flat = variable.load()
    if variable.is_complex:
        return _line(flat, axes, request.chosen_channel(min(axes))), min(axes)
    assert isinstance(flat, Interleaved)
    request.chosen_channel(1)
    if axes[1] == 2:
        return _in_pairs(flat), 1
    return Paired(_strided(flat, axes, 0), _strided(flat, axes, 1)), 1


def _in_pairs(flat: Interleaved) -> Interleaved:
    return replace(flat, datatype=as_pairs(flat.datatype), count=flat.count // 2, row_parts=2)


def _line(flat: Interleaved | Paired, axes: tuple[int, ...], index: int) -> Interleaved | Paired:
    if isinstance(flat, Paired):
        return Paired(*(_strided(part, axes, index) for part in (flat.in_phase, flat.quadrature)))
    return _strided(flat, axes, index)


def _strided(flat: Interleaved, axes: tuple[int, ...], index: int) -> Interleaved:
    """Return line `index` of a matrix, along its longer axis."""
    rows, columns = axes
    parts = flat.row_parts
    if columns <= rows:
        column = index * parts + flat.column
        return replace(flat, count=rows, row_parts=columns * parts, column=column)
    offset = index * columns * parts * flat.datatype.bits // 8
    return replace(flat, count=columns, run_offsets=(offset,))


def _two_arrays(request: Request, first: Variable, second: Variable) -> Paired:
    names = f"{shown(first.name)} and {shown(second.name)}"
    if any(v.is_complex or len(v.axes) > 1 for v in (first, second)) or first.size != second.size:
        raise request.refusal(f"to be I and Q, {names} must be real vectors of one length")
    in_phase, quadrature = first.load(), second.load()
    assert isinstance(in_phase, Interleaved)
    assert isinstance(quadrature, Interleaved)
    if len({part.full_scale or part.datatype.full_scale for part in (in_phase, quadrature)}) > 1:
        raise request.refusal(f"to be I and Q, {names} must be of one type")
    return Paired(in_phase, quadrature)


def _scalar(
    request: Request, variables: Sequence[Variable], names: re.Pattern[str], meaning: str
) -> float | None:
    """Return the frequency in the only scalar with such a name, if it can be in Hz."""
    found = [v for v in variables if v.size == 1 and not v.is_complex and names.fullmatch(v.name)]
    source = found[0].load() if len(found) == 1 else None
    if not isinstance(source, Interleaved):
        return None
    value = float(
        np.frombuffer(source.data.read(0, source.datatype.size_bytes), source.datatype.part)[0]
    )
    if not 1e4 <= value <= 1e12:
        request.warn(f"{found[0].name} is {value:g}, which is not taken as the {meaning} in Hz")
        return None
    return value
