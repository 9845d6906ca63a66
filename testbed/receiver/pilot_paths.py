"""The paths by which a frame came, and a first SFO, from its first symbols' pilots alone.

Pilots on every n-th subcarrier show a path at delay d also at d + m Nc / n. Symbols whose pilots
lie in between cancel these aliases, as far as the channel has held still from one to the next.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbed.arrays import Complexes, Flags, Integers, Reals, phasor, power
from testbed.batches import dots
from testbed.receiver.pilot_match import first_pilot_rows
from testbed.waveform.format import FrameFormat
from testbed.waveform.grid import grid_rows

_MOST_SFO = 150e-6
_FINE = 4  # Points of a delay profile to a sample.
_CLEAR = 20  # A path, over the variance that the symbols' scatter gives its delay.
_SIDELOBES = 8  # Samples on each side of the clear ones.
_CANCELLED = 0.25  # Of its path's power, an alias keeps less.


@dataclass(frozen=True, eq=False)
class Paths:
    """What the first symbols' pilots show together."""

    products: Complexes  # Y conj(X) of each pilot, on one phase and one timing
    sfo: float
    turns: Complexes  # each symbol's common phasor


def resolves_echoes(layout: FrameFormat) -> bool:
    """Say whether several symbols' pilots lie close enough to tell all delays in the CP."""
    rows = first_pilot_rows(layout)
    bins = np.unique(layout.pilot_bins[rows][layout.pilot_mask[rows]])
    return len(bins) > 8 and np.median(np.diff(bins)) * layout.cyclic_prefix <= layout.fft_size


class PathFinder:
    """Joins the first symbols' pilots, and tells the paths that they came by."""

    def __init__(self, layout: FrameFormat) -> None:
        size, prefix = layout.fft_size, layout.cyclic_prefix
        rows = layout.data_rows[first_pilot_rows(layout)]
        known = grid_rows(layout, first_pilot_rows(layout))
        self.ages = (layout.body_starts[rows] - layout.body_starts[rows[0]]).astype(float)
        self._size, self._prefix, bins = size, prefix, layout.bins
        self._places = np.flatnonzero(known)
        self._row_of, self._column_of = np.divmod(self._places, size)
        self._steps_rad = 2 * np.pi / size * bins[self._column_of]
        early = phasor(self._steps_rad * (prefix // 2))
        self._conjugates = known.ravel()[self._places].conj() * early
        self._fractions = phasor(np.outer(np.arange(_FINE) / _FINE, self._steps_rad))
        weights = power(known).sum(axis=0)
        used = np.sort(bins[weights > 0])
        taper = np.sin(np.pi * ((bins - used[0] + 1) / (used[-1] - used[0] + 2)).clip(0, 1))
        self._taper = (taper / np.maximum(weights, 1e-9)).astype(np.float32)
        self._period = int(size / np.median(np.diff(used)))
        densest = np.sort(bins[known[np.count_nonzero(known, axis=1).argmax()] != 0])
        spacing = int(np.median(np.diff(densest)))
        aliases = np.rint(np.arange(1, spacing) * size / spacing).astype(int)
        self._aliases = np.add.outer(aliases, [-1, 0, 1]).ravel()
        self._aliased = spacing > 1 and 2 * prefix * spacing >= size
        pattern_of = np.unique(known != 0, axis=0, return_inverse=True)[1].ravel()
        alike = pattern_of[:, None] == pattern_of
        # Takes the mean over the symbols that have the same pilots.
        self._alike = (alike / alike.sum(axis=1, keepdims=True)).astype(np.float32)
        self._freedom = max(len(rows) - pattern_of.max() - 1, 1)

    def paths(self, spectra: Complexes) -> Paths:
        """Join `spectra` (R, Nc), from windows that start half a CP before the main path's."""
        products, ages = spectra.ravel()[self._places] * self._conjugates, self.ages
        width, steps = _FINE * self._prefix, int(_MOST_SFO * ages[-1] * _FINE)
        reach = self._prefix // 2 + 2 * steps // _FINE + 3
        each, zero = self._profiles(products, reach), _FINE * reach
        # One symbol's pilots cannot tell a delay from its aliases, but the CP's timing is near.
        near = np.arange(-width // 2, width // 2 + 1)
        top = near[np.argmax(each.sum(axis=0)[zero + near] * (1 - (near / width) ** 2))]
        # The SFO is the one along which the symbols' own profiles add up to the highest peak.
        trials = np.arange(-steps, steps + 1) / max(ages[-1] * _FINE, 1)
        near = top + np.arange(-steps - _FINE, steps + _FINE + 1)
        firsts = zero + near[0] - np.rint(_FINE * np.outer(ages, trials)).astype(int)
        runs = sliding_window_view(each, len(near), axis=1)
        sums = runs[np.arange(len(each))[:, None], firsts].sum(axis=0)
        sums *= 1 - 0.02 * np.abs(trials[:, None]) / _MOST_SFO
        best, peak = np.unravel_index(sums.argmax(), sums.shape)
        sfo = self._finer_sfo(each, firsts[:, best] + peak, float(trials[best]))
        products *= phasor(-self._steps_rad * (sfo * ages)[self._row_of])
        at_peak = products * phasor(self._steps_rad * (near[peak] / _FINE))
        turns = phasor(np.angle(_sums_by(self._row_of, at_peak, len(ages))))
        return Paths(products * turns.conj()[self._row_of], sfo, turns)

    def _finer_sfo(self, each: Reals, peaks: Integers, sfo: float) -> float:
        """Move the `sfo` by less than one trial, to the line through the symbols' own `peaks`.

        Aliases shift a peak, so only symbols with the same pilots are compared.
        """
        low, top, high = each[np.arange(len(each)), peaks + np.arange(-1, 2)[:, None]]
        curvatures, ages = np.maximum(2 * top - low - high, 0).astype(float), _FINE * self.ages
        pulls = curvatures * (peaks - peaks[0] + sfo * ages) + (high - low) / 2 * (curvatures > 0)
        centred = ages - self._alike @ (curvatures * ages) / (self._alike @ curvatures + 1e-300)
        change = -(pulls @ centred) / (curvatures @ centred**2 + 1e-3 * top.sum() + 1e-300)
        most = 1 / max(ages[-1], 1)
        return sfo + min(max(change, -most), most)

    def _profiles(self, products: Complexes, reach: int) -> Reals:
        """Return each symbol's power at the fine delays from -`reach` samples to `reach`."""
        each = np.empty((len(self.ages), 2 * reach + 1, _FINE), np.float32)
        for fraction, ramp in enumerate(self._fractions):
            grid = np.zeros((len(each), self._size), np.complex64)
            grid.ravel()[self._places] = products * ramp
            taps = scipy.fft.ifft(grid, overwrite_x=True)
            each[..., fraction] = power(taps.take(np.arange(-reach, reach + 1), 1, mode="wrap"))
        return each.reshape(len(each), -1)

    def delay_profile(self, paths: Paths, cp_likeness: Reals, variance: float) -> Reals:
        """Return the power at delays of up to a CP on each side.

        `cp_likeness` is the magnitude of the CP's correlation at the same delays, of `variance`.
        """
        summed = _sums_by(self._column_of, paths.products, self._size)
        delays = np.arange(-self._prefix, self._prefix + 1)
        levels = power(scipy.fft.ifft(summed * self._taper))
        profile = levels.take(delays, mode="wrap")
        if not self._aliased:
            return profile
        floor, scatter = np.median(profile), self._scatter(paths)
        sources = levels.take(self._aliases[:, None] + delays, mode="wrap").max(axis=0)
        doubtful = profile < np.minimum(_CANCELLED * sources, _CLEAR * scatter)
        profile = np.where(doubtful, np.minimum(profile, floor), profile)
        if self._period >= len(profile):
            return profile
        # A path that moves has lost power in the sum, and the scatter holds that.
        powers = (profile + len(self.ages) * scatter) * (profile > _CLEAR * floor)
        return np.where(_best_period(powers, self._period, cp_likeness, variance), profile, floor)

    def _scatter(self, paths: Paths) -> Reals:
        """Return the variance of the sum at each delay, from symbols that have the same pilots."""
        grid = np.zeros((len(self.ages), self._size), np.complex64)
        grid.ravel()[self._places] = paths.products
        each = scipy.fft.ifft(grid * self._taper, overwrite_x=True)
        each = each.take(np.arange(-self._prefix, self._prefix + 1), axis=1, mode="wrap")
        return power(each - self._alike @ each).sum(axis=0) * len(each) / self._freedom


def _sums_by(labels: Integers, values: Complexes, count: int) -> Complexes:
    return np.bincount(labels, values.real, count) + 1j * np.bincount(labels, values.imag, count)


def _best_period(powers: Reals, period: int, cp_likeness: Reals, variance: float) -> Flags:
    """Flag the one `period` of the paths' `powers` that best explains the CP's correlation.

    Each path adds a triangle to that, as wide as the CP on each side. Where the correlation, which
    has that `variance`, cannot tell periods apart, weak echoes are taken to be late ones.
    """
    prefix, lags, paths = len(powers) // 2, np.arange(len(powers)), np.flatnonzero(powers)
    firsts = np.linspace(max(prefix + 1 - period, 0), min(len(powers) - period, prefix), 32)
    # A cut through a path's sidelobes would keep a part of it at each end.
    ends = np.add.outer(firsts, [0, period])[..., None]
    room = np.abs(ends - paths).min(axis=(1, 2), initial=_SIDELOBES)
    firsts = firsts[room == room.max(), None]
    kept = (lags >= firsts) & (lags < firsts + period)
    tried, own = lags[:: max(prefix // 32, 1)], kept[:, paths] * powers[paths].astype(float)
    shapes = own @ np.maximum(1 - np.abs(paths[:, None] - tried) / prefix, 0)
    seen = cp_likeness[tried].astype(float)
    misfits = (seen @ seen - (shapes @ seen) ** 2 / (dots(shapes, shapes) + 1e-300)) / len(seen)
    return kept[np.flatnonzero(misfits <= misfits.min() + variance / 4)[-1]]
