"""What a search finds, and how it chooses among neighbours."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Integers, Reals

_FAR_WEAKER = 0.3


@dataclass(frozen=True)
class Detection:
    """A frame's place, good enough to cut its symbols."""

    start: int  # where the frame's sample 0 arrives by the first strong path
    advance: int  # samples by which FFT windows should start early
    cfo_cycles: float  # CFO, in cycles a sample
    score: float  # the evidence; comparable within one search
    sfo: float = 0.0  # a first SFO, if the search needed one
    delays: Sequence[int] = ()  # of the paths that it saw, from the window's start


def choose(
    places: Integers,
    strengths: Reals,
    examine: Callable[[int], Detection | None],
    rivals_within: int,
    frame_length: int,
) -> list[Detection]:
    """Examine candidate starts, strongest first, and return the frames among them in order.

    Of detections closer than `rivals_within`, the best stays. Frames may overlap otherwise,
    because that is how lost samples look. A far weaker candidate inside a frame is only that
    frame's data, and is not examined.
    """
    found: list[tuple[int, float, Detection]] = []
    inside, order = frame_length - frame_length // 64, np.argsort(-strengths, kind="stable")
    for place, strength in zip(places[order].tolist(), strengths[order].tolist(), strict=True):
        at = bisect_left(found, (place,))
        near = [entry for entry in found[max(at - 1, 0) : at + 1] if abs(entry[0] - place) < inside]
        if near and strength < _FAR_WEAKER * max(near[0][1], near[-1][1]):
            continue
        if not (detection := examine(place)):
            continue
        rivals = [entry for entry in near if abs(entry[0] - place) < rivals_within]
        if all(detection.score > entry[2].score for entry in rivals):
            for entry in rivals:
                del found[bisect_left(found, entry[:1])]
            found.insert(bisect_left(found, (place,)), (place, strength, detection))
    return [entry[2] for entry in found]


def sure_to_be_examined(places: Integers, strengths: Reals, frame_length: int) -> Integers:
    """Return candidates that `choose` cannot pass over, so that they can be examined at once."""
    cells = places // frame_length + 1
    tops = np.zeros(cells.max(initial=0) + 2, strengths.dtype)
    np.maximum.at(tops, cells, strengths)
    nearby = np.maximum(np.maximum(tops[cells - 1], tops[cells]), tops[cells + 1])
    return places[strengths >= _FAR_WEAKER * nearby]
