"""The captures that a twin is made from, and the choice of frames to fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from analysis.capture_score import CaptureScore
from analysis.captures import Capture, present
from analysis.twin.alignment import Place
from testbed.errors import InputError
from testbed.recordings import Recording, open_recording
from testbed.waveform import Waveform

Item = TypeVar("Item")
Source = Capture | Recording | Path | str
Position = tuple[int, int]
"""A capture's number, and the number of a frame among those scored in it."""


@dataclass(frozen=True)
class Frame:
    """A scored frame, with all that a task needs to fit it."""

    capture: int
    row: int
    source: Capture = field(compare=False)
    place: Place = field(compare=False)


def as_capture(source: Source, waveform: Waveform | None) -> Capture:
    """Open and present `source`, as far as it needs it."""
    if isinstance(source, Capture):
        return source
    return present(source if isinstance(source, Recording) else open_recording(source), waveform)


def frames_at(
    positions: Sequence[Position],
    sources: Sequence[Source],
    scores: Sequence[CaptureScore],
    waveform: Waveform | None,
) -> list[Frame]:
    """Return the frames at `positions`, opening only the captures that hold them."""
    captures = {}
    for number in dict.fromkeys(number for number, _ in positions):
        capture = as_capture(sources[number], waveform)
        captures[number] = (
            capture.flipped() if scores[number].mirrored != capture.mirrored else capture
        )
    if len({_kind(capture.waveform) for capture in captures.values()}) > 1:
        raise InputError(
            "the captures hold different waveforms, so one twin cannot stand for them all. "
            "Give captures that differ only in their payload."
        )
    frames = []
    for number, row in positions:
        capture, score = captures[number], scores[number]
        found = score.frames[row]
        rates = capture.recording.sample_rate_hz or 1.0, capture.stored.sample_rate_hz
        place = Place(found.start_sample, found.cfo_hz, score.sfo_ppm or 0.0)
        if rates[1]:
            place = replace(place, start_sample=round(found.start_sample * rates[0] / rates[1]))
        frames.append(Frame(number, row, capture, place))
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
    groups = spread(groups, most)
    if sum(map(len, groups)) <= most:
        return [item for group in groups for item in group]
    return [item for group in groups for item in spread(group, most // len(groups))]


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """Return `most` evenly spaced items, or all if there are no more."""
    if len(items) <= most:
        return list(items)
    return [items[int(place)] for place in (np.arange(most) + 0.5) * len(items) / most]


def _one_of_each_pair(count: int) -> list[int]:
    return [2 * pair + 1 - pair.bit_count() % 2 for pair in range(count // 2)]
