"""What the bench sends, a waveform or a tone, and how long it listens."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from instruments.radio import Range
from testbed.arrays import Complexes, phasor
from testbed.errors import InputError
from testbed.waveform import Waveform, waveform_from_description

_TONE_SAMPLES = 2**16
_CLOCK_MARGIN = 2e-4


@dataclass(frozen=True)
class Tone:
    """A plain tone near `offset_hz` from the carrier, by default a tenth of the rate.

    To a bench that only receives, it gives the sample rate and nothing else.
    """

    rate_hz: float
    offset_hz: float | None = None

    def __post_init__(self) -> None:
        Range(1e-3, 1e12).check(self.rate_hz, "the sample rate", "S/s")
        edge_hz = 0.45 * self.rate_hz
        Range(-edge_hz, edge_hz).check(self.offset_hz or 0, "the tone's offset", "Hz")

    @property
    def frequency_hz(self) -> float:
        """The nearest offset at which the tone loops without a seam."""
        share = 0.1 if self.offset_hz is None else self.offset_hz / self.rate_hz
        return round(share * _TONE_SAMPLES) / _TONE_SAMPLES * self.rate_hz

    @cached_property
    def samples(self) -> Complexes:
        """The loop, 12 dB below full scale."""
        turns = self.frequency_hz / self.rate_hz * np.arange(_TONE_SAMPLES)
        return np.float32(0.25) * phasor(2 * np.pi * turns)


Stimulus = Waveform | Tone


def rate_of(stimulus: Stimulus) -> float:
    """Return the rate at which it is meant to be sent."""
    return stimulus.rate_hz if isinstance(stimulus, Tone) else stimulus.format.sample_rate_hz


def at_rate(stimulus: Stimulus, rate_hz: float) -> Stimulus:
    """Return what the same samples become when they are played at another rate."""
    if isinstance(stimulus, Tone):
        return Tone(rate_hz, stimulus.frequency_hz * rate_hz / stimulus.rate_hz)
    description = stimulus.describe()  # This way also serves a waveform given by its IQ.
    settings = description["settings"] | {"sample_rate_hz": rate_hz}
    return waveform_from_description(description | {"settings": settings})


def width_of(stimulus: Stimulus) -> float:
    """Return the width in Hz of the band around the carrier that holds it."""
    if isinstance(stimulus, Tone):
        return 2 * abs(stimulus.frequency_hz)
    frame = stimulus.format
    return 2 * float(np.abs(frame.used_bins).max()) / frame.fft_size * frame.sample_rate_hz


def capture_samples(stimulus: Stimulus, frames: int) -> int:
    """Return the length of a capture that holds `frames` whole frames wherever it starts."""
    if isinstance(frames, bool) or not isinstance(frames, int | np.integer) or frames < 1:
        raise InputError(f"a capture needs a whole number of frames from 1 up, not {frames!r}")
    if isinstance(stimulus, Tone):
        return int(frames) * _TONE_SAMPLES
    frame = stimulus.format
    length = (int(frames) + 1) * frame.frame_length
    return length + math.ceil(min(length, 2**53) * _CLOCK_MARGIN) + frame.symbol_length
