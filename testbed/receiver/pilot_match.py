"""Whether a frame starts at a symbol, at which whole CFO, and by which paths: from pilots alone.

With Y the received pilots and X those sent, a group of n neighbouring pilots has the correlation

    rho = |sum Y conj(X) exp(j 2 pi k d / Nc)| / (|Y| |X|)

at a delay d. On any other signal -(n - 1) ln(1 - rho^2) is exponential with mean 1, whatever its
level, and the evidence is the sum of that over all groups. A group spans few enough subcarriers
for a coarse grid of delays to serve, and needs no common phase with any other.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, phasor, power, signed_bins
from testbed.dsp.phasors import delayed
from testbed.waveform.format import FrameFormat

_MOST_PILOTS = 2048  # That are tried at every place and CFO.
_MOST_DELAYS = 32
_MOST_SFO = 150e-6
_FINE = 4  # Points of a delay profile to a sample.


def first_pilot_rows(layout: FrameFormat) -> Integers:
    """Return the data symbols whose pilots find a frame and give its first channel."""
    return layout.pilot_rows[: max(17, 4096 // layout.fft_size)]


class PilotGroups:
    """The first symbols' pilots, ready to be tried at each of `shifts` whole subcarriers.

    Spectra are taken from windows that start half a cyclic prefix (CP) early.
    """

    def __init__(self, layout: FrameFormat, shifts: Integers) -> None:
        size, prefix = layout.fft_size, layout.cyclic_prefix
        rows = first_pilot_rows(layout)
        before = np.cumsum(layout.pilot_mask[rows].sum(axis=1)) - layout.pilot_mask[rows].sum(
            axis=1
        )
        self.rows = rows[(before < _MOST_PILOTS) | (np.arange(len(rows)) < 4)]
        step = math.ceil(prefix / _MOST_DELAYS)
        delays = np.arange(0, prefix + step, step)
        self._nearest = np.rint(np.arange(prefix + 1) / step).astype(int)
        span = size if step == 1 else size // (2 * step)
        most = max(16, 2 * layout.pilot_count * span // len(layout.used_bins))
        groups = [
            (number, group)
            for number, row in enumerate(self.rows)
            for group in _groups(layout.pilot_bins[row], layout.pilots[row], span, most)
        ]
        bins = np.zeros((len(groups), max((len(g[0]) for _, g in groups), default=1)), np.int64)
        pilots = np.zeros(bins.shape, np.complex64)
        for at, (_, (own_bins, own)) in enumerate(groups):
            bins[at, : len(own)], pilots[at, : len(own)] = own_bins, own / np.linalg.norm(own)
        self.count, self._row_of = len(groups), np.array([number for number, _ in groups], int)
        self._present = (pilots != 0).astype(np.float32)[:, :, None]
        self._freedom = self._present.sum(axis=(1, 2)) - 1
        self._places = (bins[:, None] + shifts[:, None]) % size + size * self._row_of[:, None, None]
        self._filters = pilots.conj()[..., None] * phasor(
            2 * np.pi / size * bins[..., None] * delays
        )

    def likeness(self, spectra: Complexes) -> Reals:
        """Return rho^2 for the `rows`' spectra, shape (groups, shifts, coarse delays)."""
        seen = spectra.ravel().take(self._places)
        levels = np.square(seen.view(np.float32)) @ self._present.repeat(2, axis=1)
        return power(seen @ self._filters) * (1 / (levels + np.float32(1e-30)))

    def evidence(self, likeness: Reals) -> Reals:
        """Return the evidence at each shift and each delay from 0 to the CP's length."""
        # No channel is so flat that a closer match would mean more.
        surprise = -np.log(np.maximum(1 - likeness, np.float32(1e-2)))
        return np.tensordot(self._freedom, surprise, 1)[:, self._nearest]

    def matches_throughout(self, likeness: Reals, shift: int, delay: int) -> bool:
        """Say whether the pilots match on the whole nearly as well as in the better symbols.

        Those that repeat from symbol to symbol match at a wrong start too, and the others do not.
        """
        if not self.count:
            return True
        own = likeness[:, shift, self._nearest[delay]] * (self._freedom + 1) - 1
        matched, whole = (np.bincount(self._row_of, each) for each in (own, self._freedom))
        shares = matched[whole > 0] / whole[whole > 0]
        doubt = 1 / math.sqrt(whole[whole > 0].min())
        return bool(matched.sum() / whole.sum() > 0.7 * np.quantile(shares, 0.75) - 0.2 * doubt)


def _groups(
    bins: Integers, pilots: Complexes, span: int, most: int
) -> list[tuple[Integers, Complexes]]:
    """Cut one symbol's pilots into groups of two to `most`, about `span` subcarriers wide."""
    order = np.argsort(bins)[pilots[np.argsort(bins)] != 0]
    count = max(math.ceil((np.ptp(bins[order]) + 1) / span), math.ceil(len(order) / most))
    parts = np.array_split(order, max(min(count, len(order) // 2), 1))
    return [(bins[part], pilots[part]) for part in parts if len(part) > 1]


@dataclass(frozen=True, eq=False)
class Paths:
    """What the first symbols' pilots show together."""

    summed: Complexes  # (Nc,) their products Y conj(X), on one phase and one timing
    sfo: float
    turns: Complexes  # each symbol's common phasor


def resolves_echoes(layout: FrameFormat) -> bool:
    """Say whether several symbols' pilots lie close enough to tell all delays in the CP."""
    rows = first_pilot_rows(layout)
    bins = np.unique(layout.pilot_bins[rows][layout.pilot_mask[rows]])
    return len(bins) > 8 and np.median(np.diff(bins)) * layout.cyclic_prefix <= layout.fft_size


def find_paths(products: Complexes, ages: Reals, prefix: int) -> Paths:
    """Join the symbols' `products` Y conj(X), (R, Nc), whose main path lies near delay 0.

    `ages` are the samples since the first symbol.
    """
    size, bins = products.shape[1], signed_bins(products.shape[1])
    padded = np.zeros((len(products), _FINE * size), np.complex64)
    padded[:, bins] = products
    each = scipy.fft.ifft(padded, overwrite_x=True)
    # One symbol's pilots cannot tell a delay from its aliases, but the CP's timing is near.
    near = np.arange(-_FINE * prefix // 2, _FINE * prefix // 2 + 1)
    top = near[np.argmax(power(each[:, near]).sum(axis=0) * (1 - (near / (_FINE * prefix)) ** 2))]
    # The SFO is the one along which the symbols' own profiles add up to the highest peak.
    steps = int(_MOST_SFO * ages[-1] * _FINE)
    trials = np.arange(-steps, steps + 1) / max(ages[-1] * _FINE, 1)
    near = top + np.arange(-steps - _FINE, steps + _FINE + 1)
    places = near - np.rint(_FINE * np.outer(ages, trials)).astype(int)[..., None]
    sums = power(each[np.arange(len(each))[:, None, None], places % each.shape[1]]).sum(axis=0)
    sums *= 1 - 0.02 * np.abs(trials[:, None]) / _MOST_SFO
    best, peak = np.unravel_index(sums.argmax(), sums.shape)
    products = delayed(products, np.tile(bins, (len(ages), 1)), trials[best] * ages, size)
    turns = phasor(np.angle(products @ phasor(2 * np.pi / size * near[peak] / _FINE * bins)))
    return Paths(turns.conj() @ products, float(trials[best]), turns)


def delay_profile(paths: Paths, weights: Reals, cp_likeness: Reals) -> Reals:
    """Return the power at delays of up to a CP on each side. `weights` (R, Nc) are |X|^2.

    `cp_likeness` is the magnitude of the CP's correlation at the same delays.
    """
    size, prefix = len(paths.summed), len(cp_likeness) // 2
    bins, response = signed_bins(size), paths.summed / np.maximum(weights.sum(axis=0), 1e-9)
    low, high = (f(bins[weights.any(axis=0)]) for f in (np.min, np.max))
    response *= np.sin(np.pi * ((bins - low + 1) / (high - low + 2)).clip(0, 1))
    period = int(size / np.median(np.diff(np.sort(bins[weights.any(axis=0)]))))
    profile = power(scipy.fft.ifft(response)).take(np.arange(-prefix, prefix + 1), mode="wrap")
    return _without_aliases(profile, period, cp_likeness)


def _without_aliases(profile: Reals, period: int, cp_likeness: Reals) -> Reals:
    """Keep the one `period` of a delay profile that best explains the CP's correlation.

    Each path adds a triangle to that, as wide as the CP on each side.
    """
    if period >= len(profile):
        return profile
    prefix, floor = len(profile) // 2, np.median(profile)
    triangle, lags = np.bartlett(2 * prefix + 1), np.arange(len(profile))
    firsts = np.linspace(max(prefix + 1 - period, 0), min(len(profile) - period, prefix), 16)
    kept = [np.where((lags >= first) & (lags < first + period), profile, floor) for first in firsts]
    shapes = [np.convolve(one - floor, triangle, "same") for one in kept]
    return kept[
        int(np.argmax([one @ cp_likeness / (np.linalg.norm(one) + 1e-30) for one in shapes]))
    ]
