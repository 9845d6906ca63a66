"""What `testbed monitor` measures of one capture, with the receiver that `process` uses."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from analysis.oscillator.tone import measure_tone
from analysis.scoring import Options
from analysis.scoring.captures import frames_of, prepare_capture
from analysis.scoring.processing import process_capture
from instruments.bench import Capture, Tone
from instruments.bench.stimulus import Stimulus, rate_of
from testbed.arrays import Complexes
from testbed.estimators import estimate
from testbed.estimators.table import uses_decisions
from testbed.receiver import ReceivedFrame
from testbed.recordings import Recording, from_array
from testbed.recordings.levels import measure_levels

_MOST_POINTS = 600
_NO_POINTS = np.empty(0, np.complex64)


@dataclass(frozen=True, eq=False)
class Reading:
    """`facts` is what `--json` prints. `points` are equalised data symbols, by `estimator`."""

    facts: dict[str, Any]
    points: Complexes
    estimator: str | None = None


def prepare(stimulus: Stimulus, options: Options) -> Options:
    """Check the options, and load their compiled code now, not with a transmitter on."""
    recording = from_array(np.tile(stimulus.samples, 2), rate_of(stimulus))
    if isinstance(stimulus, Tone):
        _tone(recording)
        return options
    options = options.fitted(stimulus.format)
    _frames(replace(recording, notes={"waveform": stimulus.describe()}), options)
    return options


def read(capture: Capture, options: Options) -> Reading:
    """Measure a capture. What it does not show is None."""
    radios, recording = capture.notes["radios"], capture.recording()
    levels = measure_levels(replace(recording, full_scale=1.0))
    found = _tone(recording) if capture.waveform is None else _frames(recording, options)
    warnings = [*capture.warnings, *found.facts.get("warnings", ())]
    facts = {
        "peak_dbfs": radios["receiver"]["peak_dbfs"],
        "rms_dbfs": 20 * math.log10(levels.rms) if levels.rms else None,
        "clipped_share": levels.clipped_share,
        "tx_gain_db": radios["transmitter"] and radios["transmitter"]["gain_db"],
        "rx_gain_db": radios["receiver"]["gain_db"],
        **dict.fromkeys(("snr_db", "cfo_hz", "sfo_ppm", "sfo_error_ppm", "tone_hz")),
        **dict.fromkeys(("frames", "lost_frames", "unscored_frames", "error")),
        "estimators": {},
        **found.facts,
        "faults": capture.notes["faults"],
        "impairments": capture.notes["impairments"],
        "warnings": list(dict.fromkeys(warnings)),
    }
    if facts["tone_hz"] is not None and "tone" in radios:
        facts["cfo_hz"] = facts["tone_hz"] - radios["tone"]["offset_hz"]
    return replace(found, facts=facts)


def _frames(recording: Recording, options: Options) -> Reading:
    capture = prepare_capture(recording)
    score = process_capture(capture, options)
    summary, offsets_hz = score.summary(), [frame.cfo_hz for frame in score.frames]
    kept = ("snr_db", "sfo_ppm", "sfo_error_ppm", "lost_frames", "estimators", "warnings", "error")
    facts = {key: summary[key] for key in kept} | {
        "frames": len(score.frames),
        "unscored_frames": len(score.unscored),
        "cfo_hz": float(np.mean(offsets_hz)) if offsets_hz else None,
    }
    if not score.frames:
        return Reading(facts, _NO_POINTS)
    best = min(options.names, key=lambda n: (uses_decisions(n), score.counts[n].evm_db.value))
    again = frames_of(capture.flipped() if score.mirrored else capture, options.correct_iq)
    symbols = next(frame for frame in again if isinstance(frame, ReceivedFrame)).symbols
    points = symbols.equalise(estimate(best, symbols.observation, options.n)).symbols.ravel()
    chosen = np.random.default_rng(0).permutation(points.size)[:_MOST_POINTS]
    return Reading(facts, points[chosen], best)


def _tone(recording: Recording) -> Reading:
    """Noise of density N0 beside a tone of power C puts N0 / 2C into its amplitude's spectrum."""
    rate_hz = recording.sample_rate_hz or 1.0
    if (tone := measure_tone(recording, rate_hz, None, 1)) is None:
        return Reading({"error": "no tone found"}, _NO_POINTS)
    noise = 2 * float(tone.sidebands.floor.mean()) * rate_hz
    snr_db = -10 * math.log10(noise) if noise else None
    facts = {"tone_hz": tone.frequency_hz, "snr_db": snr_db, "warnings": tone.warnings}
    return Reading(facts, _NO_POINTS)
