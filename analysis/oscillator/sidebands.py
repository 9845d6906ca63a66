"""Spectra of a residual's phase and amplitude.

Additive noise puts equal power into both and an oscillator only into the phase, so their
difference is L(f), and the amplitude's is the floor of the measurement.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from analysis.oscillator.phase_tracking import smooth
from testbed.arrays import Complexes, Flags, Reals, phasor, power

_WINDOW_COST = 1.35  # Bins for each independent value, under the window of `_window`.


@dataclass(frozen=True, eq=False)
class Sidebands:
    """Two-sided densities in rad^2/Hz at offsets of 1, 2, 3... times `bin_hz`, shape (F,).

    `phase` is the oscillators' L(f) plus `floor`. Each bin is worth `averages` independent values.
    """

    bin_hz: float
    phase: Reals
    floor: Reals
    averages: float
    precisions: Reals | None = None  # Of the bins, in any unit, where they differ widely.
    spectra: Complexes | None = None  # (2, F) of one record's phase and amplitude parts

    @property
    def offsets_hz(self) -> Reals:
        """Each bin's offset from the carrier."""
        return self.bin_hz * np.arange(1, len(self.phase) + 1)

    def up_to(self, offset_hz: float) -> "Sidebands":
        """Return the bins at or below `offset_hz`."""
        count = int(offset_hz / self.bin_hz)
        return replace(self, phase=self.phase[:count], floor=self.floor[:count])


def pooled(parts: Sequence[Sidebands]) -> Sidebands:
    """Average spectra of equal bins. Those of far more noise than is usual count for less."""
    if parts[0].precisions is not None:
        return _by_precision(parts)
    floors = np.array([part.floor.mean() for part in parts]) + 1e-300
    worth = np.array([part.averages for part in parts])
    weights = worth * np.minimum(1, 2 * np.median(floors) / floors)
    weights /= weights.sum()
    phase, floor = np.zeros((2, len(parts[0].phase)))
    for weight, part in zip(weights, parts, strict=True):
        phase += weight * part.phase
        floor += weight * part.floor
    return Sidebands(parts[0].bin_hz, phase, floor, float(1 / np.sum(weights**2 / worth)))


def without_repeats(parts: Sequence[Sidebands], delays_s: Sequence[float]) -> list[Sidebands]:
    """Take out what records of one signal share, each so late: distortion, and no oscillator.

    Each is left with its departure from their mean, enlarged for what that took of the rest.
    """
    spectra = np.array([part.spectra for part in parts])
    spectra *= phasor(2 * np.pi * np.outer(delays_s, parts[0].offsets_hz))[:, None]
    kept = 1 - 1 / len(parts)
    changes = power(spectra - spectra.mean(axis=0)) / kept - power(spectra)
    return [
        Sidebands(part.bin_hz, part.phase + phase, part.floor + floor, part.averages * kept)
        for part, (phase, floor) in zip(parts, changes, strict=True)
    ]


def _by_precision(parts: Sequence[Sidebands]) -> Sidebands:
    precisions, floors = (
        np.array([one.precisions for one in parts], float),
        np.array([one.floor for one in parts]),
    )
    weights, averages = precisions / precisions.sum(axis=0), sum(one.averages for one in parts)
    levels = (weights * (np.array([one.phase for one in parts]) - floors)).sum(axis=0)
    variances = (weights * floors) ** 2 / np.array([[one.averages] for one in parts])
    floor = np.sqrt(variances.sum(axis=0) * averages)
    return Sidebands(parts[0].bin_hz, levels + floor, floor, averages, precisions.sum(axis=0))


def measure_sidebands(
    product: Complexes,
    powers: Reals,
    phase_rad: Reals,
    memory: float,
    size: int,
    rate_hz: float,
    present: Flags | None = None,
) -> Sidebands:
    """Return the spectra, on an FFT of `size`, of a signal that was tracked with `memory`.

    `product` and `powers` are as in `phase_tracking`. `present` is false in long stretches left
    out.

    Weighting samples by their power suits additive noise, but the signal's own fluctuation then
    spreads the untracked phase over all offsets. So the weights level off at the power where the
    two harms balance, and what is still spread is worked out and added to the floor.
    """
    kept = np.ones(len(product), bool) if present is None else present
    residual = product * phasor(-phase_rad) - powers
    noise = float(np.mean(residual.real**2)) + 1e-20
    untracked = max(float(np.mean(residual.imag**2)) - noise, noise * 1e-3) / np.mean(powers**2)
    scale = 1 / (powers + np.float32(noise / untracked))
    scale /= np.mean((scale * powers)[kept])
    weights = scale * powers
    residual *= scale

    targets = np.stack([weights * phase_rad + residual.imag, residual.real])
    tracks = smooth(targets.T, weights, memory).T
    rests = targets - weights * tracks
    # A sample pulls the track towards itself as much as it weighs, which shrinks the rest.
    steady, overlap = _autocorrelation(np.stack([kept, weights]), size)
    relative = np.maximum(overlap / np.maximum(steady, 1), 0.1)
    lags = np.arange(min(int(6 * memory), len(product) // 4))
    pull = (relative[lags] - 1) * np.exp(-lags / memory) / memory
    rests /= 1 - min(max(pull.sum() - pull[0] / 2, 0), 0.5)

    spectra = _spectra(tracks + rests, size)
    phase, amplitude = power(spectra)
    rest_phase, rest_amplitude = power(_windowed_spectra(rests, size))
    near = np.abs(fft.fftfreq(size, 1 / size)) <= min(8 * memory, len(product) / 4)
    spread = fft.rfft(fft.irfft(rest_phase - rest_amplitude, size) * (1 - 1 / relative) * near)
    norm = 1 / (rate_hz * kept.mean())
    floor = amplitude + spread.real[1:]
    averages = kept.sum() / size / _WINDOW_COST
    spectra = (spectra * np.sqrt(norm)).astype(np.complex64)
    return Sidebands(rate_hz / size, phase * norm, floor * norm, float(averages), None, spectra)


def _autocorrelation(rows: Reals, size: int) -> Reals:
    return fft.irfft(np.abs(fft.rfft(rows.astype(np.float32), size)) ** 2, size)


def _spectra(rows: Reals, size: int) -> Complexes:
    """Return the spectra, without bin 0, by way of the rows' steps.

    The steps of an oscillator's phase are nearly white, so nothing leaks from low offsets to high.
    Their mean is the CFO; the lowest bins are restored for what goes with it.
    """
    steps = np.diff(rows)
    window = _window(steps.shape[1])
    steps -= (steps @ window / window.sum())[:, None]
    return _windowed_spectra(steps, size)[:, 1:] / np.sqrt(_step_response(len(window), size))


def _windowed_spectra(rows: Reals, size: int) -> Complexes:
    window = _window(rows.shape[1])
    return fft.rfft((rows * window).astype(np.float32), size) / np.float32(np.linalg.norm(window))


@lru_cache(maxsize=2)
def _step_response(count: int, size: int) -> Reals:
    """Return the power gain of differencing and of removing the windowed mean."""
    window = _window(count)
    mean, cross = fft.rfft(window, size)[1:] / window.sum(), fft.rfft(window**2, size)[1:]
    left = 1 + np.abs(mean) ** 2 - 2 * (mean.conj() * cross).real / (window @ window)
    return left * (2 * np.sin(np.pi * np.arange(1, size // 2 + 1) / size)) ** 2


@lru_cache(maxsize=4)
def _window(count: int) -> Reals:
    """Tukey's window, flat over its middle half."""
    places = (np.arange(count) + 0.5) / count
    return np.sin(np.minimum(np.minimum(places, 1 - places), 0.25) * 2 * np.pi) ** 2
