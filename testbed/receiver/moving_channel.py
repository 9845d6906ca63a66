"""The fit of the taps' changes c_ql within a frame, in the model that `channel_tracking` states.

With A_s the effect of the mean channel and of each tap on symbol s's pilots y_s, the fit needs only
A_s^H y_s, |y_s|^2 and the Gram matrix A_s^H A_s, which symbols with the same pilots share. These
are in double precision, as the misfit is a small difference of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.dsp.median import median
from testbed.estimators import ChannelEstimate
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.channel_tracking import SIGNIFICANT, Pilots, polynomials
from testbed.receiver.moving_step import Costs, step
from testbed.receiver.training_fit import NOISE_FLOOR
from testbed.waveform.format import FrameFormat

_MOST_ORDERS = 12
_PARTS, _MOST_STEPS = 8, 20
_LOST = 0.5  # Of a symbol's energy. Where more is unexplained, its common phase is in doubt.
_SETTLED_NOISE, _SETTLED_NATS = 0.005, 2.0  # In one step: its change, and the evidence gained.
_GAIN_SCATTER = 0.01
_MOST_TAPS = 48
_MOST_UNKNOWNS = 400


def moving_channel(
    layout: FrameFormat,
    model: TapModel,
    channel: ChannelEstimate,
    pilots: Pilots,
    still_noise: float,
    white: float,
) -> Complexes | None:
    """Return each data symbol's channel, (S, Nc), if it leaves clearly less than `still_noise`.

    `channel` is that of the known samples, or of the first pilots. Pilots far apart show a
    moving tap at its aliases too, and only its delay profile tells which it is. The noise is no
    less than `white`.
    """
    profile = np.convolve(power(channel.coefficients), [0.1, 0.8, 0.1], "same")
    strong = np.count_nonzero(profile > 1e-4 * profile.max())
    taps = np.argsort(-profile)[: min(max(strong, 3), _MOST_TAPS)]
    orders = min(_MOST_ORDERS, _MOST_UNKNOWNS // len(taps) - 1, pilots.most_orders)
    basis, mean = model.responses(taps), model.response(channel.coefficients)
    rows, times = _symbols(layout, model.anchor), _times(layout, model.anchor, orders)
    known_gram = model.gram[np.ix_(taps, taps)] * layout.fft_size
    fit = _Fit(rows, times.trends, pilots, np.column_stack([mean, basis]), known_gram)
    by_order, by_tap = _first_variances(orders), profile[taps] ** 0.7 * profile.max() ** 0.3
    floor, fitted, parts, settling = NOISE_FLOOR * layout.fft_size, 0.0, 1, False
    for _ in range(_MOST_STEPS):  # Gauss-Newton steps in c, and MacKay's in its variances.
        near, modes, inverse = times.growing[parts - 1]
        if parts == _PARTS:
            modes, inverse = np.diag(by_order**0.5), np.diag(by_order**-0.5)
        misfits = fit.misfits[:near] / np.maximum(rows.freedom[:near], 1)
        noise = median(misfits) / max(1 - fitted / max(rows.freedom[:near].sum(), 1), 0.3)
        before, noise = fit.noise + floor, max(noise, white) + floor
        weights = 1 / np.maximum(misfits / 4, noise)  # A burst counts for less.
        surprise, resolved = fit.improve(weights, 1 / noise, modes, inverse, by_tap**0.5)
        of_taps = resolved.sum(axis=0)
        fitted, shares = float(of_taps.sum()), (surprise.sum(axis=0) + 0.1) / (of_taps + 0.1)
        shares *= (fitted + 0.1) / (surprise.sum() + 0.1)
        by_tap = by_tap * shares
        if parts < _PARTS:
            # A channel that has moved far is found by following it from the anchor.
            followed = fit.rows_followed(near, noise * rows.freedom) * _PARTS // len(rows.order)
            parts = min(max(followed, parts + 1), 2 * parts, _PARTS)
            continue
        by_order = by_order * (surprise.sum(axis=1) + 0.1) / (resolved.sum(axis=1) + 0.1)
        if (
            settling
            and abs((fit.noise + floor) / before - 1) < _SETTLED_NOISE
            and of_taps @ (shares - 1 - np.log(shares)) < _SETTLED_NATS
        ):
            break
        settling = True
    # Akaike's criterion: the fit must explain twice what it would of noise alone.
    freedom = pilots.count - len(rows.order) - fitted
    if not (still_noise / (fit.noise + floor) - 1) * freedom > 2 * fitted + SIGNIFICANT:
        return None
    return mean + _real_times(times.every, fit.c).astype(np.complex64) @ basis.T


def _first_variances(orders: int) -> Reals:
    return 0.1 * 0.5 ** np.arange(orders + 1)


@dataclass(frozen=True, eq=False)
class _Symbols:
    """The R symbols with pilots, nearest to the anchor first, and their P patterns of pilots."""

    order: Integers  # (R,) their places among the symbols with pilots
    freedom: Integers  # (R,) the pilots less one
    sizes: Reals  # (R, K) of the pilots
    pattern_of: Integers  # (R,)
    patterns: Sequence[tuple[Integers, Integers, Reals]]  # each one's rows, and its bins and sizes


@lru_cache(maxsize=8)
def _symbols(layout: FrameFormat, anchor: float) -> _Symbols:
    order = np.abs(layout.body_starts[layout.data_rows[layout.pilot_rows]] - anchor).argsort()
    rows = layout.pilot_rows[order]
    bins, sizes = layout.pilot_bins[rows], np.abs(layout.pilots[rows]).astype(np.float32)
    _, firsts, pattern_of = np.unique(
        np.hstack([bins, sizes]), axis=0, return_index=True, return_inverse=True
    )
    pattern_of = pattern_of.ravel()
    patterns = [(np.flatnonzero(pattern_of == p), bins[r], sizes[r]) for p, r in enumerate(firsts)]
    freedom = layout.pilot_mask[rows].sum(axis=1) - 1
    return _Symbols(order, freedom, sizes, pattern_of, patterns)


@dataclass(frozen=True, eq=False)
class _Times:
    """The Q polynomials."""

    every: Reals  # (S, Q) at each data symbol
    trends: Reals  # (1 + R, Q) at the known blocks, and then at the `_Symbols`
    growing: list[tuple[int, Reals, Reals]]  # as parts are added: rows, modes, their inverse


@lru_cache(maxsize=16)
def _times(layout: FrameFormat, anchor: float, orders: int) -> _Times:
    """Over the nearest rows alone, few of the prior's Karhunen-Loeve modes are of any size."""
    rows, root = _symbols(layout, anchor), np.sqrt(_first_variances(orders))
    every = polynomials(layout, layout.body_starts[layout.data_rows], orders)
    at = polynomials(layout, np.array([anchor - layout.fft_size / 2]), orders)
    trends, growing = np.vstack([at, every[layout.pilot_rows[rows.order]]]), []
    for parts in range(1, _PARTS + 1):
        near = min(max(-(-len(rows.order) * parts // _PARTS), 4), len(rows.order))
        scaled = trends[: 1 + near] * root
        vectors = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
        growing.append((near, root[:, None] * vectors, vectors.T / root))
    return _Times(every, trends, growing)


class _Fit:
    """The changes `c` (Q, L) so far, and how each symbol's pilots compare with them."""

    def __init__(
        self, rows: _Symbols, trends: Reals, pilots: Pilots, basis: Complexes, known_gram: Complexes
    ) -> None:
        """`basis` (Nc, 1 + L) is the mean channel and then each tap's response."""
        sent = pilots.sent[rows.order]
        # As if only the pilots' sizes had been sent, without their phases and timing ramps.
        undone = sent.conj() * (rows.sizes / (power(sent) + 1e-30))
        received = (pilots.received[rows.order] * undone).astype(complex)
        self._trends, self._energies = trends, power(received).sum(axis=1)
        self._matched = np.empty((len(sent), basis.shape[1]), complex)
        grams = np.empty((len(rows.patterns), *2 * basis.shape[1:]), complex)
        for gram, (own, bins, sizes) in zip(grams, rows.patterns, strict=True):
            columns = basis[bins].astype(complex) * sizes[:, None]
            gram[:], self._matched[own] = columns.conj().T @ columns, received[own] @ columns.conj()
        self._row_grams, self._taps = grams[rows.pattern_of], np.ones_like(self._matched)
        self._grams = np.ascontiguousarray(np.dstack([known_gram, *grams[:, 1:, 1:]]))
        self._gram_of = np.append(0, 1 + rows.pattern_of)
        self._freedom = max(int(rows.freedom.sum()), 1)
        self._compare(np.zeros((trends.shape[1], len(known_gram)), complex))

    def _compare(self, c: Complexes) -> None:
        changes = _real_times(self._trends, c)
        self.c, self._at_anchor, self._taps[:, 1:] = c, changes[0], changes[1:]
        along, conjugates = (self._row_grams @ self._taps[..., None])[..., 0], self._taps.conj()
        self._levels = np.einsum("rl,rl->r", conjugates, along).real + 1e-20
        self._gains = np.einsum("rl,rl->r", conjugates, self._matched) / self._levels
        self._along, self._sizes = along[:, 1:], np.abs(self._gains)
        self.misfits = np.maximum(self._energies - self._levels * self._sizes**2, 0)
        self.noise = float(self.misfits.sum()) / self._freedom

    def rows_followed(self, fitted: int, noises: Reals) -> int:
        """Return the first row beyond those `fitted` that the changes so far fail to predict."""
        lost = (self.misfits - noises > _LOST * self._energies)[fitted:]
        return fitted + int(lost.argmax() if lost.any() else len(lost))

    def improve(
        self, weights: Reals, known_weight: float, modes: Reals, inverse: Reals, spreads: Reals
    ) -> tuple[Reals, Reals]:
        """Take a Gauss-Newton step on the known blocks and the nearest rows, which have `weights`.

        The unknowns are z, with c = `modes` z `spreads` and a prior variance of 1. Return each
        one's power, and the share of it that is resolved, both (Q, L).
        """
        near = len(weights)
        along, pulls = np.zeros((2, 1 + near, len(spreads)), complex)
        all_weights, shares = np.zeros((2, 1 + near))
        all_weights[0], all_weights[1:], along[1:] = known_weight, weights, self._along[:near]
        # Each symbol's own gain is eliminated. Were its size free too, H could shrink to nothing.
        sizes = self._sizes[:near]
        excess = sizes - 1
        slack = 1 / (weights * max(excess @ excess / near, _GAIN_SCATTER**2) + 1e-30)
        shares[1:] = 1 / (self._levels[:near] + slack)
        turns = self._gains[:near].conj() / (sizes + 1e-30)
        pulls[0] = self._grams[..., 0] @ -self._at_anchor
        pulls[1:] = self._matched[:near, 1:] * turns[:, None]
        pulls[1:] += along[1:] * (excess * slack * shares[1:] - sizes)[:, None]
        shapes, gram_of = self._trends[: 1 + near] @ modes, self._gram_of[: 1 + near]
        costs = Costs(shapes, all_weights, self._grams, gram_of, along, shares, pulls)
        z, resolved = step(costs, spreads, _real_times(inverse, self.c) / spreads)
        self._compare(_real_times(modes, z) * spreads)
        return power(z), resolved


def _real_times(matrix: Reals, values: Complexes) -> Complexes:
    return (matrix @ values.view(float)).view(complex)
