"""The sidebands of a plain tone, less its overflows, its drift and the radio's other lines."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft

from analysis.oscillator import phase_tracking
from analysis.oscillator.drift import PhaseRun, fit_drift
from analysis.oscillator.overflows import broken_samples, held_samples, spans_of
from analysis.oscillator.radio_lines import without_radio_lines
from analysis.oscillator.sidebands import Sidebands, measure_sidebands, pooled
from testbed.arrays import Complexes, Flags, Reals, evenly_spaced, phasor, power
from testbed.recordings import Recording

FEWEST_SAMPLES = 512
_SEGMENT_SAMPLES = 2**18
_MARGIN_SAMPLES = 2**14  # Read beyond a segment, to see an overflow at its very end.
_LEVEL_BLOCK = 64
_SWITCHING_SAMPLES = 3 * _LEVEL_BLOCK  # Beside a silence, these may hold only part of the tone.
_SEARCH_BINS = 4096
_LEAST_SHARE = 0.1  # Of the recording's power, for a line to count as its tone.


@dataclass(frozen=True, eq=False)
class MeasuredTone:
    """A tone's frequency from the receiver's centre, its spectra, and what the user should know."""

    frequency_hz: float
    sidebands: Sidebands
    sample_count: int
    warnings: tuple[str, ...]
    drift_hz_per_s: float | None = None
    overflows: tuple[int, ...] = ()
    doubtful_multiples: tuple[int, ...] = ()  # See `without_radio_lines`.


@dataclass(frozen=True, eq=False)
class _Segment:
    """Samples from `start` on. Those outside `own` are margins, which are not measured."""

    start: int
    samples: Complexes
    own: slice


def measure_tone(
    recording: Recording, rate_hz: float, near_hz: float | None, most_segments: int
) -> MeasuredTone | None:
    """Measure the strongest tone, or the one at `near_hz`. Return None if there is none."""
    segments = _segments(recording, most_segments)
    if not segments:
        return None
    own = [segment.samples[segment.own] for segment in segments]
    bins = min(_SEARCH_BINS, 1 << (min(map(len, own)) // 4).bit_length() - 1)
    cycles = _find_line(own, bins, None if near_hz is None else near_hz / rate_hz)
    if cycles is None:
        return None
    at_dc = abs(cycles) < 3 / bins
    runs, found, searched = _unbroken_runs(segments, cycles, at_dc)
    if not runs:
        return None
    overflows = tuple(sorted({*found, *map(int, recording.gaps)}))
    doubtful: set[int] = set()
    if not at_dc:
        for start, run in runs.items():
            runs[start], multiples = without_radio_lines(run, cycles)
            doubtful |= multiples
    sidebands, offset, drift, wander = _measure_runs(runs, overflows, rate_hz)
    cycles += offset

    warnings = [_overflows_in_words(overflows)] if overflows else []
    if not searched:
        warnings.append(
            "The tone is too weak or unsteady to be searched for overflows throughout, and one "
            "would read as phase noise."
        )
    if at_dc:
        warnings.append(
            "The tone is at the receiver's centre, where the receiver's own DC offset adds to it "
            "and looks like a perfect oscillator. Tune at least 100 kHz away from it."
        )
    if wander > 0.1:
        warnings.append("The tone is too weak or too wide to follow surely. Raise its level.")
    if abs(cycles) > 0.4:
        warnings.append(
            "The tone is near the band's edge, which hides its sidebands. Tune nearer to it."
        )
    # Further out, one of the two sidebands lies beyond the band's edge.
    reach_hz = max((0.5 - abs(cycles)) * rate_hz, 16 * sidebands.bin_hz)
    return MeasuredTone(
        cycles * rate_hz,
        sidebands.up_to(reach_hz),
        sum(map(len, runs.values())),
        tuple(warnings),
        drift,
        overflows,
        tuple(sorted(doubtful)),
    )


def _overflows_in_words(overflows: tuple[int, ...], most: int = 8) -> str:
    places = ", ".join(map(str, overflows[:most])) + " and later" * (len(overflows) > most)
    if len(overflows) == 1:
        return f"1 overflow or dropout was cut out, near sample {places}."
    return f"{len(overflows)} overflows or dropouts were cut out, near samples {places}."


def _measure_runs(
    runs: dict[int, Complexes], overflows: tuple[int, ...], rate_hz: float
) -> tuple[Sidebands, float, float | None, float]:
    """Return the spectra, the mean frequency in cycles a sample, the drift in Hz/s, and the
    largest variance that additive noise leaves in a tracked phase."""
    size = fft.next_fast_len(max(map(len, runs.values())), real=True)
    products, phases_rad, memories = zip(*map(_track, runs.values()), strict=True)
    _, stretches = np.unique([bisect_right(overflows, one) for one in runs], return_inverse=True)
    drifts = fit_drift(list(map(PhaseRun, runs, stretches.tolist(), phases_rad)))
    parts, offsets, wander = [], [], 0.0
    for index, memory in enumerate(memories):
        product, phase_rad = products[index], phases_rad[index]
        offsets.append((phase_rad[-1] - phase_rad[0]) / (2 * np.pi * len(product)))
        wander = max(wander, float(np.var((product * phasor(-phase_rad)).real)) / memory)
        if drifts is not None:
            drift_rad = np.cumsum(drifts[index] - drifts[index].mean())
            drift_rad -= (drifts[index] - drifts[index].mean()) / 2  # The trapezoidal rule.
            product, phase_rad = product * phasor(-drift_rad), phase_rad - drift_rad
        ones = np.ones(len(product), np.float32)
        parts.append(measure_sidebands(product, ones, phase_rad, memory, size, rate_hz))
    drift_hz_per_s = None
    if drifts is not None:
        slope = sum(one[-1] - one[0] for one in drifts) / sum(len(one) - 1 for one in drifts)
        drift_hz_per_s = float(slope * rate_hz**2 / (2 * np.pi))
    return pooled(parts), float(np.mean(offsets)), drift_hz_per_s, wander


def _segments(recording: Recording, most: int) -> list[_Segment]:
    """Read evenly spread stretches that hold no gap and no NaN, scaled to a peak of 1."""
    spans = []
    for low, high in pairwise([0, *recording.gaps, recording.sample_count]):
        count = -(-(high - low) // _SEGMENT_SAMPLES)
        edges = np.linspace(low, high, count + 1).astype(int).tolist()
        spans += [(first, last, low, high) for first, last in pairwise(edges)]
    longest = max((last - first for first, last, *_ in spans), default=0)
    spans = [span for span in spans if span[1] - span[0] >= max(longest // 4, FEWEST_SAMPLES)]
    segments = []
    for first, last, low, high in evenly_spaced(spans, most):
        start, stop = max(first - _MARGIN_SAMPLES, low), min(last + _MARGIN_SAMPLES, high)
        samples, own = recording.read(start, stop - start), slice(first - start, last - start)
        if np.isfinite(samples[own]).all() and samples[own].any():
            segments.append(_Segment(start, np.where(np.isfinite(samples), samples, 0), own))
    peak = max((np.abs(segment.samples).max() for segment in segments), default=1)
    return [replace(segment, samples=segment.samples / peak) for segment in segments]


def _find_line(segments: list[Complexes], bins: int, near: float | None) -> float | None:
    """Return the tone's frequency in cycles a sample, to within half of one of `bins`."""
    window = np.hanning(bins + 2)[1:-1].astype(np.float32)
    spectrum = np.zeros(bins)
    for part in segments:
        rows = part[: len(part) // bins * bins].reshape(-1, bins)
        spectrum += power(fft.fft(rows * window)).sum(axis=0)
    frequencies = fft.fftfreq(bins)
    if near is not None:
        close = np.abs(frequencies - near) <= max(3 / bins, 0.01)
        peak = int(np.argmax(spectrum * close))
    else:
        # A receiver's DC offset may well be stronger than the tone.
        peak = int(np.argmax(spectrum * (np.abs(frequencies) > 2.5 / bins)))
        if abs(frequencies[peak]) < 3.5 / bins or spectrum[peak] < 0.03 * spectrum[0]:
            peak = int(np.argmax(spectrum))
    others = spectrum.sum() - (spectrum[[-1, 0, 1]].sum() if 1 < peak < bins - 1 else 0)
    reach = max(bins // 100, 2)
    around = spectrum.take(np.arange(peak - reach, peak + reach + 1), mode="wrap")
    stands_out = spectrum[peak] > 10 * np.quantile(spectrum, 0.9)
    if not stands_out or (near is None and around.sum() < _LEAST_SHARE * others):
        return None
    return float(frequencies[peak])


def _mixed(samples: Complexes, held: Flags, cycles: float, at_dc: bool) -> Complexes:
    """Move the tone to 0 Hz, without the receiver's DC, and silence the `held` samples."""
    centred = samples if at_dc or held.all() else samples - samples[~held].mean()
    return centred * ~held * phasor(-2 * np.pi * cycles * np.arange(len(samples)))


def _tone_is_on(segments: list[Complexes]) -> list[Flags]:
    """Flag the samples of each mixed segment that are not in a long silence."""
    levels = []
    for part in segments:
        blocks = part[: len(part) // _LEVEL_BLOCK * _LEVEL_BLOCK].reshape(-1, _LEVEL_BLOCK)
        levels.append(np.convolve(np.abs(blocks.mean(axis=1)), [1, 1, 1], "same"))
    threshold = 0.4 * np.quantile(np.concatenate(levels), 0.9)
    return [
        np.pad(np.repeat(level > threshold, _LEVEL_BLOCK), (0, len(part) % _LEVEL_BLOCK), "edge")
        for part, level in zip(segments, levels, strict=True)
    ]


def _unbroken_runs(
    segments: list[_Segment], cycles: float, at_dc: bool
) -> tuple[dict[int, Complexes], list[int], bool]:
    """Return the runs by their first samples, the overflows, and whether all were searched."""
    held = [held_samples(segment.samples, cycles) for segment in segments]
    mixed = [_mixed(one.samples, h, cycles, at_dc) for one, h in zip(segments, held, strict=True)]
    runs, breaks, unsearched = {}, [], set()
    for segment, part, filled, on in zip(segments, mixed, held, _tone_is_on(mixed), strict=True):
        broken = broken_samples(part, on & ~filled)
        usable, own = np.ones(len(part), bool), segment.own
        stop = -_SWITCHING_SAMPLES
        for first, last in spans_of(~on | filled if broken is None else broken):
            # Breaks that nearly touch are one, and a tone that starts late has none.
            is_new = first > max(stop + _SWITCHING_SAMPLES, 0) and own.start <= first < own.stop
            if is_new and (broken is not None or filled[first:last].any()):
                breaks.append(segment.start + first)
            guard = _SWITCHING_SAMPLES if not on[first:last].all() else 0
            usable[max(first - guard, 0) : last + guard], stop = False, last
        for first, last in spans_of(usable[own]):
            start = segment.start + own.start + first
            runs[start] = part[own][first:last]
            if broken is None:
                unsearched.add(start)
    last_start = max(runs, default=0)  # A tone that ends early has no break there either.
    shortest = max(max(map(len, runs.values()), default=0) // 4, FEWEST_SAMPLES)
    runs = {start: run for start, run in runs.items() if len(run) >= shortest}
    return runs, [one for one in breaks if one < last_start], unsearched.isdisjoint(runs)


def _track(run: Complexes) -> tuple[Complexes, Reals, float]:
    """Return the run at unit amplitude, its phase, and the memory with which that was tracked."""
    weights, memory = np.ones(len(run), np.float32), 32.0
    phase_rad = phase_tracking.acquire(run, memory)
    for _ in range(2):
        aligned = run * phasor(-phase_rad)
        level = max(float(aligned.real.mean()), 1e-15)
        product, noise = run / np.float32(level), float(np.var(aligned.real)) / level**2
        memory = max(phase_tracking.memories(product, weights, phase_rad, memory)[1], 100 * noise)
        phase_rad = phase_tracking.refine(
            product, weights, phase_tracking.acquire(product, memory), memory
        )
    return product, phase_rad, memory
