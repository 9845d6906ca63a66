"""The scrambler and the interleaver. Recordings depend on both, so neither may ever change."""

import math
from functools import lru_cache

import numpy as np

from testbed.arrays import Bits, Integers
from testbed.errors import InputError

# Coded bits further apart than this seldom share an error event of the decoder.
_NEIGHBOURS = 32
_STRIDE_SEARCH = 32


def scramble(bits: Bits) -> Bits:
    """XOR the last axis with 802.11's sequence, x^7 + x^4 + 1 from all ones. Self-inverse.

    >>> scramble(np.zeros(16, np.uint8)).tolist()
    [0, 0, 0, 0, 1, 1, 1, 0, 1, 1, 1, 1, 0, 0, 1, 0]
    """
    bits = np.asarray(bits, np.uint8)
    return bits ^ _scrambler_sequence(bits.shape[-1])


@lru_cache(maxsize=32)
def _scrambler_sequence(length: int) -> Bits:
    sequence = [1] * 7
    for _ in range(127):
        sequence.append(sequence[-7] ^ sequence[-4])
    return np.resize(np.array(sequence[7:], np.uint8), length)


@lru_cache(maxsize=32)
def interleaver(length: int) -> Integers:
    """Return the read-only permutation p, shape (length,), such that sent = coded[:, p].

    Coded bit j is sent at place j * stride mod length. The stride is coprime to the length, so
    neighbours take every bit position of a constellation in turn, and near the golden section
    of the length, so they fall on distant subcarriers.

    >>> interleaver(8).tolist()
    [0, 3, 6, 1, 4, 7, 2, 5]
    """
    if length < 0:
        raise InputError(f"An interleaver cannot have length {length}.")
    permutation = np.zeros(length, np.intp)
    if length > 1:
        coded = np.arange(length, dtype=np.int64)
        permutation[coded * _stride(int(length)) % length] = coded
    permutation.flags.writeable = False
    return permutation


def _stride(length: int) -> int:
    """Of the coprime strides near 0.382 length, the smallest that best parts neighbours."""

    def separation(stride: int) -> int:
        lags = range(1, min(_NEIGHBOURS, length - 1) + 1)
        return min(lag * min(lag * stride % length, -lag * stride % length) for lag in lags)

    centre = length * 382 // 1000
    near = range(max(1, centre - _STRIDE_SEARCH), min(length, centre + _STRIDE_SEARCH + 1))
    return max((s for s in near if math.gcd(s, length) == 1), key=separation, default=1)
