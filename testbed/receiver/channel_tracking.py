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
from functools import lru_cache
from itertools import pairwise

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.dsp.phasors import picked
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.training_fit import NOISE_FLOOR
from testbed.waveform.format import FrameFormat

_TESTED_ORDERS = 3
SIGNIFICANT = 7.0  # Chance gives so much log-likelihood once in a thousand frames or less.
_WALK_TRIALS = np.r_[0, np.logspace(-3, 3, 13)]  # The gain's step over its measurement's noise.


@dataclass(frozen=True, eq=False)
class Pilots:
    """The pilots of the R symbols that have any, with zeros as padding; shapes (R, K)."""

    rows: Integers  # among the data symbols
    bins: Integers
    received: Complexes
    sent: Complexes
    freedom: Integers  # (R,) the pilots less one
    count: int

    @staticmethod
    def of(layout: FrameFormat, received: Complexes, sent: Complexes) -> "Pilots":
        rows = layout.pilot_rows
        own = rows if len(rows) < len(sent) else slice(None)
        counts = layout.pilot_mask[own].sum(axis=1)
        return Pilots(
            rows, layout.pilot_bins[own], received[own], sent[own], counts - 1, int(counts.sum())
        )

    @property
    def most_orders(self) -> int:
        """Of a polynomial through so many symbols."""
        return max(len(self.rows) // 3, min(len(self.rows) - 1, _TESTED_ORDERS))

    def compare(self, response: Complexes) -> "PilotResidual":
        """Compare with a `response` of shape (1, Nc) or (R, Nc)."""
        expected = self.sent * picked(response, self.bins)
        levels = power(expected).sum(axis=1) + np.float32(1e-20)
        gains = (self.received * expected.conj()).sum(axis=1) / levels
        residual = self.received - gains[:, None] * expected
        noise = energy(residual) / max(self.count - len(gains), 1)
        return PilotResidual(
            expected, levels, gains, residual, noise + NOISE_FLOOR * response.shape[1]
        )


@dataclass(frozen=True, eq=False)
class PilotResidual:
    """The pilots as each symbol's own complex gain times what was expected, and a residual."""

    expected: Complexes
    levels: Reals  # (R,) the energy expected
    gains: Complexes  # (R,)
    residual: Complexes
    noise: float  # on a subcarrier, with the ICI


def gain_track(
    layout: FrameFormat, pilots: Pilots, seen: PilotResidual, white: float | None
) -> Reals | None:
    """Return each data symbol's gain (S,), or None if all pass for 1.

    `white` is the noise without the ICI, where the channel's level is that of known samples.
    """
    gains, level = np.abs(seen.gains).astype(float), float(seen.levels.sum())
    least = seen.noise * len(gains) / (2 * level)
    mean, moved = float(gains @ seen.levels) / level, False
    if len(gains) > 3:
        modes, shapes = scipy.fft.dct(gains, norm="ortho"), _walk_shapes(len(gains))
        sums = shapes[0] @ modes[1:] ** 2
        scatters = np.maximum(sums / (len(gains) - 1), least)
        costs = sums / scatters + (len(gains) - 1) * np.log(scatters) + shapes[1]
        best = int(np.argmin(costs))
        if moved := costs[0] - costs[best] > 2 * SIGNIFICANT:
            modes[1:] *= 1 - shapes[0][best]
            gains = scipy.fft.idct(modes, norm="ortho")
    # Phase noise moves a share of each pilot's power to its neighbours; the gain has not fallen.
    spread = (
        0.0
        if white is None
        else max(seen.noise - white, 0) * pilots.count / (level * mean**2 + 1e-30)
    )
    shrunk = (1 + spread) ** -0.5
    if not moved:
        doubt = 5 * np.sqrt(
            seen.noise * (0.5 / level + 0.5 * pilots.count / level / len(layout.used_bins))
        )
        if white is None or abs(mean / shrunk - 1) < doubt + spread / 2 + 0.005:
            return None
        gains = np.full(len(gains), mean)
    times = layout.body_starts[layout.data_rows]
    return np.interp(times, times[pilots.rows], np.maximum(gains / shrunk, 0.02)).astype(np.float32)


@lru_cache(maxsize=8)
def _walk_shapes(count: int) -> tuple[Reals, Reals]:
    """Return each trial's share of noise in the cosine modes, and their log determinant."""
    shapes = (
        1 + _WALK_TRIALS[:, None] / (2 * np.sin(np.pi * np.arange(1, count) / (2 * count))) ** 2
    )
    return 1 / shapes, np.log(shapes).sum(axis=1)


def taps_move(layout: FrameFormat, model: TapModel, pilots: Pilots, seen: PilotResidual) -> bool:
    """Say whether any tap's slow changes stand out of the noise."""
    orders = min(_TESTED_ORDERS, len(pilots.rows) - 1)
    if not orders or pilots.count < 2 * len(pilots.rows):
        return False
    trends, places = _trends(layout, model, orders)
    spectra = seen.residual.conj() * pilots.sent
    if places.flat is not None:
        products, spectra = spectra, np.zeros((len(spectra), len(places.basis)), np.complex64)
        spectra.ravel()[places.flat] = products.ravel()
    found = power((trends * seen.gains) @ spectra @ places.basis)
    energies = trends**2 @ (power(seen.gains) * power(pilots.sent).sum(axis=1))
    # The changes count as noise too, but least in the symbols that are most like the mean.
    quietest = min(energy(seen.residual[rows]) / freedom for rows, freedom in places.quarters)
    noise = min(seen.noise, 1.5 * quietest + NOISE_FLOOR * layout.fft_size)
    ratios = found.max(axis=1) / (noise * energies + 1e-30)
    return bool(ratios.max() > SIGNIFICANT + math.log(found.size))


@dataclass(frozen=True, eq=False)
class _Places:
    """The P subcarriers that ever hold a pilot."""

    basis: Complexes  # (P, L)
    flat: Integers | None  # each pilot's place in a grid of only those, unless all rows are alike
    quarters: list[tuple[slice, float]]  # of the rows, with their pilots less one a row


@lru_cache(maxsize=8)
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
    return trends.T[1:].astype(np.float32), _Places(model.basis[used], flat, quarters)


def polynomials(layout: FrameFormat, times: Integers | Reals, orders: int) -> Reals:
    """Return the Legendre polynomials over the frame, of mean square 1; (times, orders + 1)."""
    scaled = 2 * (times + layout.fft_size / 2) / layout.frame_length - 1
    return np.polynomial.legendre.legvander(scaled, orders) * np.sqrt(2 * np.arange(orders + 1) + 1)
