"""Frames that were sent and not found, by the period of those that were."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from analysis.scoring.captures import PreparedCapture
from testbed.arrays import Flags, Integers, Reals, power

_LOOKED_AT = 4096  # Samples of each place at an end, to see whether anything is received there.
_LEAST_PART = 1 / 8  # Of a period.


@dataclass(frozen=True)
class Rhythm:
    """A transmission that repeats every `period` samples."""

    period: float
    doubt: int  # Samples by which a start may move, as the channel's first path does.

    def turns(self, steps: Integers) -> tuple[Reals, Flags]:
        """Return the periods in each of `steps` between frames, and where they are whole."""
        turns = np.rint(steps / self.period)
        return turns, (abs(steps - turns * self.period) <= self.doubt + 2e-4 * steps) & (turns > 0)


def rhythm_of(
    capture: PreparedCapture, starts: Sequence[int], rough: bool = False
) -> Rhythm | None:
    """Return the transmission's period, if it is known or the frames' `starts` show one.

    Our own radios always loop. Another's does if its frames lie whole frames apart, which chance
    seldom gives. A longer period needs more frames to show. `rough` starts may be out by a prefix.
    """
    length, steps = capture.waveform.format.frame_length, np.diff(starts).astype(np.int64)
    doubt = max(min(capture.waveform.format.cyclic_prefix, length // (20 if rough else 200)), 4)
    looping = Rhythm(length, doubt)
    if _is_ours(capture) or (len(steps) and looping.turns(steps)[1].mean() >= 0.5):
        return looping
    if len(steps) < 2:
        return None
    shortest = np.quantile(steps, 0.25, method="higher")
    for period in (shortest / parts for parts in range(1, 5) if shortest / parts > length):
        turns, whole = Rhythm(float(period), doubt).turns(steps)
        if whole.sum() >= max(0.65 * len(steps), 2):
            return Rhythm(float(steps[whole].sum() / turns[whole].sum()), doubt)
    return None


def count_lost_frames(capture: PreparedCapture, starts: Sequence[int]) -> tuple[int, int]:
    """Return the frames that were not found, and how many of those may not have been sent.

    Those lie before the first frame of someone else's transmitter, or after its last.
    """
    length, span = capture.waveform.format.frame_length, capture.scorable
    if (rhythm := rhythm_of(capture, starts)) is None:
        return 0, 0
    if not starts:
        return max(len(span) // length - 1, 0), 0
    steps = np.diff(starts).astype(np.int64)
    # A step that has lost samples may hold only a part of a frame.
    inside = int(np.maximum(np.ceil(steps / rhythm.period - _LEAST_PART) - 1, 0).sum())
    doubt = 8 + length // 1000  # A frame this near an end may have been cut.
    room = (starts[0] - span.start - doubt, span.stop - starts[-1] - length - doubt)
    before, after = (np.arange(1, samples // rhythm.period + 1) * rhythm.period for samples in room)
    places = np.r_[starts[0] - before, starts[-1] + after].astype(np.int64).tolist()
    if _is_ours(capture):
        return inside + len(places), 0
    ends = sum(_holds_anything(capture, place + length // 2) for place in places)
    return inside + ends, ends


def out_of_step(
    capture: PreparedCapture, starts: Sequence[int], steady: bool, rough: bool
) -> list[tuple[int, int]]:
    """Return the pairs of neighbouring `starts` between which samples must be missing.

    Unless the channel is `steady`, a start also moves as its first path fades, by up to a prefix.
    So does one that is `rough`, for a damaged preamble.
    """
    rhythm, steps = rhythm_of(capture, starts, rough), np.diff(starts).astype(np.int64)
    layout = capture.waveform.format
    doubt = max(layout.cyclic_prefix, 4) + 2e-4 * steps
    if rhythm is None or not (whole := rhythm.turns(steps)[1]).any():
        odd = steps < layout.frame_length - doubt
    else:
        turns = np.maximum(rhythm.turns(steps)[0], 1)
        misses = abs(steps - turns * np.median((steps / turns)[whole]))
        odd = misses > (0.5 + turns if steady and np.mean(misses <= 1) >= 0.5 else doubt)
        odd &= turns == 1  # Otherwise the loss may lie in a frame that was not found.
    return list(compress(pairwise(starts), odd))


def _is_ours(capture: PreparedCapture) -> bool:
    radios = capture.recording.notes.get("radios")
    return isinstance(radios, dict) and bool(radios.get("transmitter"))


def _holds_anything(capture: PreparedCapture, place: int) -> bool:
    """Say whether there is more than padding."""
    count = min(_LOOKED_AT, capture.waveform.format.frame_length // 2)
    return bool(np.nan_to_num(power(np.diff(capture.recording.read(place, count)))).any())
