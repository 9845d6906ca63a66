"""Every whole frame of a capture, a piece at a time."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain, islice

import numpy as np

from testbed.arrays import Complexes
from testbed.receiver.cp_search import CpSearch
from testbed.receiver.detection import Detection
from testbed.receiver.frame import Excerpt, ReceivedFrame, receive_frames
from testbed.receiver.pilot_search import PilotSearch
from testbed.receiver.template_search import TemplateSearch
from testbed.recordings.opening import CaptureLike, as_recording
from testbed.recordings.recording import Recording
from testbed.waveform.files import FormatLike, format_of
from testbed.waveform.format import FrameFormat

PIECE_SAMPLES = 2**21
_READ_SAMPLES = 2**18
_BATCH_SAMPLES, _MOST_FRAMES = 2**19, 160
_HIDDEN = 3  # Echoes can hide the first path, and with it the true start, by so many samples.


@dataclass(frozen=True)
class SpoiltFrame:
    """A frame that was found but cannot be received, because it holds NaN or infinity."""

    start_sample: int


def receive(
    capture: CaptureLike,
    layout: FormatLike,
    *,
    correct_iq: bool = False,
    span: range | None = None,
) -> Iterator[ReceivedFrame | SpoiltFrame]:
    """Yield the whole frames of a capture in order, or those that start within `span`.

    `layout` is a waveform, its name or its format, of which only the format is used. The samples
    are taken to be at its rate: see `resampled`. Each frame is received from its own samples
    alone, so the results do not depend on how a capture is divided into spans.
    """
    for batch in receive_batches(as_recording(capture), format_of(layout), correct_iq, span):
        yield from batch


def receive_batches(
    capture: Recording, layout: FrameFormat, correct_iq: bool = False, span: range | None = None
) -> Iterator[list[ReceivedFrame | SpoiltFrame]]:
    """Yield the frames of `receive`, as many at once as stay in the processor's cache."""
    span = range(capture.sample_count) if span is None else span
    step, most = piece_samples(layout), batch_size(layout)
    for first in range(span.start, span.stop, step):
        found = _excerpts(capture, layout, range(first, min(first + step, span.stop)))
        for done in range(0, len(found), most):
            frames = _received(found[done : done + most], layout, correct_iq)
            yield [frame for frame in frames if _is_whole(frame, capture.sample_count)]
        del found  # Or two pieces would be held while the next is read.


def receive_each(
    captures: Sequence[Complexes], layout: FrameFormat, correct_iq: bool = False
) -> list[list[ReceivedFrame | SpoiltFrame]]:
    """Return the frames of captures that are little longer than one, received in one batch."""
    found = [_excerpts(as_recording(one), layout, range(len(one)), lone=True) for one in captures]
    frames = iter(_received(list(chain(*found)), layout, correct_iq))
    return [
        [frame for frame in islice(frames, len(own)) if _is_whole(frame, len(capture))]
        for capture, own in zip(captures, found, strict=True)
    ]


def batch_size(layout: FrameFormat) -> int:
    """Return how many frames are received at once."""
    return min(max(_BATCH_SAMPLES // layout.frame_length, 1), _MOST_FRAMES)


def piece_samples(layout: FrameFormat) -> int:
    """Return how many samples are searched at once.

    In each piece the search by prefixes must try every symbol of a frame, so its pieces are longer.
    """
    length = layout.frame_length
    if length > PIECE_SAMPLES:  # So that no two are held at once.
        return length * 99 // 100
    if type(_search(layout)) is not CpSearch:
        return PIECE_SAMPLES
    return min(max(128 * length, PIECE_SAMPLES), 2 * PIECE_SAMPLES)


@lru_cache(maxsize=4)
def _search(layout: FrameFormat) -> TemplateSearch | CpSearch:
    if TemplateSearch.suits(layout):
        return TemplateSearch(layout)
    return CpSearch(layout) if layout.expected_cfo_hz is None else PilotSearch(layout)


def _excerpts(
    source: Recording, layout: FrameFormat, piece: range, lone: bool = False
) -> list[Excerpt | SpoiltFrame]:
    """Return the frames that start within `piece`.

    A `lone` frame has no neighbour whose data could pass for known samples, so those are sought
    only where a whole frame fits.
    """
    search, length, count = _search(layout), layout.frame_length, source.sample_count
    slack = 2 * layout.symbol_length + length // 1000  # For echoes, and the clocks' drift.
    # A neighbour on each side is searched too, in blocks that lie alike whatever the piece.
    offset = (max(piece.start - length, 0) - slack) // search.hop * search.hop
    find: Callable[[Complexes], list[Detection]] = search.find
    if lone and isinstance(search, TemplateSearch):
        offset, find = -slack, partial(search.find, latest=count - length + 2 * slack)
    stop = min(piece.stop + length, count) + slack
    samples = _padded(source, offset, stop + search.overhang)
    spoilt = np.zeros(0, np.int64)
    with np.errstate(all="ignore"):
        if not np.isfinite(np.vdot(samples, samples)):
            spoilt = np.flatnonzero(~np.isfinite(samples))
            samples = np.nan_to_num(samples, nan=0, posinf=0, neginf=0)
        detections = find(samples)
    found: list[Excerpt | SpoiltFrame] = []
    for detection in detections:
        start, low = offset + detection.start, detection.start - slack
        end = start + length * 0.999 - min(detection.advance, _HIDDEN)
        if max(start, 0) not in piece or start < -1 or end > count:
            continue
        if bisect_left(spoilt, detection.start + length) > bisect_left(spoilt, detection.start):
            found.append(SpoiltFrame(start))
        else:
            own = samples[low : low + length + 2 * slack]
            if length > len(piece) / 4 and not lone:  # Or it would keep its neighbours in memory.
                own = own.copy()
            found.append(Excerpt(own, offset + low, slack, detection))
    return found


def _received(
    found: Sequence[Excerpt | SpoiltFrame], layout: FrameFormat, correct_iq: bool
) -> list[ReceivedFrame | SpoiltFrame]:
    excerpts = [one for one in found if isinstance(one, Excerpt)]
    frames = iter(receive_frames(excerpts, layout, correct_iq))
    return [next(frames) if isinstance(one, Excerpt) else one for one in found]


def _is_whole(frame: ReceivedFrame | SpoiltFrame, count: int) -> bool:
    """Say whether the frame ends within `count` samples, now that its SFO is known."""
    if isinstance(frame, SpoiltFrame):
        return True
    layout, last_window = frame.symbols.layout, frame.symbols.observation.starts[-1] + frame.advance
    end = last_window + layout.frame_length - layout.body_starts[layout.data_rows[-1]]
    return bool(end <= count + min(frame.advance, _HIDDEN))


def _padded(source: Recording, start: int, stop: int) -> Complexes:
    """Return samples `start` to `stop`. Beyond the capture's ends they are its DC there."""
    first, last = max(start, 0), min(stop, source.sample_count)
    samples = np.zeros(stop - start, np.complex64)
    inside = samples[first - start : max(last, first) - start]
    for done in range(0, len(inside), _READ_SAMPLES):
        part = inside[done : done + _READ_SAMPLES]
        part[:] = source.read(first + done, len(part))
    ends = (samples[: first - start], inside[:4096]), (samples[last - start :], inside[-4096:])
    for beyond, near in ends if len(inside) else ():
        if len(beyond):
            with np.errstate(all="ignore"):
                beyond[:] = np.where(np.isfinite(near), near, 0).mean()
    return samples
