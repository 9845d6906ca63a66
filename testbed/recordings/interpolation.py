"""Band-limited interpolation with a Kaiser-windowed sinc."""

import functools
import math

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.jit import kernel

_ZERO_CROSSINGS = 32
_KAISER_BETA = 8.0
_PHASES = 256  # Straight lines between this many rows err by less than -90 dB.


def half_length(step: float) -> int:
    """Return how many samples are used on each side, where outputs are `step` inputs apart."""
    return 8 * math.ceil(_ZERO_CROSSINGS * max(step, 1) / 8)


def interpolate_plainly(samples: Complexes, first: int, times: Reals, step: float) -> Complexes:
    """Return the signal at `times`, shape (count,), where `samples[0]` is at time `first`."""
    return _pulse(times[:, None] - first - np.arange(len(samples)), step) @ samples


def interpolate(samples: Complexes, first: int, times: Reals, step: float) -> Complexes:
    """Do the same from a table. `samples` must reach `half_length` beyond the times."""
    result = np.empty(len(times), np.complex64)
    offset = first + half_length(step) - 1
    _filter(samples.real.copy(), samples.imag.copy(), offset, times, _table(step), result)
    return result


def _pulse(lags: Reals, step: float) -> Reals:
    stretch = max(step, 1)
    inside = 1 - (lags / (stretch * _ZERO_CROSSINGS)) ** 2
    window = np.i0(_KAISER_BETA * np.sqrt(inside.clip(0))) / np.i0(_KAISER_BETA)
    return np.where(inside > 0, np.sinc(lags / stretch) * window / stretch, 0)


@functools.lru_cache(maxsize=4)
def _table(step: float) -> Reals:
    """Return the taps for each fraction of a sample from 0 to 1, shape (phases + 1, taps)."""
    half = half_length(step)
    fractions = np.linspace(0, 1, math.ceil(_PHASES / max(step, 1)) + 1)
    return _pulse(fractions[:, None] - np.arange(1 - half, half + 1), step).astype(np.float32)


@kernel
def _filter(
    real: Reals, imag: Reals, offset: int, times: Reals, table: Reals, result: Complexes
) -> None:
    phases, length = table.shape[0] - 1, table.shape[1]
    for n in range(len(times)):
        whole = int(times[n])
        position = (times[n] - whole) * phases
        row = min(int(position), phases - 1)
        weight = np.float32(position - row)
        below, above = table[row], table[row + 1]
        near_real, near_imag = real[whole - offset :], imag[whole - offset :]
        sum_real, sum_imag = np.float32(0), np.float32(0)
        for k in range(length):
            tap = below[k] + weight * (above[k] - below[k])
            sum_real += tap * near_real[k]
            sum_imag += tap * near_imag[k]
        result[n] = complex(sum_real, sum_imag)
