"""Kernels for hard and soft decisions. `axes` is I and Q interleaved, float32 of shape (2 D,).

In units of half the points' distance, an axis of L levels has them at +-1, +-3, ... Its first
bit is the sign of x. The reflected Gray code makes the other bits those of an axis of L / 2
levels, at the folded position L / 2 - |x|.
"""

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.dsp.jit import kernel

_HALF, _ONE, _TWO = np.float32(0.5), np.float32(1), np.float32(2)


@kernel
def decide(axes: Reals, width: int, unit: np.float32, labels: Integers) -> None:
    """Fill `labels` (D,) with the nearest point's label of `width` bits."""
    if width == 1:
        for k in range(len(labels)):
            labels[k] = axes[2 * k] > 0
        return
    levels = np.float32(1 << width // 2)
    scale = _HALF / unit
    for k in range(len(labels)):
        i = _gray_rank(axes[2 * k] * scale, levels)
        q = _gray_rank(axes[2 * k + 1] * scale, levels)
        labels[k] = np.int32(i * np.int32(levels)) | q


@kernel
def _gray_rank(position: np.float32, levels: np.float32) -> np.int32:
    position += _HALF * levels
    position = position if position > 0 else np.float32(0)  # NaN ends here too.
    rank = np.int32(position if position < levels - _ONE else levels - _ONE)
    return np.int32(rank ^ rank >> 1)


def soft_bits(axes: Reals, weights: Reals, width: int, unit: np.float32, llrs: Reals) -> None:
    """Fill `llrs` (D * width,) with max-log values times `weights` (D,)."""
    if width == 1:
        np.multiply(np.float32(-4) * weights, axes[::2], out=llrs)
    else:
        _soft_bits(axes, weights, (0,) * (width // 2), unit, llrs)


@kernel
def _soft_bits(
    axes: Reals, weights: Reals, bits: tuple[int, ...], unit: np.float32, llrs: Reals
) -> None:
    """An axis has len(`bits`). The compiler knows that, and vectorises only constant strides."""
    scale, area, count = _ONE / unit, unit * unit, len(bits)
    for k in range(len(weights)):
        for n in range(2):
            x, weight = axes[2 * k + n] * scale, weights[k] * area
            for bit in range(count):
                half = np.float32(1 << count - 1 - bit)
                llrs[count * (2 * k + n) + bit], x = _peel(x, half, weight)


@kernel
def _peel(x: np.float32, half: np.float32, weight: np.float32) -> tuple[np.float32, np.float32]:
    """Return the first bit's LLR on an axis of 2 `half` levels, and the folded position.

    With the nearest level at 2 r - 1, the value's size is (|x| + 1)^2 - (|x| - 2 r + 1)^2.
    """
    size = abs(x)
    r = np.floor(size * _HALF) + _ONE
    r = r if r < half else half
    value = np.float32(4) * weight * r * (size - (r - _ONE))
    return (-value if x > 0 else value), half - size


@kernel
def reordered(soft: Reals, order: Integers) -> Reals:
    """Return `soft[:, order]`, several times faster."""
    result = np.empty((len(soft), len(order)), np.float32)
    for row in range(len(soft)):
        for n in range(len(order)):
            result[row, n] = soft[row, order[n]]
    return result
