"""Whether a frame starts at a symbol, and at which whole CFO, from pilots alone.

With Y the received pilots and X those sent, a group of n neighbouring pilots has the correlation

    rho = |sum Y conj(X) exp(j 2 pi k d / Nc)| / (|Y| |X|)

at a delay d. On any other signal -(n - 1) ln(1 - rho^2) is exponential with mean 1, whatever its
level, and the evidence is the sum of that over all groups. A group spans few enough subcarriers
for a coarse grid of delays to serve, and needs no common phase with any other.
"""

import math

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.dsp import simd
from testbed.dsp.jit import kernel
from testbed.waveform.format import FrameFormat

_MOST_PILOTS = 2048  # That are tried at every place and CFO.
_MOST_DELAYS = 32
_LEAST_UNLIKE = np.float32(1e-2)  # No channel is so flat that a closer match would mean more.


def first_pilot_rows(layout: FrameFormat) -> Integers:
    """Return the data symbols whose pilots find a frame and give its first channel."""
    return layout.pilot_rows[: max(17, 4096 // layout.fft_size)]


class PilotGroups:
    """The first symbols' pilots, ready to be tried at each of successive whole CFO `shifts`.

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
        self._counts = np.count_nonzero(pilots, axis=1)
        self._freedom, self._shifts, self._bins = self._counts - 1, shifts, bins
        low, high = bins.min(initial=0), bins.max(initial=0)
        self._band = shifts[0] + np.arange(low, high + simd.whole(len(shifts)))
        self._firsts = bins - low
        self._filters = pilots.conj()[..., None] * phasor(
            2 * np.pi / size * bins[..., None] * delays
        )
        # Groups of equal size share a logarithm, as many as single precision can multiply.
        ranks = np.array([np.sum(self._counts[:g] == n) for g, n in enumerate(self._counts)], int)
        keys, self._batch_of = np.unique(
            self._freedom * self.count + ranks // 16, return_inverse=True
        )
        self._batch_freedom = (keys // max(self.count, 1)).astype(np.float32)

    def match(self, spectra: Complexes) -> tuple[Reals, Reals]:
        """Return rho^2 for the `rows`' spectra, shape (groups, coarse delays, shifts).

        Return also the evidence at each shift and each delay from 0 to the CP's length.
        """
        shape = self._filters.shape[2], len(self._shifts)
        likeness = np.empty((self.count, *shape), np.float32)
        unlike = np.ones((len(self._batch_freedom), *shape), np.float32)
        band = spectra.take(self._band, axis=1, mode="wrap")
        places = self._row_of, self._firsts, self._counts, self._batch_of
        _match(band.real.copy(), band.imag.copy(), *places, self._filters, likeness, unlike)
        logarithms = np.log(unlike).reshape(len(unlike), shape[0] * shape[1])
        return likeness, -(self._batch_freedom @ logarithms).reshape(shape)[self._nearest].T

    def plain_match(self, spectra: Complexes) -> tuple[Reals, Reals]:
        bins = (self._bins[..., None] + self._shifts) % spectra.shape[1]
        seen = spectra[self._row_of[:, None, None], bins] * (self._filters[..., :1] != 0)
        likeness = power(self._filters.swapaxes(1, 2) @ seen) / power(seen).sum(1, keepdims=True)
        surprise = -np.log(np.maximum(1 - likeness, _LEAST_UNLIKE))
        return likeness, np.tensordot(self._freedom, surprise, 1)[self._nearest].T

    def matches_throughout(self, likeness: Reals, shift: int, delay: int) -> bool:
        """Say whether the pilots match on the whole nearly as well as in the better symbols.

        Those that repeat from symbol to symbol match at a wrong start too, and the others do not.
        """
        if not self.count:
            return True
        own = likeness[:, self._nearest[delay], shift] * (self._freedom + 1) - 1
        matched, whole = (np.bincount(self._row_of, each) for each in (own, self._freedom))
        shares = matched[whole > 0] / whole[whole > 0]
        doubt = 1 / math.sqrt(whole[whole > 0].min())
        quartile = np.interp(0.75 * (len(shares) - 1), np.arange(len(shares)), np.sort(shares))
        return bool(matched.sum() / whole.sum() > 0.7 * quartile - 0.2 * doubt)


@kernel
def _match(
    real: Reals,
    imag: Reals,
    row_of: Integers,
    firsts: Integers,
    counts: Integers,
    batch_of: Integers,
    filters: Complexes,
    likeness: Reals,
    unlike: Reals,
) -> None:
    """Fill in rho^2, and multiply each batch's `unlike` by 1 - rho^2. Shifts share a vector."""
    _, delays, shifts = likeness.shape
    sums = np.empty((delays + 1, shifts + simd.WIDTH), np.float32)  # The last row is |Y|^2.
    for g in range(len(likeness)):
        row = row_of[g]
        for shift in range(0, shifts, simd.WIDTH):
            level = simd.spread(1e-30)
            for k in range(counts[g]):
                at = row, firsts[g, k] + shift
                i, q = simd.load(real, at), simd.load(imag, at)
                level += i * i + q * q
            simd.store(sums, (delays, shift), level)
            for d in range(0, delays, 2):  # Two at a time keep the multipliers busy.
                e = min(d + 1, delays - 1)
                di = dq = ei = eq = simd.spread(0)
                for k in range(counts[g]):
                    at = row, firsts[g, k] + shift
                    i, q = simd.load(real, at), simd.load(imag, at)
                    a, b = simd.spread(filters[g, k, d].real), simd.spread(filters[g, k, d].imag)
                    di, dq = di + i * a - q * b, dq + i * b + q * a
                    a, b = simd.spread(filters[g, k, e].real), simd.spread(filters[g, k, e].imag)
                    ei, eq = ei + i * a - q * b, eq + i * b + q * a
                simd.store(sums, (d, shift), di * di + dq * dq)
                simd.store(sums, (e, shift), ei * ei + eq * eq)
        for d in range(delays):
            for shift in range(shifts):
                likeness[g, d, shift] = sums[d, shift] / sums[delays, shift]
        own, product = likeness[g].ravel(), unlike[batch_of[g]].ravel()
        for n in range(len(own)):
            product[n] *= max(np.float32(1) - own[n], _LEAST_UNLIKE)


def _groups(
    bins: Integers, pilots: Complexes, span: int, most: int
) -> list[tuple[Integers, Complexes]]:
    """Cut one symbol's pilots into groups of two to `most`, about `span` subcarriers wide."""
    order = np.argsort(bins)[pilots[np.argsort(bins)] != 0]
    count = max(math.ceil((np.ptp(bins[order]) + 1) / span), math.ceil(len(order) / most))
    parts = np.array_split(order, max(min(count, len(order) // 2), 1))
    return [(bins[part], pilots[part]) for part in parts if len(part) > 1]
