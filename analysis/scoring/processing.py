"""From a recording to its score, a piece at a time."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import TypeVar

import numpy as np

from analysis.scoring import ici, remarks, set_aside, varying
from analysis.scoring.capture_score import CaptureScore, noisy_frames
from analysis.scoring.captures import PreparedCapture, Unscored, batches_of, prepare_capture
from analysis.scoring.counts import COLUMNS, Counts
from analysis.scoring.frame_errors import score_frames
from analysis.scoring.lost_frames import count_lost_frames, out_of_step
from analysis.scoring.options import Options
from analysis.scoring.pairing import better_pairing
from analysis.tasks import SERIAL, Executor, Progress, no_progress
from testbed.arrays import Reals
from testbed.receiver import ReceivedFrame, Reception, stream
from testbed.receiver.stream import PIECE_SAMPLES
from testbed.recordings import level_warnings
from testbed.recordings.opening import CaptureLike
from testbed.text.wording import counted
from testbed.waveform import Waveform
from testbed.waveform.files import WaveformLike
from testbed.waveform.payload import DECISIONS, PAYLOAD

# The ICI is measured in the frames among a capture's first samples, and in a few of the rest.
_ICI_SAMPLES, _ICI_ONE_IN = 2**19, 67
_DAMAGED = 1.25  # A frame's error power over the usual, where samples are known to be lost.
_STEADY = 1.1  # The quartiles of the frames' power, on a link that does not fade.

OTHER_PAYLOADS = (
    "No frame carries the reference's data, so all are scored against decisions, and no "
    'bits are counted. To say so, set payload = "unknown" in the waveform file.'
)
ON_OTHER_POINTS = (
    "{} lay squarely on another point than the reference's, and counted as errors. If the "
    'reference holds other data than were sent, set payload = "unknown" in the waveform file.'
)

_Frame = TypeVar("_Frame", Reception, Unscored)


@dataclass
class _Findings:
    frames: list[Reception] = field(default_factory=list)
    unscored: list[Unscored] = field(default_factory=list)
    tables: list[Reals] = field(default_factory=list)  # Each (frames, estimators, COLUMNS).
    ici: list[tuple[bool, Reals]] = field(default_factory=list)  # Each with whether it was chosen.
    survey: varying.Survey | None = None
    odd_starts: set[int] = field(default_factory=set)  # Of frames without a `whole_start`.

    @property
    def starts(self) -> list[int]:
        return sorted(frame.start_sample for kind in (self.frames, self.unscored) for frame in kind)

    @property
    def table(self) -> Reals:
        """All of `tables`, if there are any."""
        self.tables[:] = [np.concatenate(self.tables)] if len(self.tables) > 1 else self.tables
        return self.tables[0]

    def set_aside(self, starts: set[int]) -> None:
        """Take the frames at `starts` as having lost samples."""
        kept = [frame.start_sample not in starts for frame in self.frames]
        self.frames = list(compress(self.frames, kept))
        self.tables = [self.table[kept]] if self.frames else []
        self.unscored = [frame for frame in self.unscored if frame.start_sample not in starts]
        self.unscored += [Unscored(start, set_aside.LOST_SAMPLES) for start in starts]
        self.unscored.sort(key=lambda frame: frame.start_sample)

    def add(self, other: "_Findings") -> None:
        # A piece cannot know whether its first frame is the capture's, which is always measured.
        self.ici += [one for one in other.ici if one[0] or not (self.frames or self.ici)]
        self.frames += other.frames
        self.unscored += other.unscored
        self.tables += other.tables
        self.odd_starts |= other.odd_starts
        if other.survey is not None:
            self.survey = other.survey if self.survey is None else self.survey + other.survey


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
    piece_samples: int | None = None,
    with_ici: bool = False,
) -> CaptureScore:
    """Score a capture. Neither the executor nor the size of the pieces changes the result.

    `with_ici`, the share of the error that is phase-noise ICI is measured too.
    """
    options = (options or Options()).fitted(capture.waveform.format)
    scan = partial(
        _scan,
        options=options,
        executor=executor,
        progress=progress,
        step=piece_samples or stream.piece_samples(capture.waveform.format),
        with_ici=with_ici,
    )
    found, warnings = scan(capture), []
    layout = capture.waveform.format
    if options.correct_iq and not len(layout.preamble) + len(layout.training_rows):
        warnings.append(
            "IQ imbalance was not corrected: that needs a preamble or training symbols."
        )
    if not (found.frames or _other_payloads(capture, found)):
        other = scan(capture.flipped())
        if other.frames or _other_payloads(capture, other):
            capture, found = capture.flipped(), other
    if repaired := better_pairing(capture, found.frames, found.starts):
        capture, found = repaired, scan(repaired)
    if _other_payloads(capture, found):
        capture, warnings = capture.scored(DECISIONS), [*warnings, OTHER_PAYLOADS]
        found = scan(capture)
    if elements := _varying_elements(capture.waveform, found):
        capture = capture.scored(PAYLOAD, elements)
        found = scan(capture)
    elif found.survey is not None and (count := np.count_nonzero(found.survey.elsewhere)):
        warnings.append(ON_OTHER_POINTS.format(counted(count, "data element")))

    lost, maybe_unsent = count_lost_frames(capture, found.starts)
    score = CaptureScore(
        path=None if capture.stored.path is None else str(capture.stored.path),
        waveform=capture.waveform.name,
        n=options.n or 0,
        frames=tuple(_as_stored(capture, frame) for frame in found.frames),
        unscored=tuple(_as_stored(capture, frame) for frame in found.unscored),
        lost_frames=lost,
        counts={
            name: Counts(found.table[:, n]) if found.frames else Counts.of_rows([])
            for n, name in enumerate(options.names)
        },
        impairments=capture.impairments,
        warnings=(),
        mirrored=capture.mirrored,
        q_lead=capture.q_lead,
        scored_against=capture.waveform.payload.scored_against,
        varying_elements=elements,
        ici=ici.summary(sum((sums for _, sums in found.ici), np.zeros((5, 5)))),
        identity=capture.waveform.identity,
    )
    if not score.frames:
        return replace(score, warnings=capture.warnings, failure=remarks.failure(capture, score))
    warnings = [
        *capture.warnings,
        *warnings,
        *level_warnings(capture.stored),
        *remarks.frame_warnings(capture, score, maybe_unsent),
    ]
    return replace(score, warnings=tuple(dict.fromkeys(warnings)))


def _as_stored(capture: PreparedCapture, frame: _Frame) -> _Frame:
    start = capture.stored_sample(frame.start_sample)
    return frame if start == frame.start_sample else replace(frame, start_sample=start)


def _other_payloads(capture: PreparedCapture, found: _Findings) -> bool:
    """Say whether someone else's frames all carry other data than the one that they saved."""
    others = sum(frame.reason == set_aside.OTHER_PAYLOAD for frame in found.unscored)
    ours = capture.waveform.seeded or "waveform" in capture.stored.notes
    return others > len(found.unscored) / 2 and not (found.frames or ours)


def _varying_elements(waveform: Waveform, found: _Findings) -> tuple[tuple[int, int], ...]:
    """Return the symbol and the subcarrier of each element that differs between packets."""
    if found.survey is None:
        return ()
    rows, places = np.nonzero(
        found.survey.varying(waveform.payload.expected != 0, len(found.frames))
    )
    layout = waveform.format
    return tuple(
        zip(layout.data_rows[rows].tolist(), layout.data_bins[rows, places].tolist(), strict=True)
    )


def _scan(
    capture: PreparedCapture,
    options: Options,
    executor: Executor,
    progress: Progress,
    step: int,
    with_ici: bool,
) -> _Findings:
    count = capture.recording.sample_count
    spans = [range(first, min(first + step, count)) for first in range(0, count, step)]
    work, found = partial(_scan_piece, capture, options, with_ici), _Findings()
    for done, part in enumerate(executor.unless_brief(count <= 4 * PIECE_SAMPLES).map(work, spans)):
        found.add(part)
        progress(done + 1, len(spans))
    powers = np.quantile([frame.signal_power for frame in found.frames] or [0], [0.25, 0.75])
    steady = powers[1] < _STEADY * powers[0]
    rough = bool(found.odd_starts or noisy_frames(found.frames))
    if pairs := out_of_step(capture, found.starts, steady, rough):
        found.set_aside(_broken(found, pairs))
    return found


def _broken(found: _Findings, pairs: list[tuple[int, int]]) -> set[int]:
    """Return the frame that shows the damage, of each pair between which samples are lost."""
    sent, errors = (COLUMNS.index(f"weighted_{part}_energy") for part in ("sent", "error"))
    table = found.table if found.frames else np.zeros((0, 1, len(COLUMNS)))
    shares = table[..., errors] / np.where(table[..., sent], table[..., sent], 1)
    levels = shares.min(axis=1).tolist()
    usual = float(np.median(levels)) + 1e-12 if levels else 1.0
    damage = {f.start_sample: level / usual for f, level in zip(found.frames, levels, strict=True)}
    mistaken = (set_aside.LOST_SAMPLES, set_aside.OTHER_WAVEFORM)
    damage |= {f.start_sample: np.inf if f.reason in mistaken else 0 for f in found.unscored}
    broken = set()
    for before, after in pairs if levels else ():
        later = max(damage[after], 2 * _DAMAGED * (after in found.odd_starts))
        if max(damage[before], later) > _DAMAGED:
            broken.add(before if damage[before] >= later else after)
    return broken


def _scan_piece(
    capture: PreparedCapture, options: Options, with_ici: bool, span: range
) -> _Findings:
    found, waveform = _Findings(), capture.waveform
    layout, payload = waveform.format, waveform.payload
    may_vary = not waveform.seeded and payload.scored_against == PAYLOAD and payload.scored is None
    for batch in batches_of(capture, options.correct_iq, span):
        found.unscored += [frame for frame in batch if isinstance(frame, Unscored)]
        if not (frames := [frame for frame in batch if isinstance(frame, ReceivedFrame)]):
            continue
        tables = score_frames([frame.symbols for frame in frames], payload, options)
        found.tables.append(np.stack(list(tables.values()), axis=1))
        errors = found.tables[-1][..., COLUMNS.index("raw_bit_errors")]
        for frame, errored in zip(frames, errors.all(axis=1).tolist(), strict=True):
            start = frame.reception.start_sample
            chosen = start < _ICI_SAMPLES or start // layout.frame_length % _ICI_ONE_IN == 0
            if with_ici and layout.pilot_count and (chosen or not found.frames):
                found.ici.append((chosen, ici.moments(frame.symbols, payload)))
            if may_vary and errored:
                found.add(_Findings(survey=varying.survey(frame.symbols, payload)))
            if not frame.whole_start:
                found.odd_starts.add(start)
            found.frames.append(frame.reception)
    return found
