"""From a recording to its score, a piece at a time."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

from analysis.scoring import set_aside
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.captures import PreparedCapture, Unscored, frames_of, prepare_capture
from analysis.scoring.counts import Counts
from analysis.scoring.frame_errors import score_symbols
from analysis.scoring.lost_frames import count_lost_frames
from analysis.scoring.options import Options
from analysis.tasks import SERIAL, Executor, Progress, no_progress
from testbed.errors import argument
from testbed.receiver import Reception
from testbed.receiver.stream import PIECE_SAMPLES
from testbed.recordings import explain_absence, level_warnings
from testbed.recordings.opening import CaptureLike
from testbed.waveform import load_waveform
from testbed.waveform.files import WaveformLike

MIRRORED = (
    "The spectrum is mirrored, as when I and Q are swapped. That was corrected, and offsets are "
    "those of the corrected signal."
)


@dataclass(frozen=True)
class _Findings:
    frames: list[Reception]
    unscored: list[Unscored]
    counts: dict[str, Counts]


def process_recording(
    recording: CaptureLike, waveform: WaveformLike | None = None, options: Options | None = None
) -> CaptureScore:
    """Score every whole frame of a recording, against `waveform` or the one that it describes.

    Finding no frame is a result too: `failure` then says what was seen.
    """
    return process_capture(prepare_capture(recording, waveform), options)


def process_capture(
    capture: PreparedCapture,
    options: Options | None = None,
    *,
    executor: Executor = SERIAL,
    progress: Progress = no_progress,
    piece_samples: int = PIECE_SAMPLES,
) -> CaptureScore:
    """Score a capture. Neither the executor nor the size of the pieces changes the result."""
    options = (options or Options()).fitted(capture.waveform.format)
    scan = partial(_scan, options=options, executor=executor, progress=progress, step=piece_samples)
    found = scan(capture)
    if not found.frames and (other := scan(capture.flipped())).frames:
        capture, found = capture.flipped(), other
    starts = sorted(
        [f.start_sample for f in found.frames] + [f.start_sample for f in found.unscored]
    )
    lost = count_lost_frames(capture, starts)

    stored_at = capture.stored_sample
    frames = tuple(replace(f, start_sample=stored_at(f.start_sample)) for f in found.frames)
    unscored = tuple(replace(f, start_sample=stored_at(f.start_sample)) for f in found.unscored)
    warnings = list(capture.warnings)
    if frames:
        warnings += [*level_warnings(capture.stored), *_frame_warnings(capture, unscored, lost)]
    return CaptureScore(
        path=None if capture.stored.path is None else str(capture.stored.path),
        waveform=capture.waveform.name,
        n=options.n or 0,
        frames=frames,
        unscored=unscored,
        lost_frames=lost,
        counts=found.counts,
        impairments=capture.impairments,
        warnings=tuple(dict.fromkeys(warnings)),
        mirrored=capture.mirrored,
        failure=None if frames else _failure(capture, unscored),
    )


def load_kernels() -> None:
    """Load the compiled code that scoring needs, by scoring one frame."""
    process_recording(load_waveform("bench").samples, "bench", Options(("cpe",)))


def _scan(
    capture: PreparedCapture, options: Options, executor: Executor, progress: Progress, step: int
) -> _Findings:
    count = capture.recording.sample_count
    spans = [range(first, min(first + step, count)) for first in range(0, count, step)]
    work = partial(_scan_piece, capture, options)
    parts: list[_Findings] = []
    for part in executor.unless_brief(count <= 4 * PIECE_SAMPLES).map(work, spans):
        parts.append(part)
        progress(len(parts), len(spans))
    return _Findings(
        [frame for part in parts for frame in part.frames],
        [frame for part in parts for frame in part.unscored],
        {name: Counts.join(part.counts[name] for part in parts) for name in options.names},
    )


def _scan_piece(capture: PreparedCapture, options: Options, span: range) -> _Findings:
    frames, unscored, rows = [], [], []
    for frame in frames_of(capture, options.correct_iq, span):
        if isinstance(frame, Unscored):
            unscored.append(frame)
        else:
            frames.append(frame.reception)
            rows.append(score_symbols(frame.symbols, capture.waveform.payload, options))
    counts = {name: Counts.of_rows([row[name] for row in rows]) for name in options.names}
    return _Findings(frames, unscored, counts)


def _frame_warnings(
    capture: PreparedCapture, unscored: tuple[Unscored, ...], lost: int
) -> list[str]:
    warnings = [MIRRORED] if capture.mirrored else []
    for reason, count in Counter(frame.reason for frame in unscored).items():
        first = next(frame.start_sample for frame in unscored if frame.reason == reason)
        which = f"The frame at sample {first} is"
        if count > 1:
            which = f"{count} frames, the first at sample {first}, are each"
        broken = "broken and " if reason in (set_aside.LOST_SAMPLES, set_aside.NOT_FINITE) else ""
        warnings.append(f"{which} {broken}not scored: {reason}.")
    if lost:
        warnings.append(
            f"Frames lost to sync: {lost}. They are not in the BER, which may be too low."
        )
    layout = capture.waveform.format
    if not len(layout.preamble) and not len(layout.training_rows):
        warnings.append(
            "The waveform has no preamble or training, so the channel is interpolated between "
            "its pilots, and the SNR counts phase noise as noise."
        )
    return warnings


def _failure(capture: PreparedCapture, unscored: tuple[Unscored, ...]) -> str:
    name = capture.waveform.name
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
    return (
        f"no frame found that can be scored as waveform {name}. Of {len(unscored)} seen, "
        f"the usual fault is that {reason}. {remedy}"
    )
