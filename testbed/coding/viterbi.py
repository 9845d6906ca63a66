"""The plain Viterbi decoder, in double precision: exact, and the model for the fast one.

A path's cost is the sum of |soft| over the coded bits whose sign it contradicts.
"""

import numpy as np

from testbed.arrays import Bits, Integers, Reals
from testbed.coding.trellis import OUTPUTS, STATES
from testbed.dsp.jit import kernel

_CERTAIN = 1e60  # Stands for infinity: beyond any sum of float32 values, yet safe to subtract.


@kernel
def decode_word(llrs: Reals, depth: int, bits: Bits) -> None:
    """Fill `bits` (n,) from `llrs` (2 (n + 6),), deciding each bit `depth` steps after its own."""
    steps = len(llrs) // 2
    choices = np.empty((steps, STATES), np.uint8)
    path = np.empty(steps, np.int8)
    costs, next_costs, branch = np.empty(STATES), np.empty(STATES), np.empty(4)
    for state in range(STATES):
        costs[state] = np.inf if state else 0.0
    best = 0
    for step in range(steps):
        for pair in range(4):
            branch[pair] = _cost(llrs[2 * step], pair >> 1) + _cost(llrs[2 * step + 1], pair & 1)
        floor, least = costs[best], np.inf
        for state in range(STATES):
            low = costs[state >> 1] + branch[OUTPUTS[state]]
            high = costs[(state + STATES) >> 1] + branch[OUTPUTS[state + STATES]]
            choices[step, state] = high < low
            next_costs[state] = cost = min(low, high) - floor
            if cost < least:
                best, least = state, cost
        costs, next_costs = next_costs, costs
        path[step] = -1
        if depth <= step < steps - 1:
            _trace(choices, path, step, best, step - depth)
            if step - depth < len(bits):
                bits[step - depth] = path[step - depth] & 1
    undecided = max(0, steps - 1 - depth)
    _trace(choices, path, steps - 1, 0, undecided)
    for step in range(undecided, len(bits)):
        bits[step] = path[step] & 1


@kernel
def _cost(llrs: float, bit: int) -> float:
    against = llrs if bit else -llrs
    return min(against, _CERTAIN) if against > 0 else 0.0  # NaN costs nothing either way.


@kernel
def _trace(choices: Bits, path: Integers, last: int, state: int, first: int) -> None:
    """Make path[first : last + 1] the survivor that is in `state` after step `last`."""
    for step in range(last, first - 1, -1):
        path[step] = state
        state = (state + STATES * choices[step, state]) >> 1
