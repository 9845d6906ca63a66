"""How far to believe each measurement. Real signals hold spurs, splatter, bursts and echoes,
so every weight is set by the scatter that was seen, and none exceeds that of white noise."""

import math
from functools import lru_cache

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.dsp.jit import kernel
from testbed.dsp.median import median

_TINY = 1e-30


@kernel
def pilot_weights(misfits: Reals, bins: Integers, present: Reals, fft_size: int) -> Reals:
    """As `plain.pilot_weights`."""
    symbols, pilots = bins.shape
    by_symbol, in_symbol = np.zeros(symbols), np.zeros(symbols)
    by_subcarrier, on_subcarrier = np.zeros(fft_size), np.zeros(fft_size)
    for s in range(symbols):
        for k in range(pilots):
            by_symbol[s] += misfits[s, k] * present[s, k]
            in_symbol[s] += present[s, k]
    _weigh_excess(by_symbol, in_symbol)
    for s in range(symbols):
        for k in range(pilots):
            by_subcarrier[bins[s, k]] += misfits[s, k] * by_symbol[s] * present[s, k]
            on_subcarrier[bins[s, k]] += present[s, k]
    _weigh_excess(by_subcarrier, on_subcarrier)
    weights = np.empty(bins.shape, np.float32)
    for s in range(symbols):
        for k in range(pilots):
            weights[s, k] = by_symbol[s] * by_subcarrier[bins[s, k]] * present[s, k]
    return weights


def training_weights(misfits: Reals, noise_power: float) -> Reals:
    """Return weights (T, U) that discount a training symbol which fits worse than the pilots."""
    weights, usual = np.empty(misfits.shape, np.float32), 1.5 * noise_power * misfits.shape[1]
    for row, misfit in enumerate(misfits.sum(axis=1).tolist()):
        weights[row] = usual / max(misfit, usual)
    return weights


@kernel
def _weigh_excess(sums: Reals, counts: Reals) -> None:
    """Replace `sums` by the `plain.outlier_weights` of their means, where `counts` has any."""
    means, used = np.zeros(len(sums)), 0
    for i in range(len(sums)):
        if counts[i]:
            sums[i] = means[used] = sums[i] / counts[i]
            used += 1
    usual = median(means[:used]) + _TINY
    for i in range(len(sums)):
        if counts[i]:
            limit = usual * (1 + 1.5 / math.sqrt(counts[i])) ** 3
            sums[i] = usual / (sums[i] + _TINY) if sums[i] > limit else 1.0


def useful_empty_bins(empty_bins: Integers, fft_size: int, reach: int) -> Integers:
    """Return the empty subcarriers within `reach` of a used one, counted from 0, without DC."""
    return _useful_empty_bins(np.asarray(empty_bins, np.int64).tobytes(), fft_size, reach)


@lru_cache(maxsize=8)
def _useful_empty_bins(key: bytes, fft_size: int, reach: int) -> Integers:
    empty_bins = np.frombuffer(key, np.int64)
    used = np.ones(fft_size, bool)
    used[empty_bins] = False
    # Leakage of the LO sits at DC, and receivers cut a notch for it.
    empty = empty_bins[empty_bins != 0] % fft_size
    return empty[used.take(empty[:, None] + np.arange(-reach, reach + 1), mode="wrap").any(axis=1)]


def empty_weights(before: Reals, after: Reals, noise_power: float) -> Reals:
    """Weigh empty subcarriers by their mean powers (E,) before and after the pilots' correction.

    Where the correction added power, the subcarrier lacks the leakage that the phase noise should
    have put there: a filter has taken it out, and the subcarrier would deny the phase noise.
    """
    return np.where(after < before, noise_power / np.maximum(after, noise_power), 0.0)
