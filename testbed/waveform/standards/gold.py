"""The length-31 Gold sequence of LTE and NR."""

import numpy as np

from testbed.arrays import Complexes


def gold_qpsk(c_init: int, count: int) -> Complexes:
    n = 1600 + 2 * count
    a, b = np.zeros((2, n + 60), np.uint8)
    a[0], b[:31] = 1, c_init >> np.arange(31) & 1
    for i in range(0, n, 28):
        a[i + 31 : i + 59] = a[i + 3 : i + 31] ^ a[i : i + 28]
        b[i + 31 : i + 59] = (
            b[i + 3 : i + 31] ^ b[i + 2 : i + 30] ^ b[i + 1 : i + 29] ^ b[i : i + 28]
        )
    return ((1 - 2.0 * (a ^ b)[1600:n]) / np.sqrt(2)).view(complex)
