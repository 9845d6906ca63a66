"""A recording ready to process: receiver noise put in, repeated transmitter noise left out."""

import math
from dataclasses import dataclass, replace

from testbed.arrays import Complexes
from testbed.errors import InputError
from testbed.link.injection.notes import injections_in
from testbed.link.injection.plan import Injection, receive_injection, turned
from testbed.link.oscillators import Oscillator
from testbed.recordings.recording import Recording, Source
from testbed.recordings.resampling import resampled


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
    recording: Recording, oscillator: Oscillator | None = None, seed: int | str = 0
) -> Prepared:
    """Apply the receiver injection in the recording's notes, or else that of `oscillator`.

    Call this after `resampled`. Nothing is read, and the stored samples are never changed.
    Preparing a prepared recording changes nothing. Each recording needs its own `seed`.
    """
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
    source: Source
    injection: Injection

    @property
    def count(self) -> int:
        return self.source.count

    def read(self, start: int, count: int) -> Complexes:
        return turned(self.source.read(start, count), self.injection.phase_rad(start, count))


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
            "needs; give it with --rate"
        )
    return recording.sample_rate_hz
