"""The rate-1/2 convolutional code of constraint length 7, generators (133, 171), zero-tailed."""

import numpy as np

from testbed.arrays import Bits, Reals
from testbed.coding.trellis import GENERATORS, TAIL_BITS
from testbed.errors import InputError

_LONGEST_IN_LANES = 1 << 18  # The fast decoder keeps 512 bytes a step, the plain one 65.


def encode(bits: Bits) -> Bits:
    """Encode each row of `bits` (B, n) with its tail, giving (B, 2 (n + 6)).

    >>> encode(np.array([[1]], np.uint8)).tolist()
    [[1, 1, 0, 1, 1, 1, 1, 1, 0, 0, 1, 0, 1, 1]]
    """
    bits = np.asarray(bits)
    if bits.ndim != 2:
        raise InputError(f"Bits to encode must have shape (codewords, bits), not {bits.shape}.")
    count, steps = len(bits), bits.shape[1] + TAIL_BITS
    # Each tail clears the register, so the rows laid end to end are one long convolution.
    stream = np.zeros(TAIL_BITS + count * steps, np.uint8)
    stream[TAIL_BITS:].reshape(count, steps)[:, :-TAIL_BITS] = bits
    outputs = np.zeros((2, count * steps), np.uint8)
    for output, generator in zip(outputs, GENERATORS, strict=True):
        for start in range(TAIL_BITS + 1):
            if generator >> start & 1:
                output ^= stream[start : start + count * steps]
    pairs = outputs[1].astype("<u2")  # Far quicker than writing every second byte.
    pairs <<= 8
    pairs |= outputs[0]
    return pairs.view(np.uint8).reshape(count, 2 * steps)


def decode(soft: Reals, depth: int | None = None, *, exact: bool = False) -> Bits:
    """Return the most likely bits (B, n) for the LLRs (B, 2 (n + 6)).

    Positive values mean 0. Their scale does not matter; infinity is certain and NaN is erased.
    Values are rounded to 12 bits on a scale chosen for each codeword, unless `exact` is set or
    the codeword's range is too wide for that. With a `depth` (the paper's is 35), each bit is
    decided that many steps later from the best state, without rounding; otherwise the whole
    codeword is traced back. Without rounding, decoding is some twenty times slower.

    >>> soft = 1.0 - 2.0 * encode(np.array([[1, 0, 1, 1]], np.uint8))
    >>> soft[0, [2, 7]] *= -1
    >>> decode(soft).tolist()
    [[1, 0, 1, 1]]
    """
    from testbed.coding.viterbi import decode_word
    from testbed.coding.viterbi_simd import decode_lanes

    soft = _single_precision(soft)
    if depth is not None and depth < 1:
        raise InputError(f"The traceback depth must be at least 1, not {depth}.")
    steps = soft.shape[1] // 2
    bits = np.empty((len(soft), steps - TAIL_BITS), np.uint8)
    plain = np.ones(len(soft), np.bool_)
    if not exact and depth is None and steps <= _LONGEST_IN_LANES:
        decode_lanes(soft, bits, plain)
    for word in np.flatnonzero(plain):
        decode_word(soft[word], int(min(depth or steps, steps)), bits[word])
    return bits


def _single_precision(soft: Reals) -> Reals:
    soft = np.asarray(soft)
    if soft.ndim != 2 or soft.shape[1] % 2 or soft.shape[1] < 2 * TAIL_BITS:
        raise InputError(
            f"LLRs must have shape (codewords, 2 * (bits + {TAIL_BITS})), not {soft.shape}."
        )
    if soft.dtype.kind not in "fi":
        raise InputError(
            f"LLRs must be signed reals, not {soft.dtype}. Turn bits into 1 - 2.0 * bits."
        )
    try:
        with np.errstate(over="raise", under="raise"):
            return np.ascontiguousarray(soft, np.float32)
    except FloatingPointError:  # Bring each row into range by a power of two, which is exact.
        usable = np.isfinite(soft) & (soft != 0)
        exponents = np.where(usable, np.frexp(soft)[1], 0).sum(axis=1, keepdims=True)
        shift = exponents // np.maximum(usable.sum(axis=1, keepdims=True), 1)
        with np.errstate(over="ignore", under="ignore"):
            return np.ascontiguousarray(np.ldexp(soft, -shift.astype(np.int32)), np.float32)
