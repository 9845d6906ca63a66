"""The captures that a twin is made from, and the choice of frames to fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.captures import PreparedCapture, prepare_capture
from analysis.twin.alignment import FrameSync
from testbed.arrays import Item, evenly_spaced
from testbed.errors import InputError
from testbed.recordings.opening import CaptureLike
from testbed.waveform import Waveform
from testbed.waveform.files import WaveformLike

Position = tuple[int, int]
"""A capture's number, and the number of a frame among those scored in it."""


@dataclass(frozen=True)
class ScoredFrame:
    """A scored frame, with all that a task needs to fit it."""

    capture: int
    row: int
    source: PreparedCapture = field(compare=False)
    place: FrameSync = field(compare=False)


def as_capture(
    source: CaptureLike | PreparedCapture, waveform: WaveformLike | None
) -> PreparedCapture:
    """Open and prepare `source`, as far as it needs it."""
    return source if isinstance(source, PreparedCapture) else prepare_capture(source, waveform)


def frames_at(
    positions: Sequence[Position],
    sources: Sequence[CaptureLike | PreparedCapture],
    scores: Sequence[CaptureScore],
    waveform: WaveformLike | None,
) -> list[ScoredFrame]:
    """Return the frames at `positions`, opening only the captures that hold them."""
    captures = {}
    for number in dict.fromkeys(number for number, _ in positions):
        captures[number] = as_capture(sources[number], waveform).as_scored(scores[number])
    if len({_kind(capture.waveform) for capture in captures.values()}) > 1:
        raise InputError(
            "the captures hold different waveforms, so one twin cannot stand for them all. "
            "Give captures that differ only in their payload."
        )
    frames = []
    for number, row in positions:
        capture, score = captures[number], scores[number]
        found = score.frames[row]
        place = FrameSync(
            capture.own_sample(found.start_sample), found.cfo_hz, score.sfo_ppm or 0.0
        )
        frames.append(ScoredFrame(number, row, capture, place))
    return frames


def _kind(waveform: Waveform) -> tuple[object, ...]:
    layout = waveform.format
    sizes = layout.fft_size, layout.frame_length, layout.used_bins.tobytes(), layout.pilot_count
    return *sizes, round(layout.sample_rate_hz), waveform.payload.constellation.name


def frames_to_fit(counts: Sequence[int], most: int) -> list[Position]:
    """Choose at most half of the frames, given how many each capture has.

    One of each pair of neighbours is eligible, in Thue and Morse's order so that neither a steady
    drift nor a periodic disturbance favours the fitted frames. Captures of one frame pair up too.
    """
    singles = [number for number, count in enumerate(counts) if count == 1]
    eligible = [[(singles[row], 0)] for row in _one_of_each_pair(len(singles))]
    eligible += [[(n, row) for row in _one_of_each_pair(count)] for n, count in enumerate(counts)]
    return shared_out(sorted(rows for rows in eligible if rows), most)


def shared_out(groups: Sequence[Sequence[Item]], most: int) -> list[Item]:
    """Take `most` items or fewer, from as many groups as can be, and evenly within each."""
    groups = evenly_spaced(groups, most)
    if sum(map(len, groups)) <= most:
        return [item for group in groups for item in group]
    return [item for group in groups for item in evenly_spaced(group, most // len(groups))]


def _one_of_each_pair(count: int) -> list[int]:
    return [2 * pair + 1 - pair.bit_count() % 2 for pair in range(count // 2)]
