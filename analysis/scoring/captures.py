"""A recording as the receiver should get it, and the frames in it that can be scored."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np

from analysis.scoring import set_aside
from testbed.arrays import Complexes
from testbed.errors import InputError, TestbedError, argument, blaming
from testbed.link.injection import prepare
from testbed.link.oscillator_settings import OscillatorLike
from testbed.receiver import ReceivedFrame, SpoiltFrame, receive
from testbed.receiver.stream import receive_batches
from testbed.recordings import Recording, resampled
from testbed.recordings.opening import CaptureLike, as_recording
from testbed.waveform import PRESETS, Waveform, waveform_from_description
from testbed.waveform.files import WaveformLike, load_waveform
from testbed.waveform.grid import data_of

if TYPE_CHECKING:
    from analysis.scoring.capture_score import CaptureScore


@dataclass(frozen=True, eq=False)
class PreparedCapture:
    """A recording at its waveform's rate, with any phase noise injected at the receiver."""

    recording: Recording
    waveform: Waveform
    stored: Recording  # as it was opened
    scorable: range  # the samples in which injected phase noise is fresh
    warnings: tuple[str, ...]
    mirrored: bool = False
    q_lead: int = 0  # by how many samples Q was moved earlier, to pair it with its I
    arguments: tuple[Any, ...] = (None, None, 0)  # with which `prepare_capture` made it

    @property
    def impairments(self) -> tuple[str, ...]:
        """Sentences that say what was simulated or injected; none for a plain real capture."""
        return sentences(self.recording, "impairments")

    def stored_sample(self, index: int) -> int:
        """Return where sample `index` of `recording` lies in the file."""
        rate_hz = self.recording.sample_rate_hz or 1.0
        return round(index * (self.stored.sample_rate_hz or rate_hz) / rate_hz)

    def own_sample(self, stored_sample: int) -> int:
        """Return where a sample of the file lies in `recording`."""
        rate_hz = self.recording.sample_rate_hz or 1.0
        return round(stored_sample * rate_hz / (self.stored.sample_rate_hz or rate_hz))

    def as_scored(self, score: "CaptureScore") -> "PreparedCapture":
        """Return the capture the way round in which its frames were found, and scored alike."""
        capture = self if score.q_lead == self.q_lead else self.paired(score.q_lead - self.q_lead)
        capture = capture if score.mirrored == capture.mirrored else capture.flipped()
        return capture.scored(score.scored_against, score.varying_elements)

    def scored(
        self, against: str, leaving_out: Sequence[tuple[int, int]] = ()
    ) -> "PreparedCapture":
        """Return the capture to be scored `against` that, but for some (symbol, subcarrier)."""
        layout, payload = self.waveform.format, self.waveform.payload
        if against == payload.scored_against and not leaving_out:
            return self
        payload = replace(payload, scored_against=against)
        if leaving_out:
            kept = np.ones((layout.symbol_count, layout.fft_size), bool)
            kept[tuple(np.transpose(leaving_out))] = False
            payload = replace(payload, scored=data_of(layout, kept) > 0)
        return replace(self, waveform=replace(self.waveform, payload=payload))

    def flipped(self) -> "PreparedCapture":
        """Return the capture with its spectrum mirrored, which also undoes swapped I and Q."""
        recording = replace(self.recording, source=_Conjugate(self.recording))
        return replace(self, recording=recording, mirrored=not self.mirrored)

    def paired(self, q_lead: int, *, afresh: bool = True) -> "PreparedCapture":
        """Return the capture, not mirrored, with each stored I given the Q of `q_lead` later.

        `afresh`, what the waveform takes from a capture, such as LTE's cell, is sought again.
        """
        stored = replace(self.stored, source=_Repaired(self.stored, q_lead), original=None)
        family, inject, seed = self.arguments
        capture = prepare_capture(stored, family if afresh else self.waveform, inject, seed)
        return replace(capture, q_lead=self.q_lead + q_lead)


@dataclass(frozen=True, eq=False)
class _Repaired:
    recording: Recording
    q_lead: int

    @property
    def count(self) -> int:
        return self.recording.sample_count

    def read(self, start: int, count: int) -> Complexes:
        first = max(start - 1, 0)
        around = self.recording.read(first, count + 2)
        samples = around[start - first :][:count].copy()
        samples.imag = np.pad(around.imag, 1)[start - first + 1 + self.q_lead :][:count]
        return samples


@dataclass(frozen=True, eq=False)
class _Conjugate:
    recording: Recording

    @property
    def count(self) -> int:
        return self.recording.sample_count

    def read(self, start: int, count: int) -> Complexes:
        return self.recording.read(start, count).conj()


@dataclass(frozen=True)
class Unscored:
    """A whole frame that was found, and why its errors are not counted."""

    start_sample: int
    reason: str


def listed_captures(given: Any) -> list[Any]:
    """Return one capture or several as a list. A list of numbers is one capture."""
    if not isinstance(given, list | tuple | Iterator):
        return [given]
    given = list(given)
    return [given] if given and isinstance(given[0], Number) else given


def prepare_capture(
    recording: CaptureLike,
    waveform: WaveformLike | None = None,
    inject: OscillatorLike | None = None,
    seed: int | str = 0,
) -> PreparedCapture:
    """Pair a recording with `waveform`, by default its own, and add the phase noise of `inject`."""
    recording = as_recording(recording)
    name = recording.path or "the recording"
    if waveform is None:
        if "waveform" not in recording.notes:
            raise InputError(
                f"{name} does not say which waveform it holds. Give {argument('waveform')}: a "
                f"preset ({', '.join(PRESETS)}) or a TOML file."
            )
        with blaming(name):
            waveform = waveform_from_description(recording.notes["waveform"])
    family = load_waveform(waveform)
    waveform = family.for_capture(recording)
    if waveform is not family and recording.sample_rate_hz is None:
        recording = replace(recording, sample_rate_hz=family.format.sample_rate_hz)
    rate_hz = waveform.format.sample_rate_hz
    # Radios report rates a hertz off; the clock tracking takes up far more than that.
    if recording.sample_rate_hz is None or abs(recording.sample_rate_hz / rate_hz - 1) < 2e-6:
        matched = replace(recording, sample_rate_hz=recording.sample_rate_hz or rate_hz)
    else:
        matched = resampled(recording, rate_hz)
    prepared = prepare(matched, inject, seed)
    warnings = (
        *matched.warnings,
        *sentences(recording, "warnings"),
        *prepared.warnings,
        *(f"{waveform.name}: {finding}" for finding in waveform.findings),
    )
    capture = PreparedCapture(prepared.recording, waveform, recording, prepared.scorable, warnings)
    return replace(capture, arguments=(family, inject, seed))


def frames_of(
    capture: PreparedCapture, correct_iq: bool = False, span: range | None = None
) -> Iterator[ReceivedFrame | Unscored]:
    """Yield every whole frame in order, or those that start within `span`."""
    for batch in batches_of(capture, correct_iq, span):
        yield from batch


def batches_of(
    capture: PreparedCapture, correct_iq: bool, span: range | None
) -> Iterator[list[ReceivedFrame | Unscored]]:
    """Yield the same frames, several at a time."""
    layout, gaps = capture.waveform.format, capture.recording.gaps
    for batch in receive_batches(capture.recording, layout, correct_iq, span):
        frames: list[ReceivedFrame | Unscored] = []
        received: dict[int, ReceivedFrame] = {}
        for frame in batch:
            if isinstance(frame, SpoiltFrame):
                frames.append(Unscored(frame.start_sample, set_aside.NOT_FINITE))
                continue
            start = frame.reception.start_sample
            # A frame's last few samples lie outside every FFT window.
            stop = int(frame.symbols.observation.starts[-1]) + layout.fft_size
            if max(start, 0) < capture.scorable.start or stop > capture.scorable.stop:
                continue
            if bisect_right(gaps, stop - 1) > bisect_right(gaps, start + 1):
                frames.append(Unscored(start, set_aside.LOST_SAMPLES))
            else:
                received[len(frames)] = frame
                frames.append(frame)
        sent = [capture.waveform] * len(received)
        reasons = set_aside.reasons_to_set_aside(list(received.values()), sent)
        for (place, frame), reason in zip(received.items(), reasons, strict=True):
            if reason:
                frames[place] = Unscored(frame.reception.start_sample, reason)
        yield frames


def frame_at(capture: PreparedCapture, start: int, correct_iq: bool = False) -> ReceivedFrame:
    """Receive again the frame that was found at sample `start` of the prepared recording."""
    layout = capture.waveform.format
    near = range(max(start - layout.symbol_length, 0), start + layout.symbol_length)
    for frame in receive(capture.recording, layout, correct_iq=correct_iq, span=near):
        if isinstance(frame, ReceivedFrame):
            return frame
    raise changed_since(capture.stored_sample(start))


def changed_since(start_sample: int) -> TestbedError:
    """Return the error for a frame that was scored and cannot be found again."""
    return TestbedError(
        f"the frame that was scored at sample {start_sample} is no longer there: the samples have "
        "changed since. Process them again."
    )


def sentences(recording: Recording, key: str) -> tuple[str, ...]:
    """Return a list of sentences in a recording's notes, which anyone may have edited."""
    value = recording.notes.get(key) or ()
    return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
