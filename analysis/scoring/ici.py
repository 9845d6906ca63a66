"""How much of a frame's error is inter-carrier interference (ICI) from phase noise.

Once the common phase error (CPE) is out, the error on a subcarrier k whose value is known is

    E_k = sum_m c_m R_(k-m) + noise,  m != 0,

with R the received signal. Phase noise is in quadrature with the signal, so c_m = -conj(c_-m).
Noise and interference show no such symmetry: they go equally to the taps' phase part,
(c_m - conj(c_-m)) / 2, and to their amplitude part. The excess of the first over the second is the
ICI, free of the fit's own noise.

Each tap is fitted by itself, by correlation. That lets a share 1 / U of all the ICI into every
tap, where U subcarriers are used, which is allowed for. The symmetry holds for small
phases only, so it is applied to what `smoother` has left: the ICI is that, and what it removed.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft
from scipy import special

from analysis.scoring.frame_errors import expected_symbols
from testbed.arrays import Complexes, Flags, Integers, Reals, evenly_spaced, phasor, power
from testbed.estimators import Estimate, estimate
from testbed.receiver import Symbols
from testbed.waveform import FrameFormat, Payload
from testbed.waveform.grid import grid_rows

_MOST_SYMBOLS = 64  # Of a frame.


@dataclass(frozen=True, eq=False)
class IciTaps:
    """The fit to R symbols. Taps are in FFT order, and zero beyond the offsets that were fitted."""

    fitted: Flags  # (Nc,)
    taps: Complexes  # (R, Nc) c_m
    sources: Reals  # (R, Nc) the energy from which each tap draws onto the known subcarriers
    known: Integers  # (R,) how many those are
    errors: Reals  # (R,) their error's energy, without what the symbol's own gain explains
    scored_errors: Reals  # (R,) the scored subcarriers' energy of error
    other_errors: Reals  # (R,) how much of that a perfect CPE and channel would remove

    def ici(self, layout: FrameFormat) -> Reals:
        """Return each symbol's ICI energy on its known subcarriers, shape (R,)."""
        excess = -(self.taps * self.taps[:, -layout.bins]).real
        return (excess * self.sources).sum(axis=1) / (1 + self.fitted.sum() / len(layout.used_bins))

    def floor(self, layout: FrameFormat) -> Reals:
        """Return each symbol's error with no phase noise and a perfect channel, shape (R,)."""
        return self.scored_errors - self.other_errors - self.ici(layout)


@lru_cache(maxsize=8)
def overlap(layout: FrameFormat) -> Reals:
    """Return the share of the used subcarriers that have another so far away, shape (Nc,)."""
    used = np.isin(layout.bins, layout.used_bins).astype(float)
    return np.fft.ifft(power(np.fft.fft(used))).real / len(layout.used_bins)


def fit_taps(
    symbols: Symbols, data: Complexes, found: Estimate, on_pilots: bool = False
) -> IciTaps:
    """Fit the ICI that an estimate leaves, given the scored `data` (S, D), zero elsewhere.

    The fit is to those alone unless `on_pilots`, as an estimator has left the pilots less.
    """
    layout, size = symbols.layout, symbols.layout.fft_size
    rows = np.array(evenly_spaced(np.flatnonzero(data.any(axis=1)).tolist(), _MOST_SYMBOLS))
    sent = grid_rows(layout, rows, data)
    known, scored = sent != 0, (sent != 0) & (grid_rows(layout, rows) == 0)
    response = symbols.response_after(found)
    response = response if response.ndim == 1 else response[rows]
    model = sent * response * phasor(-2 * np.pi / size * np.outer(symbols.late[rows], layout.bins))
    spectra = scipy.fft.fft(symbols.observation.samples[rows] * found.correction[rows])

    errors, levels = (spectra - model) * scored, (power(model) * scored).sum(axis=1) + 1e-30
    scored_errors, count = power(errors).sum(axis=1), scored.sum(axis=1)
    products, powers = errors * model.conj(), power(model) * scored
    turn = products.imag.sum(axis=1) / levels
    cpe_errors = turn**2 * levels - (scored_errors - turn**2 * levels) / (2 * count - 1)
    # The channel's error is what a subcarrier's error shares with that in the other symbols.
    products -= 1j * turn[:, None] * powers
    elsewhere = (products.sum(0) - products) / (powers.sum(0) - powers + 1e-3 * powers.mean())
    channel_errors = (products * elsewhere.conj()).real.sum(axis=1)

    gains = (spectra * model.conj()).sum(axis=1) / (power(model).sum(axis=1) + 1e-30)
    model *= gains[:, None]
    others, known = ~known & (response != 0), known if on_pilots else scored
    errors = (spectra - model) * known
    energies = power(errors).sum(axis=1)
    # Where the data are not known, what was received stands in for them, less its noise.
    signal = np.where(others, spectra, model)
    levels = power(signal) - others * (energies / known.sum(axis=1))[:, None]
    sources = _correlation(known.astype(np.float32), levels.astype(np.float32)).real
    # A second antenna may send the same pilots, and of that the symbol's gain has taken its share.
    sources -= (
        power(_correlation(model * known, signal)) / (sources[:, :1] + 1e-30) * (layout.bins != 0)
    )
    least = 0.02 * sources[:, :1] + 1e-30
    # A few known subcarriers say next to nothing of so many taps as lie further out.
    fitted = (overlap(layout) > 0.25) & (np.abs(layout.bins) <= 2 * np.median(known.sum(axis=1)))
    fitted[0] = False
    taps = _correlation(errors, signal) / np.maximum(sources, least) * fitted
    unit = symbols.scale**-2
    return IciTaps(
        fitted,
        taps,
        np.maximum(sources, least) * unit,
        known.sum(axis=1),
        energies * unit,
        scored_errors * unit,
        (cpe_errors + channel_errors) * unit,
    )


def _correlation(first: Any, second: Any) -> Complexes:
    """Return the sum over k of first[k] conj(second[k - m]), for each row and each m."""
    return scipy.fft.ifft(scipy.fft.fft(first) * scipy.fft.fft(second).conj())


def moments(symbols: Symbols, payload: Payload) -> Reals:
    """Return the sums over symbols of the products of five values; shape (5, 5). Frames' sums add.

    They are 1, the error that `cpe` leaves, and three parts of that: the ICI that `smoother`
    removes, the ICI that it leaves, and the errors of the CPE and the channel.
    """
    layout, smoothed = symbols.layout, estimate("smoother", symbols.observation)
    data = expected_symbols(symbols.equalise(smoothed).symbols, layout, payload)
    before = fit_taps(symbols, data, estimate("cpe", symbols.observation))
    after, whole = fit_taps(symbols, data, smoothed), before.scored_errors
    removed = whole - before.other_errors - after.scored_errors + after.other_errors
    values = np.array(
        [np.ones(len(whole)), whole, removed, after.ici(layout), before.other_errors], float
    )
    return values @ values.T


def summary(sums: Reals) -> dict[str, Any] | None:
    """Return the ICI's share of the error and the most that removing it gains, with intervals.

    The gain includes that of a perfect CPE and channel. It is None where nothing else may be left.
    """
    count, total = sums[0, 0], sums[0, 1]
    if count < 2 or not total > 0:
        return None
    shares = []
    # Amplitude distortion reads as ICI of less than none, which takes nothing from the gain.
    for parts in np.array([[0, 0, 1, 1, 0], [0, 0, 1, sums[0, 3] > 0, 1]]):
        share = sums[0] @ parts / total
        rest = parts - share * np.eye(len(parts))[1]
        error = math.sqrt(max(rest @ sums @ rest, 0) * count / (count - 1)) / total
        margin = error * float(special.stdtrit(count - 1, 0.975))
        shares.append(np.clip([share, share - margin, share + margin], 0, 1).tolist())
    gains = [-10 * math.log10(1 - share) + 0.0 if share < 1 else None for share in shares[1]]
    return {
        "share": shares[0][0],
        "share_interval": shares[0][1:],
        "most_gain_db": gains[0],
        "most_gain_db_interval": gains[1:],
    }


def in_words(ici: dict[str, Any]) -> str:
    """Return a sentence on what `summary` returned."""
    low, high = ici["share_interval"]
    if high - low > 0.7:
        return "Too few subcarriers are known to tell how much of the error is phase-noise ICI."
    gain_db, most = ici["most_gain_db"], ici["most_gain_db_interval"][1]
    gain = (
        "Too little else is seen to tell how much an estimator could gain"
        if most is None
        else "Removing it, and the errors of the common phase and the channel, would gain about "
        f"{gain_db:.1f} dB: the most that any estimator could"
    )
    return (
        f"Phase-noise ICI is {ici['share']:.0%} ({100 * low:.0f} to {high:.0%}) of the error that "
        f"cpe leaves. {gain}."
    )
