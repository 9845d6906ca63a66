"""Frames that were sent and not found."""

import numpy as np

from analysis.scoring.captures import PreparedCapture


def count_lost_frames(capture: PreparedCapture, starts: list[int]) -> int:
    """Count the places in a looping transmission at which no frame was found.

    Our own radios always loop. Another's recording is taken to, between its first frame and its
    last, if the frames keep to a rhythm.
    """
    length, span = capture.waveform.format.frame_length, capture.scorable
    radios = capture.recording.notes.get("radios")
    ours = isinstance(radios, dict) and bool(radios.get("transmitter"))
    if not starts:
        return max(len(span) // length - 1, 0) if ours else 0
    steps = np.diff(starts)
    period = length if ours or not len(steps) else max(int(np.median(steps)), length)
    turns = np.rint(steps / period)
    in_rhythm = np.abs(steps - turns * period) <= 4 + 2e-4 * steps
    if not ours and (len(steps) < 3 or in_rhythm.mean() < 0.9):
        return 0
    inside = int(np.maximum(turns[in_rhythm] - 1, 0).sum())
    if not ours:
        return inside
    doubt = 8 + length // 1000  # A frame this near an end may have been cut.
    room = (starts[0] - span.start - doubt, span.stop - starts[-1] - length - doubt)
    return inside + sum(max(samples, 0) // length for samples in room)
