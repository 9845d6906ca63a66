"""What a capture's numbers need said beside them."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from analysis.scoring import set_aside
from analysis.scoring.capture_score import CaptureScore, noisy_frames
from analysis.scoring.captures import PreparedCapture
from analysis.scoring.missed import with_missed_in_words
from analysis.scoring.varying import squared_distances
from testbed.arrays import decibels
from testbed.errors import argument
from testbed.estimators.table import uses_decisions
from testbed.recordings import explain_absence
from testbed.text.wording import counted, listed
from testbed.waveform.payload import DECISIONS, PAYLOAD

MIRRORED = (
    "The spectrum is mirrored, as when I and Q are swapped. That was corrected, and offsets are "
    "those of the corrected signal."
)
_UNKNOWN = 'payload = "unknown" in its waveform file'
# Error power over the least distance squared, beyond which decisions hide 0.2 dB of it or more.
_FLATTERED = 0.075
_DISTORTED_DB, _MOSTLY_PHASE_DB = 6, 10


def frame_warnings(capture: PreparedCapture, score: CaptureScore, at_ends: int) -> Iterator[str]:
    """Yield what became of the frames, and what limits the figures of those that were scored.

    Of the lost frames, so many lie `at_ends`, where the transmitter may have been off.
    """
    if capture.q_lead:
        # A file that starts on Q has I and Q swapped too.
        as_in = ", as in a file that starts on Q" * (capture.mirrored and capture.q_lead == -1)
        yield f"I and Q were paired one sample apart{as_in}. That was corrected."
    if capture.mirrored and capture.q_lead != -1:
        yield MIRRORED
    for reason, count in Counter(frame.reason for frame in score.unscored).items():
        first = next(frame.start_sample for frame in score.unscored if frame.reason == reason)
        which = f"The frame at sample {first} is"
        if count > 1:
            which = f"{count} frames, the first at sample {first}, are each"
        broken = "broken and " if reason in (set_aside.LOST_SAMPLES, set_aside.NOT_FINITE) else ""
        remedy = f" For the EVM of all, set {_UNKNOWN}." * (reason == set_aside.OTHER_PAYLOAD)
        yield f"{which} {broken}not scored: {reason}.{remedy}"
    if score.lost_frames:
        ends = (
            f" Of those, {at_ends} would lie before the first frame found or after the last; if "
            "the transmitter was off then, they were never sent."
        )
        yield (
            f"Frames lost to sync: {score.lost_frames}. They are not in the BER, which may be too "
            f"low.{ends * bool(at_ends)}"
        )
    if score.missed_frames and score.scored_against == PAYLOAD:
        name = min(score.counts, key=lambda name: score.counts[name].total("raw_bit_errors") or 0)
        yield with_missed_in_words(name, score.counts[name], score.missed_frames)
    if score.varying_elements:
        symbols = sorted({symbol for symbol, _ in score.varying_elements})
        where = listed([*map(str, symbols[:8]), *["others"] * (len(symbols) > 8)])
        yield (
            f"{counted(len(score.varying_elements), 'data element')} in symbol"
            f"{'s' * (len(symbols) > 1)} {where} differ from the reference, as a sequence number "
            "or a CRC would. They are left out of the BER and the EVM."
        )
    if (moving := sum(frame.channel_moves for frame in score.frames)) > len(score.frames) / 12:
        yield (
            f"The gain or the channel changes within {moving} of {len(score.frames)} frames, as in "
            "fading. It is tracked, but its change within a symbol counts as noise in the SNR."
        )
    if noisy := [frame for frame in noisy_frames(score.frames) if not frame.channel_moves]:
        yield (
            f"The known symbols are far noisier than usual in {len(noisy)} of {len(score.frames)} "
            f"frames, the first at sample {noisy[0].start_sample}: from interference, or a loss of "
            "samples too short to prove. Those frames are in the BER and the EVM, but not the SNR."
        )
    layout = capture.waveform.format
    if not len(layout.preamble) and not len(layout.training_rows):
        yield (
            "The waveform has no preamble or training, so the channel is interpolated between "
            "its pilots, and the SNR counts phase noise as noise."
        )
    yield from _figure_warnings(capture, score)


def _figure_warnings(capture: PreparedCapture, score: CaptureScore) -> Iterator[str]:
    layout = capture.waveform.format
    yield from flattered_by_decisions(score.counts)
    if score.scored_against == DECISIONS:
        squares = squared_distances(layout)
        bar_db = decibels(_FLATTERED * float(np.mean(squares[np.isfinite(squares)])))
        if names := [name for name, one in score.counts.items() if one.evm_db.value > bar_db]:
            whose = f" with {listed(names)}" * (len(names) < len(score.counts))
            yield (
                f"Many decisions are wrong{whose}, so EVM against them flatters the link: the true "
                "EVM is worse. With the payload known, or no modulation given, it is not flattered."
            )
    counts = score.counts.get("cpe")
    if counts is not None and score.ici is not None and score.snr_db is not None:
        gain_db = score.ici["most_gain_db_interval"][1]
        # Where phase noise makes nearly all of the error, what is left is too small to measure.
        is_seen = gain_db is not None and gain_db < _MOSTLY_PHASE_DB
        if is_seen and counts.weighted_evm_db.value - gain_db > _DISTORTED_DB - min(
            score.snr_db, 50
        ):
            yield (
                f"The EVM of {counts.weighted_evm_db.value:.1f} dB is far worse than the SNR of "
                f"{score.snr_db:.1f} dB and the phase noise explain. The data meet something that "
                "the known symbols do not, such as an overdriven amplifier or interference."
            )


def flattered_by_decisions(names: Iterable[str]) -> Iterator[str]:
    """Yield a warning if any of these estimators uses decisions."""
    if deciding := list(filter(uses_decisions, names)):
        yield (
            f"Decisions fit part of the noise, so the EVM flatters {listed(deciding)}. Compare "
            "estimators that use them by BER, or in simulation by phase error."
        )


def failure(capture: PreparedCapture, score: CaptureScore) -> str:
    """Say why no frame was scored."""
    name, unscored = capture.waveform.name, score.unscored
    if not unscored:
        return f"no frame found: {explain_absence(capture.recording, capture.waveform.format)}"
    reason, _ = Counter(frame.reason for frame in unscored).most_common(1)[0]
    if reason == set_aside.LOST_SAMPLES:
        remedy = "Record again at a lower rate, or in one buffer."
    elif reason == set_aside.NOT_FINITE:
        remedy = f"Check the file's sample type ({argument('format')}) and what wrote it."
    elif "waveform" in capture.stored.notes:
        remedy = f"The recording describes its own waveform: leave out {argument('waveform')}."
    else:
        remedy = f"Is {name} the waveform that was sent, with the same payload and rate?"
        remedy += f" If only the payload differs, set {_UNKNOWN}." * (
            reason == set_aside.OTHER_PAYLOAD
        )
    return (
        f"no frame found that can be scored as waveform {name}. Of {len(unscored)} seen, "
        f"the usual fault is that {reason}. {remedy}"
    )
