"""A measurement of phase noise, and how a plain tone gives one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from analysis.oscillator.phase_noise_psd import PhaseNoise, phase_noise_spectrum
from analysis.oscillator.radio_lines import HIGHEST_MULTIPLE, aliased
from analysis.oscillator.tone import FEWEST_SAMPLES, MeasuredTone, measure_tone
from analysis.scoring.captures import sentences
from analysis.tasks.exports import finite
from testbed.errors import InputError, TestbedError, argument
from testbed.link.injection import prepare
from testbed.recordings import Recording, level_warnings
from testbed.text import wording

_TONE_SEGMENTS = 16
_STEEP_SIGMAS = 3
_SUSPECT_MULTIPLES = 32  # Clipping and coarse quantisation make harmonics so high.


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
    scored_against: str = "payload"  # What stood for the signal that was sent.
    drift_hz_per_s: float | None = None  # The carrier's mean drift, if any shows. Not in L(f).
    overflows: tuple[int, ...] = ()  # The samples near which a break was cut out.

    def summary(self) -> dict[str, Any]:
        """Return what `testbed oscillator --json` prints."""
        own = {one.name: getattr(self, one.name) for one in fields(Measurement)[1:]}
        return finite(own | self.phase_noise.describe())


def measure_from_tone(
    recording: Recording, rate_hz: float | None, tone_hz: float | None, effort: float
) -> Measurement:
    """Measure the strongest tone, or the one near `tone_hz`."""
    name = recording.path or "the recording"
    if rate_hz is None:
        raise InputError(
            f"{name} does not state its sample rate. Give {argument('rate_hz')} for a tone, or "
            f"{argument('waveform')} for an OFDM capture."
        )
    if tone_hz is not None and not abs(tone_hz) < rate_hz / 2:
        raise InputError(
            f"{argument('tone_hz')} counts from the centre, and must be within {rate_hz / 2:g} Hz."
        )
    if recording.sample_count < FEWEST_SAMPLES:
        raise InputError(f"{name} is too short; a tone needs {FEWEST_SAMPLES} samples or more.")
    prepared = prepare(recording)
    found = measure_tone(
        prepared.recording, rate_hz, tone_hz, max(round(_TONE_SEGMENTS * effort), 1)
    )
    if found is None:
        raise TestbedError(
            f"no steady tone found in {name}. For an OFDM capture give {argument('waveform')}; for "
            f"a tone among stronger signals give {argument('tone_hz')}."
        )
    noise, doubts = _without_harmonics(phase_noise_spectrum(found.sidebands, rate_hz), found)
    own = (*found.warnings, *doubts, *_slope_warnings(noise))
    return Measurement(
        noise,
        "tone",
        found.sample_count,
        found.frequency_hz,
        None,
        sentences(prepared.recording, "impairments"),
        (*recording.warnings, *prepared.warnings, *level_warnings(recording), *own),
        drift_hz_per_s=found.drift_hz_per_s,
        overflows=found.overflows,
    )


def _without_harmonics(noise: PhaseNoise, tone: MeasuredTone) -> tuple[PhaseNoise, list[str]]:
    """Drop the radio's lines that aliased too near the tone to be subtracted, and voice doubts."""
    multiples = np.arange(_SUSPECT_MULTIPLES + 1)
    lines_hz = aliased(multiples * tone.frequency_hz / noise.rate_hz) * noise.rate_hz
    left_out, suspect, spurs = set(tone.doubtful_multiples), [], []
    for spur in noise.spurs:
        matches = multiples[np.abs(lines_hz - spur.offset_hz) < tone.sidebands.bin_hz]
        if len(matches) and matches[0] <= HIGHEST_MULTIPLE:
            left_out.add(int(matches[0]))
        else:
            spurs.append(spur)
            suspect += matches[:1].tolist()

    def places(chosen: Iterable[int]) -> str:
        offsets_hz = sorted(lines_hz[list(chosen)])
        return ", ".join(dict.fromkeys(wording.hertz(one, figures=3) for one in offsets_hz))

    warnings = []
    if left_out:
        warnings.append(
            f"Lines at {places(left_out)} from the tone were left out as the radio's DC, IQ image "
            "or harmonics, but each could be a phase spur. Move the tone to tell them apart."
        )
    if suspect:
        warnings.append(
            f"Spurs at {places(suspect)} lie where high harmonics of the tone alias, and may be "
            "those. Move the tone to tell them apart."
        )
    return replace(noise, spurs=tuple(spurs)), warnings


def _slope_warnings(noise: PhaseNoise) -> list[str]:
    """A band's level holds at its offset for slopes up to 1/f^2, and the first band is wide."""
    if noise.measured[:2].sum() < 2:
        return []
    first, second = noise.levels[:2] * noise.offsets_hz[:2] ** 2
    error = math.hypot(*(noise.errors[:2] / noise.levels[:2]))
    if math.log(first / second) < _STEEP_SIGMAS * error:
        return []
    return [
        "Close in, L(f) falls faster than 20 dB a decade, as under flicker FM. The lowest band is "
        f"a mean that reads above the level at {wording.hertz(noise.offsets_hz[0], figures=3)}."
    ]


def phase_noise_in_words(spectrum: dict[str, Any]) -> str:
    """Return one line about a measured spectrum, given its `describe()` and `tx_share`."""
    hertz = partial(wording.hertz, figures=3)
    kind, parts = spectrum["kind"], []
    if kind == "free-running":
        # Some stored twins lack the error.
        share = 1.96 * (spectrum.get("linewidth_error_hz") or 0) / spectrum["linewidth_hz"]
        margin = f" +- {share:.1%}" * bool(share)
        parts.append(f"free-running, linewidth {hertz(spectrum['linewidth_hz'])}{margin}")
    elif kind == "locked":
        parts.append(
            f"locked, loop bandwidth {hertz(spectrum['loop_bandwidth_hz'])}, outside it like a "
            f"linewidth of {hertz(spectrum['linewidth_hz'])}"
        )
    else:
        parts.append("no linewidth can be fitted" if kind == "other" else kind)
    if spectrum["rms_range_hz"]:
        low, high = map(hertz, spectrum["rms_range_hz"])
        parts.append(f"{spectrum['rms_phase_deg']:.3g} degrees rms from {low} to {high}")
    parts += [
        f"spur of {s['level_dbc']:.1f} dBc at {hertz(s['offset_hz'])}" for s in spectrum["spurs"]
    ]
    if spectrum["tx_share"] is not None:
        parts.append(f"about {round(spectrum['tx_share'], 1):.0%} from the transmitter")
    return "; ".join(parts)
