"""Reading a twice-oversampled loop between its samples, to better than -80 dB."""

from functools import cache

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.jit import kernel

_TAPS = 14
_PHASES = 8192
_KAISER_BETA = 10.5


def interpolate(loop: Complexes, first: float, step: float, count: int) -> Complexes:
    """Return `loop` at the positions first + n step. It must fill at most half its band."""
    wrapped = np.pad(loop, (_TAPS // 2 - 1, _TAPS // 2 + 1), mode="wrap").view(np.float32)
    result = np.empty(count, np.complex64)
    _interpolate(wrapped, loop.size, _table(), float(first % loop.size), float(step), result)
    return result


def interpolate_plainly(loop: Complexes, first: float, step: float, count: int) -> Complexes:
    """The same as `interpolate`, written as its equation."""
    positions = first + step * np.arange(count)[:, None]
    neighbours = np.floor(positions).astype(int) + np.arange(1 - _TAPS // 2, _TAPS // 2 + 1)
    return np.sum(loop[neighbours % loop.size] * _pulse(positions - neighbours), axis=1)


def _pulse(distances: Reals) -> Reals:
    window = np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (2 * distances / _TAPS) ** 2, 0)))
    return np.sinc(distances) * window / np.i0(_KAISER_BETA)


@cache
def _table() -> Reals:
    """The pulse's taps for each fraction of a sample, shape (phases + 1, taps)."""
    fractions = np.arange(_PHASES + 1)[:, None] / _PHASES
    return _pulse(fractions - np.arange(1 - _TAPS // 2, _TAPS // 2 + 1)).astype(np.float32)


@kernel
def _interpolate(
    parts: Reals, period: int, table: Reals, first: float, step: float, result: Complexes
) -> None:
    for n in range(result.size):
        position = first + n * step
        while position >= period:
            first -= period
            position -= period
        whole = int(position)
        row = np.uint64((position - whole) * _PHASES + 0.5)
        real = imag = np.float32(0)
        for tap in range(_TAPS):
            real += table[row, tap] * parts[np.uint64(2 * (whole + tap))]
            imag += table[row, tap] * parts[np.uint64(2 * (whole + tap) + 1)]
        result[n] = complex(real, imag)
