"""What a campaign will take in time and disk, worked out without running any of it."""

import json
from dataclasses import dataclass

from experiments.campaign.plan import Campaign, Step
from instruments.bench import capture_samples

_BYTES_A_SAMPLE = 8
_METADATA_BYTES = 12_000  # With the score, in whole disk blocks.

# Rough costs on one core. A radio's are those of a Pluto on USB.
_CAPTURE_S = {"simulated": 0.01, "real": 0.3}
_SAMPLE_S = {"simulated": 1.5e-7, "real": 3e-7}
_ESTIMATOR_SAMPLE_S = 6e-8
_SDP_SYMBOL_S = 0.016
_TWIN_SAMPLES = 200 * 42_000  # That the twin simulates at an effort of 1.
_REPORT_S = 8.0


@dataclass(frozen=True)
class Cost:
    """Each pair is for every point stopping at its least, and at its most, captures."""

    points: int
    captures: tuple[int, int]
    seconds: tuple[float, float]
    disk_bytes: tuple[int, int]
    prompts: int


def cost_of(campaign: Campaign) -> Cost:
    """Estimate the whole campaign, leaving out the time that a person takes."""
    definition, limits = campaign.definition, (campaign.stop.least, campaign.stop.max_captures)
    kind = "simulated" if campaign.bench.simulated else "real"
    capture_s, fixed_s, size = 0.0, _REPORT_S, 0
    description_bytes = len(json.dumps(definition.waveform))
    for step in campaign.steps():
        samples = capture_samples(step.waveform, definition.frames_per_capture)
        scoring_s = _scoring_s(step, definition.estimators)
        capture_s += _CAPTURE_S[kind] + samples * (_SAMPLE_S[kind] + scoring_s)
        if kind == "real":
            capture_s += samples / step.waveform.format.sample_rate_hz
        fixed_s += definition.twin_effort * _TWIN_SAMPLES * (_SAMPLE_S["simulated"] + scoring_s)
        size += samples * _BYTES_A_SAMPLE + _METADATA_BYTES + description_bytes
    points = campaign.points
    prompts = sum(
        point.values.get(axis)
        != (points[point.index - 1].values.get(axis) if point.index else None)
        for point in points
        for axis in ("manual", "attenuation_db")
    )
    least, most = limits
    return Cost(
        len(points),
        (least * len(points), most * len(points)),
        (fixed_s + least * capture_s, fixed_s + most * capture_s),
        (least * size, most * size),
        prompts,
    )


def _scoring_s(step: Step, estimators: tuple[str, ...]) -> float:
    """Return the time to score one sample. Finding the frames costs about one estimator."""
    sdp_s = _SDP_SYMBOL_S / step.waveform.format.symbol_length * ("gls-sdp" in estimators)
    return _ESTIMATOR_SAMPLE_S * (1 + len(estimators)) + sdp_s
