"""L(f) from OFDM frames: the twin's fit, with no simulation."""

from dataclasses import replace

from analysis.oscillator.measurement import Measurement
from analysis.oscillator.phase_noise_psd import phase_noise_spectrum
from analysis.scoring import Options
from analysis.scoring.captures import prepare_capture
from analysis.scoring.options import plainest_estimator
from analysis.scoring.processing import process_capture
from analysis.tasks import Executor, Progress
from analysis.twin.fitted_links import cfo_drift_hz_per_s
from analysis.twin.frame_selection import frames_at
from analysis.twin.link_fit import fit_link
from analysis.twin.remarks import PILOTS_ONLY
from analysis.twin.residual import findings
from testbed.arrays import evenly_spaced
from testbed.errors import TestbedError, argument
from testbed.recordings import Recording
from testbed.waveform import Waveform
from testbed.waveform.payload import HELD_OUT

_FRAME_SAMPLES = 2**21
_MOST_FRAMES = 256
_FADING = (
    "A fading channel turns the phase too, so L(f) may read high up to some tens of times its "
    "Doppler shift."
)


def measure_from_frames(
    recording: Recording,
    waveform: Waveform | None,
    effort: float,
    executor: Executor,
    progress: Progress,
) -> Measurement:
    """Measure the frames of `waveform`, by default the recording's own."""
    capture = prepare_capture(recording, waveform)
    layout = capture.waveform.format
    score = process_capture(capture, Options((plainest_estimator(layout),)), executor=executor)
    if not score.frames:
        raise TestbedError(f"{score.failure} For a plain tone, give {argument('tone', True)}.")
    most = max(round(effort * min(_FRAME_SAMPLES / layout.frame_length, _MOST_FRAMES)), 1)
    positions = evenly_spaced([(0, row) for row in range(len(score.frames))], most)
    executor = executor.unless_brief(len(positions) * layout.frame_length < 2**20)
    frames = frames_at(positions, [capture], [score], None)
    fit = fit_link(frames, executor, progress)
    if drift := cfo_drift_hz_per_s(fit.frames):
        steady = [replace(one, place=replace(one.place, drift_hz_per_s=drift)) for one in frames]
        fit = fit_link(steady, executor)
    found = findings(fit.frames, layout, fit.distortions.values())
    left_out = [f["text"] for f in found if f["power_db"] > -6]
    if any(f["kind"] == "drift" and f["power_db"] > -6 for f in found):
        left_out.append(_FADING)
    return Measurement(
        phase_noise_spectrum(fit.sidebands, layout.sample_rate_hz),
        "ofdm",
        sum(one.sample_count for one in fit.frames.values()),
        sum(one.place.cfo_hz for one in fit.frames.values()) / len(fit.frames),
        fit.tx_share,
        score.impairments,
        (*score.warnings, *left_out, *[PILOTS_ONLY] * (score.scored_against == HELD_OUT)),
        score.scored_against,
        drift,
    )
