"""How the channel changes within a frame, as far as the pilots show that it does.

In symbol s, at time t_s, the pilots are taken to have come through

    exp(j phi_s) g_s (H_k + sum_q P_q(t_s) sum_l c_ql exp(-j 2 pi k d_l / Nc)).

H is the frame's mean channel, the P_q are Legendre polynomials and the d_l the delays of the
stronger taps. The common phase phi_s is free in every symbol and is thrown away, so the phase noise
stays for the estimators to find. The c_ql have variances that are fitted to the frame, and the gain
g_s is a random walk whose speed is. Each stays out unless the pilots clearly show it.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Flags, Integers, Reals, power
from testbed.batches import FrameBatch, PerFrame, column, dots, energies, product
from testbed.dsp.phasors import picked
from testbed.receiver.channel_taps import TapModel, basis_on, kept_with_taps
from testbed.receiver.training_fit import NOISE_FLOOR
from testbed.waveform.format import FrameFormat

_TESTED_ORDERS = 3
SIGNIFICANT = 7.0  # Chance gives so much log-likelihood once in a thousand frames or less.
_WALK_TRIALS = np.r_[0, np.logspace(-3, 3, 13)]  # The gain's step over its measurement's noise.


@dataclass(frozen=True, eq=False)
class Pilots(FrameBatch):
    """The pilots of the R symbols that have any, with zeros as padding; shapes (..., R, K)."""

    layout: FrameFormat
    received: Complexes
    sent: Complexes

    @staticmethod
    def of(layout: FrameFormat, received: Complexes, sent: Complexes) -> "Pilots":
        """Take them from those of all data symbols."""
        if len(layout.pilot_rows) < len(layout.data_rows):
            received, sent = (one.take(layout.pilot_rows, axis=-2) for one in (received, sent))
        return Pilots(layout, received, sent)

    @property
    def rows(self) -> Integers:
        """(R,) among the data symbols."""
        return self.layout.pilot_rows

    @cached_property
    def bins(self) -> Integers:
        return self.layout.pilot_bins[self.rows]

    @cached_property
    def freedom(self) -> Integers:
        """(R,) the pilots less one."""
        return self.layout.pilot_mask[self.rows].sum(axis=1) - 1

    @cached_property
    def count(self) -> int:
        return np.count_nonzero(self.layout.pilot_mask)

    @property
    def most_orders(self) -> int:
        """Of a polynomial through so many symbols."""
        return max(len(self.rows) // 3, min(len(self.rows) - 1, _TESTED_ORDERS))

    def compare(self, response: Complexes) -> "PilotResidual":
        """Compare with a `response` of shape (..., 1, Nc) or (..., R, Nc)."""
        expected = self.sent * picked(response, self.bins)
        levels = power(expected).sum(axis=-1) + np.float32(1e-20)
        gains = (expected.conj() * self.received).sum(axis=-1) / levels
        residual = self.received - gains[..., None] * expected
        noise = energies(residual, 2) / max(self.count - len(self.rows), 1)
        floor = NOISE_FLOOR * self.layout.fft_size
        return PilotResidual(expected, levels, gains, residual, noise + floor)


@dataclass(frozen=True, eq=False)
class PilotResidual(FrameBatch):
    """The pilots as each symbol's own complex gain times what was expected, and a residual."""

    expected: Complexes
    levels: Reals  # (..., R) the energy expected
    gains: Complexes  # (..., R)
    residual: Complexes
    noise: PerFrame  # on a subcarrier, with the ICI


def gain_tracks(pilots: Pilots, seen: PilotResidual, white: Reals | None) -> dict[int, Reals]:
    """Return each data symbol's gain (S,), for those frames of a batch where not all pass for 1.

    `white` is the noise without the ICI, where the channel's level is that of known samples.
    """
    layout, count = pilots.layout, len(pilots.rows)
    gains, level = np.abs(seen.gains).astype(float), seen.levels.sum(axis=1).astype(float)
    mean, moved = dots(gains, seen.levels) / level, np.zeros(len(gains), bool)
    if count > 3:
        modes, shapes = scipy.fft.dct(gains, norm="ortho"), _walk_shapes(count)
        sums = product(shapes[0], modes[:, 1:] ** 2)
        scatters = np.maximum(sums / (count - 1), column(seen.noise * count / (2 * level)))
        costs = sums / scatters + (count - 1) * np.log(scatters) + shapes[1]
        if (moved := costs[:, 0] - costs.min(axis=1) > 2 * SIGNIFICANT).any():
            modes[:, 1:] *= 1 - shapes[0][costs.argmin(axis=1)]
            gains = scipy.fft.idct(modes, norm="ortho")
    shrunk, differs = np.ones(len(gains)), moved
    if white is not None:
        # Phase noise moves some of each pilot's power to its neighbours. The gain has not fallen.
        spread = np.maximum(seen.noise - white, 0) * pilots.count / (level * mean**2 + 1e-30)
        doubt = 5 * np.sqrt(seen.noise * (1 + pilots.count / len(layout.used_bins)) / (2 * level))
        shrunk = 1 / np.sqrt(1 + spread)
        differs = moved | ~(np.abs(mean / shrunk - 1) < doubt + spread / 2 + 0.005)
    gains = np.maximum(np.where(moved[:, None], gains, mean[:, None]) / shrunk[:, None], 0.02)
    times = layout.body_starts[layout.data_rows]
    return {
        frame: np.interp(times, times[pilots.rows], gains[frame]).astype(np.float32)
        for frame in np.flatnonzero(differs).tolist()
    }


@lru_cache(maxsize=8)
def _walk_shapes(count: int) -> tuple[Reals, Reals]:
    """Return each trial's share of noise in the cosine modes, and their log determinant."""
    shapes = (
        1 + _WALK_TRIALS[:, None] / (2 * np.sin(np.pi * np.arange(1, count) / (2 * count))) ** 2
    )
    return 1 / shapes, np.log(shapes).sum(axis=1)


def taps_move(model: TapModel, pilots: Pilots, seen: PilotResidual) -> Flags:
    """Say for each frame of a batch whether any tap's slow changes stand out of the noise."""
    layout, orders = pilots.layout, min(_TESTED_ORDERS, len(pilots.rows) - 1)
    if not orders or pilots.count < 2 * len(pilots.rows):
        return np.zeros(len(seen.gains), bool)
    trends, places = _trends(layout, model, orders)
    spectra = seen.residual.conj() * pilots.sent
    if places.flat is not None:
        products, spectra = spectra, np.zeros((*seen.gains.shape, len(places.basis)), np.complex64)
        spectra.reshape(len(spectra), -1)[:, places.flat] = products.reshape(len(spectra), -1)
    found = power((trends * seen.gains[:, None]) @ spectra @ places.basis)
    levels = product(trends**2, power(seen.gains) * power(pilots.sent).sum(axis=2))
    # The changes count as noise too, but least in the symbols that are most like the mean.
    quarters = [energies(seen.residual[:, rows], 2) / freedom for rows, freedom in places.quarters]
    noise = np.minimum(seen.noise, 1.5 * np.min(quarters, axis=0) + NOISE_FLOOR * layout.fft_size)
    ratios = found.max(axis=2) / (noise[:, None] * levels + 1e-30)
    return ratios.max(axis=1) > SIGNIFICANT + math.log(found[0].size)


@dataclass(frozen=True, eq=False)
class _Places:
    """The P subcarriers that ever hold a pilot."""

    basis: Complexes  # (P, L)
    flat: Integers | None  # each pilot's place in a grid of only those, unless all rows are alike
    quarters: list[tuple[slice, float]]  # of the rows, with their pilots less one a row


@kept_with_taps
def _trends(layout: FrameFormat, model: TapModel, orders: int) -> tuple[Reals, _Places]:
    """Return polynomials (orders, R) of mean square 1, free of a constant, over the pilots."""
    rows = layout.pilot_rows
    root = np.sqrt(power(layout.pilots[rows]).sum(axis=1))[:, None]
    shapes = polynomials(layout, layout.body_starts[layout.data_rows[rows]], orders)
    trends = np.linalg.qr(shapes * root)[0] / root * np.linalg.norm(root)
    bins, freedom = layout.pilot_bins[rows], layout.pilot_mask[rows].sum(axis=1) - 1
    used, flat = bins[0], None
    if (bins != used).any():
        used, columns = np.unique(bins, return_inverse=True)
        flat = (columns.reshape(len(rows), -1) + len(used) * np.arange(len(rows))[:, None]).ravel()
    parts = [slice(*pair) for pair in pairwise(np.unique(np.arange(5) * len(rows) // 4))]
    quarters = [(part, float(freedom[part].sum()) + 1e-9) for part in parts]
    places = _Places(basis_on(layout, model, used), flat, quarters)
    return np.ascontiguousarray(trends.T[1:], np.float32), places


def polynomials(layout: FrameFormat, times: Integers | Reals, orders: int) -> Reals:
    """Return the Legendre polynomials over the frame, of mean square 1; (times, orders + 1)."""
    scaled = 2 * (times + layout.fft_size / 2) / layout.frame_length - 1
    return np.polynomial.legendre.legvander(scaled, orders) * np.sqrt(2 * np.arange(orders + 1) + 1)
