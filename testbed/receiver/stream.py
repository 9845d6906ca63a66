"""Every whole frame of a capture, a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes
from testbed.receiver.cp_search import CpSearch
from testbed.receiver.frame import ReceivedFrame, receive_frame
from testbed.receiver.pilot_search import PilotSearch
from testbed.receiver.template_search import TemplateSearch
from testbed.recordings.opening import CaptureLike, as_recording
from testbed.recordings.recording import Recording
from testbed.waveform.files import FormatLike, format_of
from testbed.waveform.format import FrameFormat

PIECE_SAMPLES = 2**21
_READ_SAMPLES = 2**18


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
    capture, layout = as_recording(capture), format_of(layout)
    span = range(capture.sample_count) if span is None else span
    step = piece_samples(layout)
    for first in range(span.start, span.stop, step):
        piece = range(first, min(first + step, span.stop))
        yield from _receive_piece(capture, layout, correct_iq, piece)


def piece_samples(layout: FrameFormat) -> int:
    """Return how many samples are searched at once.

    In each piece the search by prefixes must try every symbol of a frame, so its pieces are longer.
    """
    if type(_search(layout)) is not CpSearch:
        return PIECE_SAMPLES
    return min(max(128 * layout.frame_length, PIECE_SAMPLES), 4 * PIECE_SAMPLES)


@lru_cache(maxsize=4)
def _search(layout: FrameFormat) -> TemplateSearch | CpSearch:
    if TemplateSearch.suits(layout):
        return TemplateSearch(layout)
    return CpSearch(layout) if layout.expected_cfo_hz is None else PilotSearch(layout)


def _receive_piece(
    source: Recording, layout: FrameFormat, correct_iq: bool, piece: range
) -> Iterator[ReceivedFrame | SpoiltFrame]:
    search, length, count = _search(layout), layout.frame_length, source.sample_count
    slack = 2 * layout.symbol_length + length // 1000  # For echoes, and the clocks' drift.
    # A neighbour on each side is searched too, in blocks that lie alike whatever the piece.
    offset = (max(piece.start - length, 0) - slack) // search.hop * search.hop
    stop = min(piece.stop + length, count) + slack
    samples = _padded(source, offset, stop + search.overhang)
    spoilt = np.zeros(0, np.int64)
    with np.errstate(all="ignore"):
        if not np.isfinite(np.vdot(samples, samples)):
            spoilt = np.flatnonzero(~np.isfinite(samples))
            samples = np.nan_to_num(samples, nan=0, posinf=0, neginf=0)
        detections = search.find(samples)
    for detection in detections:
        start = offset + detection.start
        # Echoes can hide the first path, and with it the true start, by a few samples.
        spare = min(detection.advance, 3)
        if max(start, 0) not in piece or start < -1 or start + length * 0.999 > count + spare:
            continue
        first, last = np.searchsorted(spoilt, [detection.start, detection.start + length])
        if last > first:
            yield SpoiltFrame(start)
            continue
        low = detection.start - slack
        own = samples[low : detection.start + length + slack]
        frame = receive_frame(
            own, offset + low, replace(detection, start=slack), layout, correct_iq
        )
        last_window = frame.symbols.observation.starts[-1] + frame.advance
        end = last_window + length - layout.body_starts[layout.data_rows[-1]]
        if end <= count + spare:
            yield frame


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
