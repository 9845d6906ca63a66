"""One draw of phase noise for one end of a link."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from testbed.arrays import Complexes, Reals, phasor
from testbed.errors import InputError
from testbed.link.checks import require_positive
from testbed.link.injection.track import PhaseTrack, track_of
from testbed.link.oscillator_settings import OscillatorLike, oscillator_from_description

VERSION = 1
MAX_PERIOD_SAMPLES = 1 << 28
_HIGHEST_MAGNITUDE = 1 - 1e-6  # Leaves room for single-precision rounding.
_PIECE = 1 << 18

End = Literal["tx", "rx"]


@dataclass(frozen=True)
class Injection:
    """Samples are multiplied by exp(j phase). `oscillator` is the model's description.

    At the transmitter the phase belongs to a buffer of `period_samples`, whole frames times
    `scale`, that is sent over and over. A straight line that rises by `closing_rad` over the
    buffer makes its end meet its start. That is at most half a turn, so to a receiver it is a
    CFO of at most rate / (2 period_samples).

    At the receiver the phase belongs to the recording's samples, and `applied` says whether they
    already hold it. `prepare` applies it, and leaves the recording's DC offset still.
    """

    end: End
    oscillator: Mapping[str, Any]
    track: PhaseTrack
    label: str
    period_samples: int | None = None
    closing_rad: float = 0.0
    scale: float = 1.0
    applied: bool = False

    def phase_rad(self, start: int, count: int) -> Reals:
        """Return the true phase of `count` samples from `start`, shape (count,).

        At the transmitter, samples are counted from the buffer's start, and round its wrap.
        """
        if count < 0 or (start < 0 and self.period_samples is None):
            raise InputError(f"there is no phase for {count} samples from sample {start}")
        if self.period_samples is None:
            return self.track.phase_rad(start, count)
        phase, done = np.empty(count), 0
        while done < count:
            first = (start + done) % self.period_samples
            size = min(count - done, self.period_samples - first)
            line = np.arange(first, first + size) * (self.closing_rad / self.period_samples)
            phase[done : done + size] = self.track.phase_rad(first, size) + line
            done += size
        return phase

    def apply(self, samples: Complexes) -> Complexes:
        """Return a transmitter's whole buffer given one frame, or a receiver's samples turned."""
        result = np.array(samples, np.complex64)
        if self.period_samples is not None:
            if not len(result) or self.period_samples % len(result):
                raise InputError("this injection was planned for a frame of another length")
            result = np.tile(result * np.float32(self.scale), self.period_samples // len(result))
        for start in range(0, len(result), _PIECE):
            piece = result[start : start + _PIECE]
            piece[:] = turned(piece, self.phase_rad(start, len(piece)))
        return result

    def describe(self) -> dict[str, Any]:
        """Return the JSON-able table from which the phase can be computed again."""
        table = {
            "version": VERSION,
            "label": self.label,
            "oscillator": dict(self.oscillator),
            "stream": self.track.stream,
            "rate_hz": self.track.rate_hz,
            "linewidth_hz": self.track.linewidth_hz,
            "spurs": [list(pair) for pair in self.track.spurs],
            "table": [list(pair) for pair in self.track.table],
        }
        keys = ("period_samples", "closing_rad", "scale") if self.end == "tx" else ("applied",)
        return table | {key: getattr(self, key) for key in keys}

    def noted(self, notes: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return a recording's notes with this injection, in place of any other at its end."""
        notes = dict(notes or {})
        ends = dict(notes.get("injection") or {})
        stale = (ends.get(self.end, {}).get("label"), self.label)
        labels = [label for label in notes.get("impairments") or () if label not in stale]
        ends[self.end] = self.describe()
        return notes | {"injection": ends, "impairments": [*labels, self.label]}


def receive_injection(rate_hz: float, oscillator: OscillatorLike, seed: int | str) -> Injection:
    """Plan noise that is added when a recording at `rate_hz` is processed.

    The same seed gives the same noise, so each capture needs its own.
    """
    return _injection("rx", rate_hz, oscillator, seed)


def transmit_injection(
    frame: Complexes,
    rate_hz: float,
    oscillator: OscillatorLike,
    seed: int | str,
    capture_samples: int,
    max_samples: int | None = None,
) -> Injection:
    """Plan a buffer of whole frames so long that a capture hears none of its noise twice.

    Where the radio holds only `max_samples`, `prepare` cuts the capture to one turn of the
    buffer. The same seed gives the same noise, so each capture needs its own.

    >>> from testbed.link import FreeRunning
    >>> frame = np.full(1000, 0.5, np.complex64)
    >>> transmit_injection(frame, 7.68e6, FreeRunning(300), 0, 2500).apply(frame).shape
    (3000,)
    """
    frame = np.asarray(frame)
    if frame.ndim != 1 or not frame.size or not np.isfinite(frame).all():
        raise InputError("the frame must be a row of finite samples")
    require_positive("the capture's length", capture_samples)
    most = MAX_PERIOD_SAMPLES if max_samples is None else min(max_samples, MAX_PERIOD_SAMPLES)
    frames = int(min(math.ceil(capture_samples / frame.size), most // frame.size))
    if frames < 1:
        raise InputError(
            f"a frame of {frame.size} samples does not fit the transmitter's {most}; shorten it"
        )
    injection = _injection("tx", rate_hz, oscillator, seed)
    period = frames * frame.size
    rise_rad = injection.track.phase_rad(period, 1)[0] - injection.track.phase_rad(0, 1)[0]
    # Turning a sample can put its whole magnitude on I or Q.
    peak = float(np.abs(frame).max())
    scale = _HIGHEST_MAGNITUDE / max(peak, _HIGHEST_MAGNITUDE)
    label = injection.label
    if scale < 0.999:
        label += f" The frame was turned down {-20 * math.log10(scale):.2f} dB to avoid clipping."
    closing_rad = -math.remainder(rise_rad, math.tau)
    return replace(
        injection, label=label, period_samples=period, closing_rad=closing_rad, scale=scale
    )


def turned(samples: Complexes, phase_rad: Reals) -> Complexes:
    """Return samples times exp(j phase), to the same bits wherever a sample lies in the array."""
    # numpy's complex product fuses operations in some of its loops and not in others.
    turn, result = phasor(phase_rad), np.empty(len(samples), np.complex64)
    with np.errstate(invalid="ignore", over="ignore"):
        result.real = samples.real * turn.real - samples.imag * turn.imag
        result.imag = samples.real * turn.imag + samples.imag * turn.real
    return result


def _injection(end: End, rate_hz: float, oscillator: OscillatorLike, seed: int | str) -> Injection:
    require_positive("the sample rate", rate_hz)
    oscillator = oscillator_from_description(oscillator)
    track = track_of(oscillator, rate_hz, f"injection/{end}/{seed}")
    parts = [f"free-running, {track.linewidth_hz:g} Hz linewidth"] if track.linewidth_hz else []
    if track.table:
        offset_hz = min(100e3, rate_hz / 4)
        level = float(oscillator.spectrum_dbc_hz(offset_hz))
        parts.append(f"L(f) of {level:.1f} dBc/Hz at {offset_hz / 1e3:g} kHz")
    if track.spurs:
        parts.append(f"{len(track.spurs)} spur{'s' * (len(track.spurs) > 1)}")
    place = "transmitter" if end == "tx" else "receiver, in processing"
    label = f"Phase noise injected digitally at the {place} ({'; '.join(parts) or 'none'})."
    return Injection(end, oscillator.describe(), track, label)
