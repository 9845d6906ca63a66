"""The plain Viterbi decoder, in floating point."""

import numpy as np

from testbed.arrays import Bits, Reals
from testbed.coding.convolutional import GENERATORS, TAIL_BITS
from testbed.jit import kernel

STATES = 1 << TAIL_BITS
SIGNS = np.array(
    [[1.0 - 2 * ((r & g).bit_count() % 2) for g in GENERATORS] for r in range(2 * STATES)]
)


@kernel
def decode_exactly(soft: Reals, depth: int) -> Bits:
    steps = soft.shape[1] // 2
    bits = np.zeros((len(soft), steps - TAIL_BITS), np.uint8)
    choices = np.zeros((steps, STATES), np.uint8)
    for word in range(len(soft)):
        old, new = np.full(STATES, -np.inf), np.zeros(STATES)
        old[0] = 0
        for step in range(steps):
            a, b = soft[word, 2 * step], soft[word, 2 * step + 1]
            for state in range(STATES):
                r = 2 * state
                even = old[r % STATES] + SIGNS[r, 0] * a + SIGNS[r, 1] * b
                odd = old[(r + 1) % STATES] + SIGNS[r + 1, 0] * a + SIGNS[r + 1, 1] * b
                choices[step, state] = odd > even
                new[state] = max(even, odd)
            old, new = new, old
        state = 0
        for step in range(steps - 1, TAIL_BITS - 1, -1):
            bits[word, step - TAIL_BITS] = choices[step, state]
            state = (2 * state + choices[step, state]) % STATES
    return bits
