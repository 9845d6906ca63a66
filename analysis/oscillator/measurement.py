"""From a recording to its phase noise."""

from dataclasses import dataclass
from typing import Any

from analysis.captures import present
from analysis.exports import finite
from analysis.oscillator.tone import FEWEST_SAMPLES, measure_tone
from analysis.processing import process_capture
from analysis.scoring import Options
from analysis.tasks import SERIAL, Executor, Progress, no_progress
from analysis.twin.fit import fit_link
from analysis.twin.residual import findings
from analysis.twin.sources import frames_at, spread
from analysis.twin.spectrum import PhaseNoise, estimate_phase_noise
from testbed.errors import InputError, TestbedError
from testbed.link.injection import prepare
from testbed.recordings import Recording, level_warnings
from testbed.waveform import Waveform

_FRAME_SAMPLES = 2**21
_MOST_FRAMES = 256
_TONE_SEGMENTS = 16


@dataclass(frozen=True, eq=False)
class Measurement:
    """The phase noise between a transmitter and a receiver: that of both, less what they share."""

    phase_noise: PhaseNoise
    source: str  # "ofdm" or "tone"
    sample_count: int
    frequency_hz: float  # Of the carrier or the tone, from the receiver's centre.
    tx_share: float | None
    impairments: tuple[str, ...]
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """Return what `testbed oscillator --json` prints."""
        own = {key: value for key, value in vars(self).items() if key != "phase_noise"}
        return finite(own | self.phase_noise.describe())


def measure_oscillator(
    recording: Recording,
    waveform: Waveform | None = None,
    *,
    tone: bool = False,
    tone_hz: float | None = None,
    effort: float = 1.0,
    executor: Executor = SERIAL,
    progress: Progress = no_progress,
) -> Measurement:
    """Measure L(f) from the frames of `waveform`, by default the recording's own.

    With no waveform, or with `tone`, measure the strongest tone, or the one near `tone_hz`.
    `effort` scales how much of a long recording is used.
    """
    if not 0 < effort <= 1000:
        raise InputError("give an effort above 0 and up to 1000.")
    if tone or tone_hz is not None or (waveform is None and "waveform" not in recording.notes):
        rate_hz = recording.sample_rate_hz or (waveform.format.sample_rate_hz if waveform else None)
        return _from_tone(recording, rate_hz, tone_hz, effort)
    capture = present(recording, waveform)
    score = process_capture(capture, Options(("cpe",)), executor=executor)
    if not score.frames:
        raise TestbedError(f"{score.failure} For a plain tone, give --tone.")
    layout = capture.waveform.format
    most = max(round(effort * min(_FRAME_SAMPLES / layout.frame_length, _MOST_FRAMES)), 1)
    positions = spread([(0, row) for row in range(len(score.frames))], most)
    executor = executor.unless_brief(len(positions) * layout.frame_length < 2**20)
    fit = fit_link(frames_at(positions, [capture], [score], None), executor, progress)
    left_out = [f["text"] for f in findings(fit.frames, layout) if f["power_db"] > -6]
    return Measurement(
        estimate_phase_noise(fit.sidebands, layout.sample_rate_hz),
        "ofdm",
        sum(one.sample_count for one in fit.frames.values()),
        sum(one.place.cfo_hz for one in fit.frames.values()) / len(fit.frames),
        fit.tx_share,
        score.impairments,
        (*score.warnings, *left_out),
    )


def _from_tone(
    recording: Recording, rate_hz: float | None, tone_hz: float | None, effort: float
) -> Measurement:
    name = recording.path or "the recording"
    if rate_hz is None:
        raise InputError(
            f"{name} does not state its sample rate. Give --rate for a tone, or --waveform for "
            "an OFDM capture."
        )
    if tone_hz is not None and not abs(tone_hz) < rate_hz / 2:
        raise InputError(
            f"--tone-hz counts from the centre, and must be within {rate_hz / 2:g} Hz."
        )
    if recording.sample_count < FEWEST_SAMPLES:
        raise InputError(f"{name} is too short; a tone needs {FEWEST_SAMPLES} samples or more.")
    prepared = prepare(recording)
    found = measure_tone(
        prepared.recording, rate_hz, tone_hz, max(round(_TONE_SEGMENTS * effort), 1)
    )
    if found is None:
        raise TestbedError(
            f"no steady tone found in {name}. For an OFDM capture give --waveform; for a tone "
            "among stronger signals give --tone-hz."
        )
    labels = prepared.recording.notes.get("impairments") or ()
    return Measurement(
        estimate_phase_noise(found.sidebands, rate_hz),
        "tone",
        found.sample_count,
        found.frequency_hz,
        None,
        tuple(map(str, labels)) if isinstance(labels, list | tuple) else (str(labels),),
        (*recording.warnings, *prepared.warnings, *level_warnings(recording), *found.warnings),
    )
