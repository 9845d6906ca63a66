"""What a reference's symbols hold at one timing, and the search for the timing that fits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from testbed.arrays import Complexes, Flags, Integers, phasor, power
from testbed.waveform.fitting.elements import Elements, fit_elements
from testbed.waveform.fitting.lattice import closeness
from testbed.waveform.fitting.response import slope
from testbed.waveform.grid_arrays import centred
from testbed.waveform.reference.band import signal_band
from testbed.waveform.reference.guards import SHIFTED, likely_sizes
from testbed.waveform.reference.settings import ReferenceSettings
from testbed.waveform.reference.timing import Timing, timings

_TRIES = 6


@dataclass(frozen=True)
class Content:
    """Symbols' subcarriers. Arrays are (symbols, N), in ascending frequency."""

    timing: Timing
    grid: Complexes
    phases: Complexes  # (symbols, 1) that a restarting shift leaves, and `found` has without
    used: Flags  # (N,)
    images: Flags  # (N,)
    declared: Flags  # known by the keys
    found: Elements  # of the others

    @property
    def bins(self) -> Integers:
        """Each column's subcarrier."""
        return np.arange(len(self.used)) - len(self.used) // 2

    @property
    def unfit(self) -> Flags:
        """The symbols that lie on no constellation."""
        return self.found.lost.sum(axis=1) > 0.6 * np.count_nonzero(self.found.bits, axis=1)

    @property
    def fits(self) -> bool:
        """Whether constellations explain most of the data."""
        return self.found.fits

    @property
    def is_settled(self) -> bool:
        """Whether no other timing could do better: the data are clean, or simple."""
        found = self.found
        # A mistimed symbol fits a denser constellation here, and stands out there.
        orders = np.unique(found.bits[~found.odd & (found.bits > 0)])
        if len(orders) > 1 and 3 in orders and not self.timing.sharp:
            return False
        if self.timing.guards.kind == SHIFTED and found.own_rows > 2:
            return False
        is_even = len(orders) == 1 or orders.max(initial=0) < 3
        is_tight = found.distortion * 2.0 ** int(found.bits.max()) < 0.03
        is_good = found.odd.sum() < 0.25 * np.count_nonzero(found.bits) and (is_even or is_tight)
        return self.fits and not self.unfit.any() and is_good

    @property
    def delay(self) -> float:
        """The samples by which the response delays the symbols."""
        response = self.found.response
        step_rad = slope(response[response != 0], self.bins[response != 0])
        return -step_rad * len(response) / (2 * np.pi)

    def is_spread(self) -> bool:
        """Whether the data are DFT-spread: Gaussian as they are, and QAM after an inverse DFT."""
        data = self.grid[:, self.used & ~self.declared.all(axis=0)][~self.declared.all(axis=1)]
        if data.size < 64:
            return False
        here, there = (
            np.mean(power(one) ** 2) / np.mean(power(one)) ** 2 for one in (data, np.fft.ifft(data))
        )
        return bool(there < 1.6 and here > there + 0.25)


def best_content(
    samples: Complexes, settings: ReferenceSettings, mask: Flags | None
) -> Content | None:
    """Return the content at the timing that fits best, or the likeliest if none does."""
    best = None
    for size in _sizes(samples, settings):
        for timing in islice(timings(samples, size, settings), _TRIES):
            content = _aligned(content_at(timing, settings, mask), settings, mask)
            is_guess = size != settings.fft_size  # Some size may fit a few values by chance.
            if content is None or (is_guess and best and content.found.evidence < 200):
                continue
            if is_guess and settings.fft_size and not content.is_settled:
                continue
            if best is None or _merit(content) > _merit(best):
                best = content
            if best.is_settled or (not best.fits and best.is_spread()):
                return best
        if best is not None and best.fits:
            break
    return best


def _merit(content: Content) -> float:
    """A wrong timing may count images as data, so a settled fit outweighs a larger one."""
    return content.found.evidence * content.fits * (1 + 2 * content.is_settled)


def _sizes(samples: Complexes, settings: ReferenceSettings) -> Iterator[int]:
    if settings.fft_size:
        yield settings.fft_size
    if len(samples) >= 48:
        yield from (size for size in likely_sizes(samples) if size != settings.fft_size)


def content_at(timing: Timing, settings: ReferenceSettings, mask: Flags | None) -> Content | None:
    """Return what the symbols hold at `timing`, unless that is nothing."""
    grid, phases = timing.spectra()
    count, size = grid.shape
    bins = np.arange(size) - size // 2
    declared = np.zeros(grid.shape, bool) | np.isin(bins, settings.pilot_carriers or [])
    training = np.isin(np.arange(count), settings.reference.training_symbols)
    declared[training] = True
    if mask is not None and mask.shape[1] <= size:
        declared |= centred(np.resize(mask, (count, mask.shape[1])), size)
    rows = ~training if not training.all() else training
    if not grid[rows].any():
        return None
    used, images, noise = signal_band(grid[rows], declared[rows])
    noise = np.interp(np.arange(count), np.flatnonzero(rows), noise)
    levels = power(grid)
    floor = 3e-4 * np.minimum(levels[rows].mean(axis=0), np.median(levels[rows][:, used]) * 4)
    values = np.where(used & ~declared & (levels > floor), grid / phases, 0)
    values[levels[:, used].mean(axis=1) < 2e-3 * levels[:, used].mean()] = 0
    found = fit_elements(values, bins, noise)
    return Content(timing, grid, phases, used, images, declared, found)


def _aligned(
    content: Content | None, settings: ReferenceSettings, mask: Flags | None
) -> Content | None:
    """Move the symbols that fit nothing where they are, and do a few samples earlier or later."""
    for _ in range(3):
        if content is None or content.found.evidence < 20:
            break
        timing, found, columns = content.timing, content.found, content.found.response != 0
        usual = np.sort(found.bits, axis=0)[len(found.bits) // 2]
        strange = np.sum(found.odd | (found.bits > np.maximum(usual, 2)), axis=1)
        rows = np.flatnonzero(content.unfit | ((strange > columns.sum() / 8) & (not timing.sharp)))[
            :256
        ]
        if not len(rows) or (timing.sharp and timing.keyed):
            break
        values = content.grid[rows] / content.phases[rows] * ~content.declared[rows]
        some = np.flatnonzero(columns)[max(columns.sum() - 128, 0) // 2 :][:128]
        values, bins = (
            values[:, some] / found.gains[np.argmin(strange + len(columns) * content.unfit), some],
            content.bins[some],
        )
        bits, size = usual[some], len(columns)
        reach = min(timing.prefix // 2, (size - 1) // 8)
        steps = np.arange(-reach, reach + 1)
        scores = np.array(
            [closeness(values * phasor(2 * np.pi * d / size * bins), bits).mean(1) for d in steps]
        )
        late = steps[scores.argmax(axis=0)] * (scores.max(axis=0) > 1.2)
        if not late.any():
            break
        starts = timing.starts.copy()
        starts[rows] += late
        content = content_at(replace(timing, starts=starts, keyed=False), settings, mask)
    return content
