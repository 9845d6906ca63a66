"""Real numbers as I and Q: which belong together, in what order, and whether they are I and Q."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from testbed.arrays import Reals
from testbed.errors import argument
from testbed.recordings.formats.request import Request, as_pairs
from testbed.recordings.sources import Interleaved, Paired, Stored
from testbed.recordings.views import Polar, glance
from testbed.text import shown

ORDERS = ("iqiq", "iiqq")
TIME_NAME = re.compile(r"(?i)^$|^(n|t|k|#|no\.?|nr\.?|sample)$|time|index")
NOT_IQ = re.compile(r"(?i)(?<![a-z])(?<!in.)(mag|abs|phase|angle|time|freq|offset|index|db)")
_MAGNITUDE = re.compile(r"(?i)(?<![a-z])(mag|abs|amp|env)")
_PHASE = re.compile(r"(?i)(?<![a-z])(?<!in.)(phase|angle?|arg|phi|theta)")
_PART_NAMES = (
    *(("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary")),
    *(("inphase", "quadrature"), ("in phase", "quadrature")),
)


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


def polar_pair(names: Sequence[str]) -> list[int]:
    """Return the places of the only magnitude and the only phase, or nothing."""
    found = [[n for n, name in enumerate(names) if p.search(name)] for p in (_MAGNITUDE, _PHASE)]
    return found[0] + found[1] if list(map(len, found)) == [1, 1] and found[0] != found[1] else []


def is_counter(values: Reals) -> bool:
    """Say whether values rise as a time or an index does."""
    steps = np.diff(values)
    return len(values) >= 8 and bool(np.all(steps >= 0)) and bool(np.median(steps) > 0)


def from_parts(request: Request, first: Interleaved, second: Interleaved, *names: str) -> Stored:
    """Return the samples that two real vectors make: I and Q, or magnitude and phase."""
    parts, told = [first, second], bool(request.variable)
    seen = [glance(part.recoded(centre=0, full_scale=1)).real for part in parts]
    seen = [values[~np.isnan(values)] for values in seen]
    labels = [shown(name) for name in names] or ["the first column", "the second"]
    if iq_pairs(names) or min(map(len, seen)) < 8:
        return Paired(first, second)
    named = polar_pair(names)
    for size, angle in [named] if named else [] if told else [(0, 1), (1, 0)]:
        in_db = bool(named and re.search(r"(?i)db", names[size]))
        unit = _phase_unit(seen[angle], names[angle] if named else None)
        if unit and (in_db or seen[size].min() >= 0) and not is_counter(seen[size]):
            request.warn(
                f"{labels[size]} is read as a magnitude{' in dB' * in_db} and {labels[angle]} as "
                f"a phase in {unit}"
            )
            pair = Paired(parts[size], parts[angle]).recoded(centre=0, full_scale=1)
            return Polar(pair, 1.0 if unit == "radians" else math.pi / 180, in_db)
    if named:
        raise request.refusal(
            f"{labels[0]} and {labels[1]} are not plainly I and Q, nor a magnitude and a phase; "
            "put dB, rad or deg in their names, or save a complex vector"
        )
    for number, values in enumerate(seen):
        if is_counter(values) and not told:
            raise request.refusal(
                f"it holds no IQ: {labels[number]} rises like a time or an index, and the other is "
                "one real signal; save the complex baseband samples"
            )
    if names and not told:
        request.warn(
            f"{labels[0]} is read as I and {labels[1]} as Q; "
            f"{argument('variable', 'I,Q')} says otherwise"
        )
    return Paired(first, second)


def _phase_unit(values: Reals, name: str | None) -> str | None:
    """Return the unit in which values span one turn. Named as a phase, they may span less."""
    if name and (stated := re.search(r"(?i)rad|deg", name)):
        return "radians" if stated[0].lower() == "rad" else "degrees"
    low, high = float(values.min()), float(values.max())
    for unit, turn in (("radians", 2 * math.pi), ("degrees", 360.0)):
        # Unnamed, they must be spread evenly from -1/2 to 1/2 of a turn, which no I or Q is.
        is_even = abs(np.std(values) / turn - 12**-0.5) < 0.02 and len(values) >= 256
        ends = (low / turn + 0.5, high / turn - 0.5)
        if name is None and is_even and -1e-4 < ends[0] < 0.01 and -0.01 < ends[1] < 1e-4:
            return unit
        if name and max(high, -low, high - low) < 1.001 * turn:
            return unit if unit == "radians" or high - low > 0.95 * turn else None
    return None


def evident_order(flat: Interleaved) -> str | None:
    """Say whether I and Q alternate in a real vector, or its neighbours are of one signal.

    I and Q of one instant are uncorrelated, and successive samples of a band-limited signal are
    not. So values that alternate are correlated two apart, and not within their pairs.
    """
    values = glance(flat, 8, 8192).real.astype(np.float64)
    values = values[: len(values) // 2 * 2].reshape(-1, 2)
    values = values[np.isfinite(values).all(axis=1)]
    if len(values) < 128:
        return None
    even, odd = (values - values.mean(axis=0)).T
    within, between, apart = (
        _score(products)
        for products in (even * odd, odd[:-1] * even[1:], even[:-1] * even[1:] + odd[:-1] * odd[1:])
    )
    scale = np.sqrt(np.mean(even**2) * np.mean(odd**2))
    if abs(within) > 5 and abs(within - between) < 4 + 0.2 * abs(within):
        return "iiqq"
    is_orthogonal = abs(within) < 4 or abs(np.mean(even * odd)) < 0.05 * scale
    return "iqiq" if is_orthogonal and max(abs(apart), abs(between)) > 8 + abs(within) else None


def _score(products: Reals) -> float:
    """Return a mean in units of its standard error."""
    return float(products.sum() / (np.sqrt(np.sum(products**2)) or 1))


def in_order(request: Request, flat: Interleaved, order: str) -> Interleaved | Paired:
    """Return the samples of a real vector that holds I and Q in one of `ORDERS`."""
    count, spare = divmod(flat.count, 2)
    if spare and order == "iiqq":
        raise request.refusal("it has an odd number of values, so its halves cannot be I and Q")
    if spare:
        request.warn("the last sample is incomplete, and left out")
    if order == "iqiq":
        return replace(flat, datatype=as_pairs(flat.datatype), count=count, row_parts=2)
    later = flat.run_offsets[0] + count * flat.datatype.size_bytes
    return Paired(replace(flat, count=count), replace(flat, count=count, run_offsets=(later,)))


def from_one_vector(request: Request, flat: Interleaved) -> Interleaved | Paired:
    """Return the samples of the only real vector, if it is said or is evident how they lie."""
    order = request.use("iq_order") or (request.datatype and request.datatype.is_complex and "iqiq")
    if not order and evident_order(flat) != "iqiq":
        raise request.refusal(
            "it holds one real vector, which is not plainly I and Q; if they alternate in it, say "
            f"so with {argument('iq_order', 'iqiq')}, and if all of I comes first, with "
            f"{argument('iq_order', 'iiqq')}"
        )
    if not order:
        request.warn(
            "it holds one real vector, which is read as I and Q in turn; "
            f"{argument('iq_order', 'iqiq')} confirms that"
        )
    return in_order(request, flat, order or "iqiq")
