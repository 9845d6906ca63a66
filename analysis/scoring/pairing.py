"""Finding that I and Q were paired a sample apart, as in a file that starts on Q.

Such a file holds y[n] = Q[n] + j I[n + 1]: the signal mirrored, with a skew of one sample. That
puts on the subcarrier at f an image of tan(pi f / rate) times its size, which looks like a bad
link. No statistic of a symmetric spectrum shows it, so the receiver's own SNR decides.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from statistics import median

from analysis.scoring.captures import PreparedCapture
from testbed.errors import TestbedError
from testbed.receiver import ReceivedFrame, Reception, receive

_FRAMES, _SEARCHED_SAMPLES = 3, 1 << 18
_CLEAN_DB, _IMAGE_DB, _CLEARLY_DB = 30, 8, 1


def better_pairing(
    capture: PreparedCapture, frames: Sequence[Reception], starts: Sequence[int]
) -> PreparedCapture | None:
    """Return the capture with Q moved by a sample, if its frames are then clearly cleaner.

    `frames` were scored as it is, and `starts` are those of all that were found.
    """
    usual_db = median(frame.snr_db for frame in frames) if frames else 0.0
    if usual_db > _CLEAN_DB or capture.stored.notes or capture.stored.path is None:
        return None
    length = capture.waveform.format.frame_length
    first = max(starts[0] - length // 2, 0) if starts else 0
    span = range(first, first + (2 * _FRAMES * length if starts else _SEARCHED_SAMPLES + length))
    # An image as strong as the signal leaves it open which way round the spectrum is.
    is_open = usual_db < _IMAGE_DB
    ways = (False, True) if is_open else (capture.mirrored,)
    levels_db = {}
    for lead in (0, 1, -1):
        with suppress(TestbedError):  # There may be no cell.
            one = capture.paired(lead, afresh=is_open) if lead else capture
            for mirrored in ways:
                turned = one if one.mirrored == mirrored else one.flipped()
                levels_db[lead, mirrored] = _snr_db(turned, span) - _CLEARLY_DB * abs(lead)
    lead, mirrored = max(levels_db, key=levels_db.__getitem__, default=(0, False))
    if not lead:
        return None
    return capture.paired(lead).flipped() if mirrored else capture.paired(lead)


def _snr_db(capture: PreparedCapture, span: range) -> float:
    found = islice(receive(capture.recording, capture.waveform.format, span=span), _FRAMES)
    levels = [frame.reception.snr_db for frame in found if isinstance(frame, ReceivedFrame)]
    return median(levels) if levels else 0.0
