"""Carrier and clock offsets, from how the pilots turn in the course of a frame."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.receiver.windows import Alignment, delay_ramp

# Two radios' clocks differ by about this much. It matters only where the pilots say little.
_USUAL_CLOCK = 50e-6
# In so many samples 100 ppm moves the timing by half a sample, which one step can still follow.
_FIRST_REACH = 5000
# Windows this near the anchor stay inside their prefix whatever the clock offset.
_SAFE_REACH = 40000


@dataclass(frozen=True)
class ClockMeasure:
    """What the pilots alone say of the clock offset, as fractions of the sample rate."""

    offset: float
    error: float  # one standard deviation; infinite where they say nothing


def track(alignment: Alignment, response: Complexes) -> tuple[Alignment, ClockMeasure]:
    """Refine both offsets, given a first channel `response` of shape (fft_size,).

    The fit starts on the symbols nearest the anchor and reaches further at each step, so that
    the timing still to be explained is always a fraction of a sample.
    """
    layout = alignment.layout
    size = layout.fft_size
    times = layout.body_starts[layout.data_rows]
    ages = times + size / 2 - alignment.anchor
    order = np.argsort(np.abs(ages), kind="stable")
    times, ages, bins = times[order], ages[order], layout.pilot_bins[order]
    expected = layout.pilots[order] * response[bins]
    received = np.empty_like(expected)
    line = _TimingLine(expected, bins, ages, size)
    line.slope = -alignment.clock
    distances, cut, reach = np.abs(ages), 0, _FIRST_REACH
    while True:
        count = min(max(int(np.searchsorted(distances, reach)), 2), len(ages))
        if count > cut:
            new = slice(cut, max(count, int(np.searchsorted(distances, _SAFE_REACH))))
            starts, _ = replace(alignment, clock=-line.slope).place(times[new])
            spectra = scipy.fft.fft(alignment.cut(starts, size), overwrite_x=True)
            # As if the windows had not been moved, so that all rows lie on one line.
            moved = (starts - alignment.origin - times[new]).astype(np.float64)
            picked = np.take_along_axis(spectra, bins[new], axis=1)
            received[new] = picked * delay_ramp(moved, bins[new], size) if moved.any() else picked
            cut = new.stop
        line.step(received[:count])
        if count == len(ages):
            break
        reach *= 3
    common = line.step(received)
    cycles = _turn_rate(common[np.argsort(order)], np.sort(ages), layout.symbol_length)
    clock = -line.slope / (1 + line.slope)
    refined = replace(alignment, cycles=alignment.cycles + cycles * (1 + clock), clock=clock)
    return refined, line.measure()


class _TimingLine:
    """Gauss-Newton fit of the symbols' lateness, `intercept + slope * age`, in samples."""

    def __init__(self, expected: Complexes, bins: Integers, ages: Reals, fft_size: int) -> None:
        self._conjugate, self._bins, self._ages, self._size = expected.conj(), bins, ages, fft_size
        levels = power(expected)
        self._energies = levels.sum(axis=1) + 1e-20
        # Measured from their centre, the pilots' frequencies tell delay from common phase.
        centred = bins - (levels * bins).sum(axis=1, keepdims=True) / self._energies[:, None]
        self._omegas = (2 * np.pi / fft_size * centred).astype(np.float32)
        self._leverage = (levels * self._omegas**2).sum(axis=1).astype(np.float64)
        self.intercept = self.slope = self._information = 0.0

    def step(self, received: Complexes) -> Complexes:
        """Improve the line on the first rows, and return those rows' common phasors."""
        rows = slice(len(received))
        ages, leverage = self._ages[rows], self._leverage[rows]
        late = self.intercept + self.slope * ages
        turned = received * self._conjugate[rows] * delay_ramp(-late, self._bins[rows], self._size)
        common = turned.sum(axis=1)
        sizes = np.abs(common) + 1e-30
        pull = -((turned * self._omegas[rows]).sum(axis=1) * common.conj()).imag / sizes
        misfit = power(received).sum(axis=1) + self._energies[rows] - 2 * sizes
        typical = max(np.sort(misfit)[len(misfit) // 2], 1e-6 * self._energies[0])
        # Rows that a burst has hit count for less.
        trust = 2 * max(received.shape[1] - 0.5, 0.5) / np.maximum(misfit / 2, typical)
        weights = trust * leverage
        targets = trust * pull + weights * late
        # The first channel pins the line at the anchor about as well as one more symbol would.
        total = weights.sum() + weights.mean() + 1e-9
        moment = weights @ ages
        self._information = max(float(weights @ ages**2 - moment**2 / total), 0.0)
        gradient = targets @ ages - moment * targets.sum() / total
        self.slope = min(max(gradient / (self._information + _USUAL_CLOCK**-2), -1e-3), 1e-3)
        self.intercept = (targets.sum() - moment * self.slope) / total
        return common

    def measure(self) -> ClockMeasure:
        """Return the clock offset without the pull towards zero that steadies the fit."""
        if self._information < 1:
            return ClockMeasure(0.0, np.inf)
        slope = float(self.slope * (1 + _USUAL_CLOCK**-2 / self._information))
        return ClockMeasure(-slope / (1 + slope), self._information**-0.5)


def _turn_rate(common: Complexes, ages: Reals, symbol_length: int) -> float:
    """Return the slope of the phasors' phase in cycles a sample; it is zero at age 0."""
    steps = (common[1:] * common[:-1].conj())[np.diff(ages) < 1.5 * symbol_length]
    if len(steps) < 2:
        return 0.0
    rough_rad = float(np.angle(steps.sum())) / symbol_length
    flat = common * phasor(-rough_rad * ages)
    phases = np.cumsum(np.angle(flat[1:] * flat[:-1].conj()), dtype=np.float64)
    centred = ages - ages.mean()
    return (rough_rad + float(centred[1:] @ phases / (centred @ centred))) / (2 * np.pi)
