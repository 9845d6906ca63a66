"""All that one frame says about the link."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from analysis.oscillator import phase_tracking
from analysis.oscillator.sidebands import Sidebands, measure_sidebands
from analysis.twin import taps
from analysis.twin.alignment import FrameSync, align
from analysis.twin.amplifier import compressed, images_of
from analysis.twin.solver import FRONT_END, Solver
from testbed.arrays import Complexes, Flags, Reals, energy, phasor, power
from testbed.link import Amplifier, Channel
from testbed.link.measured import Measured
from testbed.recordings import Recording
from testbed.waveform import Waveform

_MOST_SAMPLES = 1 << 18  # Of a longer frame, only the beginning is fitted.
_GAIN_KNOT_SAMPLES = 8  # A step is sharp.
_FILTER_LAGS = 8  # On each side, of a filter in the receiver.
_PRECISION = 3e-6  # In rad^2 over the band: the fit's own errors, which the floor must show.


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Normal equations `matrix` x = `vector` for some terms, in units of the noise."""

    matrix: Complexes
    vector: Complexes

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(self.matrix + other.matrix, self.vector + other.vector)


@dataclass(frozen=True)
class Leftovers:
    """What the link model lacks. Powers are relative to the frame's signal."""

    burst_count: int
    burst_share: float  # Of the samples.
    burst_power: float  # Averaged over the whole frame.
    tones: tuple[tuple[float, float], ...]  # Hz from the receiver's centre, and power.
    drift_power: float  # Of the changes of gain and channel within the frame.


@dataclass(frozen=True, eq=False)
class SentResidual:
    """The residual as the transmitter would have made it: `pull` over `weights`, in frequency."""

    pull: Complexes
    weights: Reals


@dataclass(frozen=True, eq=False)
class FrameFit:
    """One frame's channel, noise and phase. Powers are in the recording's units."""

    place: FrameSync
    sfo_error_ppm: float
    channel: Channel  # From `Waveform.samples`, after the amplifier, to the recording.
    lead_samples: int  # By which the channel's first tap comes before the frame's start.
    response: Complexes  # (U,), on the used subcarriers, with the amplifier's gain.
    signal_power: float
    noise_power: float  # Of white noise that has the used subcarriers' density.
    noise_shape: Reals  # (fft_size,) in FFT order, the density on each subcarrier.
    sample_count: int  # Those that the fit used.
    clip_level: float | None
    front_end: NormalEquations  # For the terms of FRONT_END, as `Link` scales them.
    am_am_am_pm: NormalEquations
    tx_share: NormalEquations  # For the phase noise that precedes the taps, then a real filter.
    sidebands: Sidebands
    leftovers: Leftovers
    sent: Waveform | None = None  # To simulate, in place of the capture's own.
    motion: Measured | None = None  # Of the gain and the taps within the frame.
    residual: SentResidual | None = None


def unit_frame(waveform: Waveform) -> tuple[Complexes, float]:
    """Return the part of the frame that is fitted, at unit power, and its rms amplitude."""
    samples = waveform.samples
    level = math.sqrt(energy(samples) / np.count_nonzero(samples))
    return samples[:_MOST_SAMPLES] / np.float32(level), level


def fit_frame(
    recording: Recording,
    waveform: Waveform,
    place: FrameSync,
    amplifier: Amplifier | None = None,
    survey: bool = False,
    distortion: Complexes | None = None,
) -> FrameFit:
    """Fit the frame at `place`. A `survey` also measures the amplitude curve, in `am_am_am_pm`.

    `distortion` is what the transmitter adds to `unit_frame`, beyond the `amplifier`.
    """
    layout, rate_hz = waveform.format, waveform.format.sample_rate_hz
    sent, sent_level = unit_frame(waveform)
    images = images_of(amplifier, sent)
    sent, gain = compressed(amplifier, sent) if amplifier else (sent, 1 + 0j)
    sent = sent if distortion is None else sent + distortion
    for _ in range(4):
        frame = align(recording, place, len(sent), rate_hz)
        solver = Solver(frame, sent, images, layout, free_amplifier=survey)
        solver.solve()
        slip = solver.terms["sfo"].real
        place = replace(place, sfo_ppm=place.sfo_ppm + 2e6 * slip / len(sent))
        if abs(slip) < 0.04 or slip**2 * _sfo_information(solver, solver.noise) < 8:
            break

    keep, inside, residual = solver.keep, solver.inside(), solver.residual()
    kept = int(np.count_nonzero(keep))
    signal_power = energy(solver.signal * keep) / kept
    direction = solver.signal / np.maximum(np.abs(solver.signal), np.float32(1e-12))
    amplitude = (residual * direction.conj()).real
    noise = 2 * float(amplitude @ amplitude) / max(kept - len(solver.lags), 1) + 1e-14
    shape = _noise_shape(residual, amplitude * direction, layout.fft_size)

    product, weights = solver.product()
    product, weights = product[inside], weights[inside]
    slow = phase_tracking.refine(product, weights, solver.phase_rad[inside], solver.slow_memory)
    size = fft.next_fast_len(len(sent), real=True)
    sidebands = measure_sidebands(
        product, weights, slow, solver.slow_memory, size, rate_hz, ~solver.bursts[inside]
    )
    finest = _PRECISION / rate_hz
    drift_hz = (slow[-1] - slow[0]) / len(slow) * rate_hz / (2 * np.pi)
    scale = frame.level / sent_level
    response = solver.response[
        np.rint(layout.used_bins * solver.size / layout.fft_size).astype(int)
    ]
    units = np.array([frame.level, 1, 1, sent_level / (complex(solver.response[0]) or 1), 1, 1])
    mean_power = float(power(response).mean())
    if solver.moves:
        still = fft.ifft(solver.spectrum * solver.response)[: solver.count]
        mean_power *= energy(solver.signal) / energy(still)
    knot_names = tuple(name for name in solver.terms if name.startswith("knot"))
    return FrameFit(
        place=replace(place, cfo_hz=place.cfo_hz + float(drift_hz)),
        sfo_error_ppm=2e6 / len(sent) / math.sqrt(2 * _sfo_information(solver, noise)),
        channel=_channel(solver, scale / gain, noise),
        lead_samples=-int(solver.lags[0]),
        response=response.astype(np.complex128) * scale,
        signal_power=mean_power * scale**2 * waveform.data_power,
        noise_power=noise * max(float(shape[layout.used_bins].mean()), 1e-3) * frame.level**2,
        noise_shape=noise * shape * frame.level**2,
        sample_count=kept,
        clip_level=frame.clip_level,
        front_end=_normal_equations(solver, FRONT_END, noise, units),
        am_am_am_pm=_normal_equations(solver, knot_names, noise),
        tx_share=_tx_share(solver, amplitude, direction, noise),
        sidebands=replace(
            sidebands, phase=sidebands.phase + finest, floor=sidebands.floor + finest
        ),
        leftovers=_leftovers(solver, signal_power, noise),
        motion=_motion(solver, scale / gain, layout.frame_length),
        residual=None if survey else _sent_residual(solver, inside, slow, noise),
    )


def _motion(solver: Solver, scale: complex, length: int) -> Measured | None:
    """Return the changes on knots across `length` samples, of which the first were fitted."""
    if not solver.moves:
        return None
    found: dict[str, Any] = {}
    if solver.gain is not None:
        times = np.linspace(0, length - 1, length // _GAIN_KNOT_SAMPLES + 2)
        gain = np.interp(times, np.arange(solver.count), solver.gain)
        found["rx_gain" if solver.gain_scales_noise else "gain"] = gain
    if (changes := solver.changes) is not None:
        powers = power(changes.values).mean(axis=0)
        kept = powers > 1e-5 * powers.max()
        held = round((len(changes.values) - 1) * (length / solver.count - 1))
        found["tap_changes"] = np.pad(changes.values[:, kept] * scale, ((0, held), (0, 0)), "edge")
        found["tap_delays"] = changes.lags[kept] - solver.lags[0]
    return Measured(**found)


def _sent_residual(solver: Solver, inside: Flags, slow_rad: Reals, noise: float) -> SentResidual:
    """Refer the residual to the transmitter. Only slow phase is taken out, and bursts are limited.

    Distortion comes in peaks too, so they cannot be left out.
    """
    errors = np.zeros(solver.count, np.complex64)
    errors[inside] = solver.cleaned[inside] * phasor(-slow_rad) - solver.signal[inside]
    limit = np.float32(3 * math.sqrt(noise))
    errors *= np.where(solver.bursts, limit / np.maximum(np.abs(errors), limit), 1)
    errors[solver.frame.clipped] = 0
    weights = power(solver.response)
    if solver.changes is not None:
        changes = solver.changes
        weights = np.mean(
            [
                power(solver.response + taps.response(knot, changes.lags, solver.size))
                for knot in changes.values[::2]
            ],
            axis=0,
        )
    if solver.gain is not None and not solver.gain_scales_noise:
        weights = weights * np.mean(solver.gain**2)
    return SentResidual(solver.matched(errors) / np.float32(noise), weights / np.float32(noise))


def _noise_shape(residual: Complexes, amplitude_part: Complexes, size: int) -> Reals:
    """Return the additive noise's spectrum over its mean, shape (size,), in FFT order.

    The amplitude part holds half of the additive noise, and none of the oscillator's.
    """
    count = len(residual) // size
    window = np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)
    whole, part = (
        fft.fft(row[: count * size].reshape(count, size) * window)
        for row in (residual, amplitude_part)
    )
    cross = np.sum((whole * part.conj()).real, axis=0, dtype=np.float64)
    return cross / cross.mean() if cross.mean() > 0 else np.ones(size)


def _normal_equations(
    solver: Solver, names: tuple[str, ...], noise: float, units: ArrayLike = 1
) -> NormalEquations:
    """Return the normal equations for the named terms, each multiplied by its unit."""
    places = [list(solver.terms).index(name) for name in names]
    scales = np.ones(len(names), complex) * np.asarray(units)
    matrix = solver.matrix[np.ix_(places, places)] / np.outer(scales.conj(), scales)
    matrix /= max(noise, 1e-7)
    return NormalEquations(
        matrix, matrix @ (scales * np.array([solver.terms[name] for name in names]))
    )


def _sfo_information(solver: Solver, noise: float) -> float:
    return float(_normal_equations(solver, ("sfo",), noise).matrix[0, 0].real) + 1e-30


def _channel(solver: Solver, scale: complex, noise: float) -> Channel:
    """Return the taps, and the paths between samples if their tails show."""
    gains, delays = solver.taps.copy(), solver.lags.astype(float)
    tails = _normal_equations(solver, tuple(solver.tails), noise)
    amounts = np.array([solver.terms[name] for name in solver.tails])
    if len(amounts) and np.vdot(amounts, tails.vector).real > 20:
        gains -= amounts @ np.sinc(np.subtract.outer(solver.tail_delays, solver.lags))
        gains, delays = np.append(gains, amounts), np.append(delays, solver.tail_delays)
    return Channel(tuple(gains * scale), tuple(np.maximum(delays - solver.lags[0], 0)))


def _tx_share(
    solver: Solver, amplitude: Reals, direction: Complexes, noise: float
) -> NormalEquations:
    """Compare the amplitude part with what it would be if the phase were the transmitter's.

    Echoes carry the transmitter's phase from different moments, which turns some into amplitude.
    So does a filter after the receiver's mixer, to the receiver's phase. Its taps are real, and
    the further terms are theirs.
    """
    centre = round(float(np.average(solver.lags, weights=power(solver.taps) + 1e-30)))
    early = solver.phase_rad[np.clip(np.arange(solver.count) + centre, 0, solver.count - 1)]
    radiated = solver.radiated[: solver.count] * phasor(early)
    changed = solver.filtered(fft.fft(radiated, solver.size)) * phasor(-solver.phase_rad)
    effect = ((changed - solver.filtered(solver.spectrum)) * direction.conj()).real * solver.keep
    effects, phase = [effect], solver.phase_rad
    for lag in (*range(1, _FILTER_LAGS + 1), *range(-_FILTER_LAGS, 0)):
        steps = np.roll(phase, lag) - phase
        steps[: max(lag, 0)], steps[solver.count + min(lag, 0) :] = 0, 0
        across = (np.roll(solver.signal, lag) * direction.conj()).imag
        effects.append(across * steps.astype(np.float32) * solver.keep)
    rows = np.array(effects, np.float32)
    return NormalEquations((rows @ rows.T).astype(float) / noise, rows @ amplitude / noise)


def _leftovers(solver: Solver, signal_power: float, noise: float) -> Leftovers:
    marked = solver.bursts | solver.impulses
    errors = (solver.cleaned * phasor(-solver.phase_rad) - solver.signal)[marked]
    # The phase was not followed through the bursts, so their amplitude part stands for them.
    errors = math.sqrt(2) * (errors * phasor(-np.angle(solver.signal[marked]))).real
    rate_hz, cfo_hz = solver.layout.sample_rate_hz, solver.frame.place.cfo_hz
    tones = tuple(
        (frequency * rate_hz + cfo_hz, abs(solver.terms[f"tone{i}"]) ** 2 / signal_power)
        for i, frequency in enumerate(solver.tones)
    )
    change = 0.0 if solver.gain is None else float(solver.gain.var() / np.mean(solver.gain**2))
    if solver.changes is not None:
        change += energy(solver.changes.apply(solver.radiated)) / solver.count / signal_power
    return Leftovers(
        burst_count=int(np.count_nonzero(np.diff(np.flatnonzero(marked), prepend=-999) > 64)),
        burst_share=float(marked.mean()),
        burst_power=max(float(errors @ errors) - noise * len(errors), 0)
        / solver.count
        / signal_power,
        tones=tones,
        drift_power=change,
    )
