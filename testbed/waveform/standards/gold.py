"""The length-31 Gold sequence of LTE and NR (TS 36.211, 7.2; TS 38.211, 5.2.1).

c(n) = x1(n + 1600) + x2(n + 1600) modulo 2, where x1 starts as 1, x2 as `c_init`, and

    x1(n + 31) = x1(n + 3) + x1(n)
    x2(n + 31) = x2(n + 3) + x2(n + 2) + x2(n + 1) + x2(n)
"""

import math

import numpy as np

from testbed.arrays import Bits, Complexes

_SKIPPED = 1600


def gold_bits(c_init: int, count: int) -> Bits:
    """Return c(0) to c(count - 1).

    >>> gold_bits(0, 8).tolist()
    [0, 0, 0, 0, 0, 0, 1, 0]
    """
    length = _SKIPPED + count
    return (_m_sequence(1, (3,), length) ^ _m_sequence(c_init, (1, 2, 3), length))[_SKIPPED:]


def gold_qpsk(c_init: int, count: int) -> Complexes:
    """Return (1 - 2 c(2m) + j (1 - 2 c(2m + 1))) / sqrt 2 for m below `count`."""
    return ((1.0 - 2.0 * gold_bits(c_init, 2 * count)) / math.sqrt(2)).view(np.complex128)


def _m_sequence(state: int, taps: tuple[int, ...], count: int) -> Bits:
    """Squaring a binary polynomial doubles its lags, so each step can make more bits at once."""
    x = np.empty(count, np.uint8)
    x[:31] = (int(state) >> np.arange(31, dtype=np.int64)) & 1
    done = 31
    while done < count:
        stride = 1 << ((done // 31).bit_length() - 1)
        first, new = done - 31 * stride, x[done : done + 28 * stride]
        new[:] = x[first:][: len(new)]
        for tap in taps:
            new ^= x[first + tap * stride :][: len(new)]
        done += len(new)
    return x
