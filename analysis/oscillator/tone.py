"""The sidebands of a plain tone."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from analysis.oscillator import phase_tracking
from analysis.oscillator.sidebands import Sidebands, measure_sidebands, pooled
from testbed.arrays import Complexes, Reals, evenly_spaced, phasor, power
from testbed.recordings import Recording

FEWEST_SAMPLES = 512
_SEGMENT_SAMPLES = 2**18
_SEARCH_BINS = 4096
_LEAST_SHARE = 0.1  # Of the recording's power, for a line to count as its tone.


@dataclass(frozen=True, eq=False)
class MeasuredTone:
    """A tone's frequency from the receiver's centre, its spectra, and what the user should know."""

    frequency_hz: float
    sidebands: Sidebands
    sample_count: int
    warnings: tuple[str, ...]


def measure_tone(
    recording: Recording, rate_hz: float, near_hz: float | None, most_segments: int
) -> MeasuredTone | None:
    """Measure the strongest tone, or the one at `near_hz`. Return None if there is none."""
    segments = _segments(recording, most_segments)
    if not segments:
        return None
    bins = min(_SEARCH_BINS, 1 << (min(map(len, segments)) // 4).bit_length() - 1)
    cycles = _find_line(segments, bins, None if near_hz is None else near_hz / rate_hz)
    if cycles is None:
        return None
    at_dc = abs(cycles) < 3 / bins
    runs = _steady_runs([_mixed(segment, cycles, at_dc) for segment in segments])
    if not runs:
        return None
    size = fft.next_fast_len(max(map(len, runs)), real=True)
    parts, drifts, wander = [], [], 0.0
    for run in runs:
        product, phase_rad, memory = _track(run)
        ones = np.ones(len(run), np.float32)
        parts.append(measure_sidebands(product, ones, phase_rad, memory, size, rate_hz))
        drifts.append((phase_rad[-1] - phase_rad[0]) / (2 * np.pi * len(run)))
        wander = max(wander, float(np.var((product * phasor(-phase_rad)).real)) / memory)
    cycles += float(np.mean(drifts))

    warnings = []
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
    reach_hz = max(0.5 - abs(cycles), 16 / size) * rate_hz
    return MeasuredTone(
        cycles * rate_hz, pooled(parts).up_to(reach_hz), sum(map(len, runs)), tuple(warnings)
    )


def _segments(recording: Recording, most: int) -> list[Complexes]:
    """Read evenly spread stretches that hold no gap and no NaN, scaled to a peak of 1."""
    spans: list[tuple[int, int]] = []
    for first, last in pairwise([0, *recording.gaps, recording.sample_count]):
        count = -(-(last - first) // _SEGMENT_SAMPLES)
        spans += pairwise(np.linspace(first, last, count + 1).astype(int).tolist())
    longest = max((last - first for first, last in spans), default=0)
    spans = [(a, b) for a, b in spans if b - a >= max(longest // 4, FEWEST_SAMPLES)]
    segments = [recording.read(first, last - first) for first, last in evenly_spaced(spans, most)]
    segments = [part for part in segments if np.isfinite(part).all() and part.any()]
    peak = max((np.abs(part).max() for part in segments), default=1)
    return [part / peak for part in segments]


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


def _mixed(segment: Complexes, cycles: float, at_dc: bool) -> Complexes:
    centred = segment if at_dc else segment - segment.mean()
    return centred * phasor(-2 * np.pi * cycles * np.arange(len(segment)))


def _steady_runs(segments: list[Complexes], block: int = 64) -> list[Complexes]:
    """Keep each segment's longest stretch in which the tone is on."""
    levels = [
        np.convolve(
            np.abs(part[: len(part) // block * block].reshape(-1, block).mean(axis=1)),
            [1, 1, 1],
            "same",
        )
        for part in segments
    ]
    threshold = 0.4 * np.quantile(np.concatenate(levels), 0.9)
    runs = []
    for part, level in zip(segments, levels, strict=True):
        edges = np.flatnonzero(np.diff(np.r_[0, level > threshold, 0])).reshape(-1, 2)
        if len(edges):
            first, last = edges[np.argmax(np.diff(edges))]
            # Where the tone is switched, a few blocks hold only part of it.
            stop = None if last == len(level) else max(last - 3, 0) * block
            runs.append(part[(first + 3) * block if first else 0 : stop])
    longest = max(map(len, runs), default=0)
    return [run for run in runs if len(run) >= max(longest // 4, FEWEST_SAMPLES)]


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
