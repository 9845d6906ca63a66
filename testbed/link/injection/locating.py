"""Which frames of the transmitter's buffer a capture holds. Radios do not say where it began."""

import math
from collections.abc import Sequence

import numpy as np

from testbed.arrays import Complexes, Reals, phasor
from testbed.errors import InputError, TestbedError
from testbed.link.injection.notes import injections_in
from testbed.recordings.recording import Recording

_PARTS = 64  # A frame is compared in this many parts.
_FRAMES_COMPARED = 4
_DELAYS = 16
_MARGIN = 1.5  # The next best place must fit this many times worse.


def sent_phases_rad(
    recording: Recording, frame: Complexes, starts: Sequence[float], cfos_hz: Sequence[float]
) -> Reals:
    """Return the phase that was injected into each received frame, shape (frames, len(frame)).

    `starts` and `cfos_hz` are the receiver's, one for each frame, and `recording` is the one that
    it was given. This uses the payload, so it serves for scoring only.
    """
    injection = injections_in(recording.notes).get("tx")
    if injection is None or injection.period_samples is None:
        raise InputError("the recording has no phase noise injected at the transmitter")
    length, rate_hz = len(frame), injection.track.rate_hz
    if injection.period_samples % length or len(starts) != len(cfos_hz) or not len(starts):
        raise InputError("give the frame that was sent, and a start and an offset for each found")
    if recording.gaps or not math.isclose(recording.sample_rate_hz or 0, rate_hz, rel_tol=1e-4):
        raise InputError(f"the recording must be without gaps, and resampled to {rate_hz:.10g} S/s")
    count = injection.period_samples // length
    numbers = np.cumsum(np.rint(np.diff(starts, prepend=starts[0]) / length)).astype(int)
    weights = np.abs(frame) ** 2
    expected = np.array(
        [
            _part_sums(weights * phasor(injection.phase_rad(k * length, length)))
            for k in range(count)
        ]
    )
    misfit = np.zeros(count)
    for start, cfo_hz, number in list(zip(starts, cfos_hz, numbers, strict=True))[
        :_FRAMES_COMPARED
    ]:
        heard = _heard(recording, frame, round(start), cfo_hz / rate_hz)
        misfit += _misfit(heard, np.roll(expected, -number, axis=0))
    best, *others = np.argsort(misfit)
    if others and misfit[others[0]] <= _MARGIN * misfit[best]:
        raise TestbedError(
            "the injected phase noise is too weak, beside the link's own, to show where the "
            "transmitter's buffer began; inject more, or inject at the receiver"
        )
    return np.array([injection.phase_rad((best + n) * length, length) for n in numbers])


def _heard(recording: Recording, frame: Complexes, start: int, cfo_cycles: float) -> Complexes:
    """Correlate each part of a frame with what was received, on the strongest path."""
    first = max(start - _DELAYS, 0)
    samples = np.zeros(len(frame) + 2 * _DELAYS, np.complex64)
    found = recording.read(first, len(samples))
    samples[: len(found)] = found * phasor(-2 * np.pi * cfo_cycles * np.arange(len(found)))
    conjugate = np.conj(frame)
    sums = [_part_sums(samples[lag:][: len(frame)] * conjugate) for lag in range(2 * _DELAYS + 1)]
    return max(sums, key=lambda parts: float(np.abs(parts).sum()))


def _misfit(heard: Complexes, expected: Complexes) -> Reals:
    """Return, for each row expected, the phase error left by the best constant and slope."""
    products = heard * np.conj(expected)
    angles = np.unwrap(np.angle(products), axis=1)
    line = np.polynomial.polynomial.polyvander(np.arange(len(heard)), 1)
    roots = np.sqrt(np.abs(heard))[:, None]
    fitted = line @ np.linalg.lstsq(line * roots, angles.T * roots, rcond=None)[0]
    return (((angles.T - fitted) * roots) ** 2).sum(axis=0)


def _part_sums(values: Complexes) -> Complexes:
    return np.add.reduceat(values, np.unique(np.arange(_PARTS) * len(values) // _PARTS))
