"""What the cell-specific reference signals (CRS) show, given a guess at a cell.

With h = received / sent, the products h1 h2* of CRS at a given lag in time or frequency have one
phase if the cell is there, and random phases if it is not.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.waveform.standards.lte.signals import (
    CRS_SYMBOLS,
    crs,
    prefixes,
)

# Times are in samples at the search's rate, at which the FFT size is 128.
RATE_HZ = 1.92e6
FRAME, HALF, SLOT = 19200, 9600, 960
BODIES = np.cumsum(prefixes(128) + 128) - 128  # Where each symbol's CP ends.
_EARLY = 3  # How far into the CP an FFT's window begins.

# Lags in CRS symbols and CRS subcarriers. Two long echoes can cancel any one of them.
_LAGS = ((0, 1), (0, 2), (0, 3), (2, -1), (2, 0), (2, 1))
ALWAYS = (np.arange(40) % 20 <= 4)[:, None]  # The CRS symbols that TDD and MBSFN never take.


@dataclass(frozen=True)
class Sync:
    """A guess at a cell in an excerpt. Its time t is the excerpt's `start` + t (1 + `sfo`)."""

    cell_id: int
    duplex: str
    extended_prefix: bool
    mirrored: bool
    cfo_hz: float
    start: float
    sfo: float
    score: float  # The SSS's significance; once the cell is confirmed, the power of its CRS.


def spectra_at(
    samples: Complexes,
    times: Reals,
    cfo_hz: float,
    bins: Integers,
    fft_size: int = 128,
) -> Complexes:
    """Return `bins` of the symbols whose CPs end at `times`; zeros for those not in `samples`."""
    from scipy import fft

    scale = fft_size // 128
    firsts = np.rint((times[..., None] - _EARLY) * scale).astype(int)
    inside = (firsts >= 0) & (firsts + fft_size <= len(samples))
    windows = np.lib.stride_tricks.sliding_window_view(samples, fft_size)[(firsts * inside)[..., 0]]
    step_rad = -2 * np.pi * cfo_hz / (scale * RATE_HZ)
    windows = windows * phasor(step_rad * np.arange(fft_size))
    bins = np.broadcast_to(bins, (*times.shape, bins.shape[-1]))
    phase_rad = (
        step_rad * firsts + 2 * np.pi * bins * (scale * times[..., None] - firsts) / fft_size
    )
    return np.take_along_axis(fft.fft(windows), bins, -1) * phasor(phase_rad) * inside


def crs_channel(
    samples: Complexes, sync: Sync, blocks: int = 6, fft_size: int = 128, port: int = 0
) -> Complexes:
    """Return h at each CRS, shape (frames, 40, 2 x blocks)."""
    frames = np.arange(math.ceil((len(samples) * 128 / fft_size - sync.start) / FRAME))
    times = sync.start + (frames[:, None] * FRAME + BODIES[CRS_SYMBOLS]) * (1 + sync.sfo)
    bins, values = crs(sync.cell_id, blocks, port)
    upright = samples.conj() if sync.mirrored else samples
    return spectra_at(upright, times, sync.cfo_hz, bins, fft_size) * values.conj()


def crs_evidence(samples: Complexes, sync: Sync) -> float:
    """Return the significance of the CRS: of all, or of those that every cell sends."""
    h = limited(crs_channel(samples, sync))
    return max(sum(significance(lagged(part, *lag)) for lag in _LAGS) for part in (h, h * ALWAYS))


def central(h: Any, blocks: int) -> Any:
    return h[..., h.shape[-1] // 2 - blocks :][..., : 2 * blocks]


def limited(values: Complexes) -> Complexes:
    """Clip each symbol's spurs, and give it unit power, so that no interferer prevails."""
    sizes = np.abs(values)
    values = ratio(values, np.maximum(sizes, 2 * np.median(sizes, axis=-1, keepdims=True)))
    return ratio(values, np.sqrt(power(values).mean(axis=-1, keepdims=True)))


def lagged(h: Complexes, symbols: int, subcarriers: int) -> Complexes:
    """Return h times the conjugate of the h that is this lag before it in the frame, or zero."""
    padded = np.pad(h, ((0, 0), (symbols, 0), (3, 3)))
    return h * padded[:, :40, 3 - subcarriers :][..., : h.shape[-1]].conj()


def crs_power(h: Complexes) -> float:
    """Return the power of a CRS, free of noise and other cells."""
    products = lagged(h * ALWAYS, 2, 0)
    return float(ratio(abs(products.sum()), np.count_nonzero(products)))


def crs_products(h: Complexes) -> Complexes:
    """Combine the lags within a symbol: positive on average with CRS; of unit variance without."""
    h = limited(h)
    products = np.array([lagged(h, *lag) for lag in _LAGS if lag[0] == 0])
    means = products.mean(axis=(1, 2, 3))
    return np.tensordot(ratio(means.conj(), np.linalg.norm(means)), products, 1)


def significance(terms: Complexes) -> float:
    """Return |sum|^2 / sum of |.|^2, which is exponential with mean 1 if the phases are random.

    Frames (the first axis) repeat, interference and all, so they count as one.
    """
    return float(ratio(abs(terms.sum()) ** 2, power(terms.sum(axis=0)).sum()))


def ratio(top: Any, bottom: Any) -> Any:
    return top / np.where(bottom > 0, bottom, np.inf)
