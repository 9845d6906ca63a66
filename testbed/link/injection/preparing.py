"""A recording ready to process: receiver noise put in, repeated transmitter noise left out."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from testbed.arrays import Complexes, power
from testbed.errors import InputError, argument
from testbed.link.injection.notes import injections_in
from testbed.link.injection.plan import Injection, receive_injection, turned
from testbed.link.oscillator_settings import OscillatorLike
from testbed.recordings.opening import CaptureLike, as_recording
from testbed.recordings.recording import Recording, SampleSource
from testbed.recordings.resampling import resampled

_DC_EXCERPTS, _DC_EXCERPT_SAMPLES = 16, 1 << 15
_DC_STANDARD_ERRORS = 3
_CARRIER_SHARE = 0.9  # A constant with more of the power than this is the signal itself.


@dataclass(frozen=True)
class Prepared:
    """`recording` is the one to process; its notes label and describe all that is injected.

    Only frames that lie wholly within `scorable` may be counted. `streams` names the draws of
    noise in it: two recordings that share one are not independent.
    """

    recording: Recording
    scorable: range
    warnings: tuple[str, ...] = ()
    streams: tuple[str, ...] = ()


def prepare(
    recording: CaptureLike, oscillator: OscillatorLike | None = None, seed: int | str = 0
) -> Prepared:
    """Apply the receiver injection in the recording's notes, or else that of `oscillator`.

    Call this after `resampled`. Nothing is read, and the stored samples are never changed.
    Preparing a prepared recording changes nothing. Each recording needs its own `seed`.
    """
    recording = as_recording(recording)
    name = recording.path or "the recording"
    injections = injections_in(recording.notes, name)
    warnings = []
    if oscillator is not None:
        if "rx" in injections and injections["rx"].applied:
            raise InputError(f"{name} already holds injected receiver noise; use the plain capture")
        if "rx" in injections:
            warnings.append("The oscillator given replaces the recording's own receiver injection.")
        injections["rx"] = receive_injection(_rate_hz(recording), oscillator, seed)
    if "rx" in injections and not injections["rx"].applied:
        recording = _with_noise(recording, injections["rx"])
    stop = recording.sample_count
    if "tx" in injections:
        recording = replace(recording, notes=injections["tx"].noted(recording.notes))
        stop = _fresh_samples(recording, injections["tx"])
    if stop < recording.sample_count:
        warnings.append(
            f"Only the first {stop} of {recording.sample_count} samples are scored: after them "
            "the phase noise injected at the transmitter repeats."
        )
    streams = tuple(injection.track.stream for injection in injections.values())
    return Prepared(recording, range(stop), tuple(warnings), streams)


@dataclass(frozen=True, eq=False)
class _Turned:
    """The samples turned about their DC offset.

    That offset arises after the mixer, so a real LO leaves it still. Turned with the signal, it
    could no longer be removed, and would cause errors that the oscillator does not.
    """

    source: SampleSource
    injection: Injection

    @property
    def count(self) -> int:
        return self.source.count

    def read(self, start: int, count: int) -> Complexes:
        phase_rad = self.injection.phase_rad(start, count)
        return turned(self.source.read(start, count) - self.dc, phase_rad) + self.dc

    @cached_property
    def dc(self) -> np.complex64:
        """The mean of fixed excerpts, or 0 where the signal's own chance mean could explain it."""
        excerpts = Recording(self.source).excerpts(_DC_EXCERPTS, _DC_EXCERPT_SAMPLES)
        samples = np.concatenate(excerpts)
        samples = samples[np.isfinite(samples)].astype(np.complex128)
        if not samples.any():
            return np.complex64(0)
        mean = samples.mean()
        share = abs(mean) ** 2 / power(samples).mean()
        is_offset = _DC_STANDARD_ERRORS**2 / len(samples) < share < _CARRIER_SHARE
        return np.complex64(mean if is_offset else 0)


def _with_noise(recording: Recording, injection: Injection) -> Recording:
    """Turn the samples at the rate for which the noise was drawn."""
    rate_hz = _rate_hz(recording)
    notes = replace(injection, applied=True).noted(recording.notes)
    for base in filter(None, (recording, recording.original)):
        if math.isclose(_rate_hz(base), injection.track.rate_hz, rel_tol=1e-12):
            source = resampled(
                replace(base, source=_Turned(base.source, injection)), rate_hz
            ).source
            return replace(recording, source=source, notes=notes)
    raise InputError(
        f"{recording.path or 'the recording'} is read at {rate_hz:.10g} S/s, but its injected "
        f"phase noise is for {injection.track.rate_hz:.10g} S/s; leave its rate as recorded"
    )


def _fresh_samples(recording: Recording, injection: Injection) -> int:
    """Return how many samples pass in one turn of the buffer. Time also passes in a gap."""
    assert injection.period_samples is not None
    turn = round(injection.period_samples * _rate_hz(recording) / injection.track.rate_hz)
    lengths = dict(zip(recording.gaps, recording.gap_lengths, strict=False))
    for gap in recording.gaps:
        if gap < turn:
            turn = max(gap, turn - (lengths.get(gap) or turn))
    return min(turn, recording.sample_count)


def _rate_hz(recording: Recording) -> float:
    if recording.sample_rate_hz is None:
        raise InputError(
            f"{recording.path or 'the recording'} has no sample rate, which injected phase noise "
            f"needs; give it with {argument('rate_hz')}"
        )
    return recording.sample_rate_hz
