"""The rate-1/2 convolutional code of constraint length 7, generators (133, 171), zero-tailed."""

import numpy as np

from testbed.arrays import Bits, Reals
from testbed.errors import InputError

TAIL_BITS = 6
GENERATORS = (0o133, 0o171)  # The most significant bit taps the newest input.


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


def decode(soft: Reals, depth: int | None = None) -> Bits:
    """Return the most likely bits (B, n) for the soft values (B, 2 (n + 6))."""
    from testbed.coding.viterbi import decode_exactly

    return decode_exactly(np.ascontiguousarray(soft, np.float32), depth or soft.shape[1])
