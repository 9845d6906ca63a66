"""The fast Viterbi decoder: 16-bit costs, with one codeword in each vector lane.

Lanes never meet and each codeword has its own scale, so a
codeword's result does not depend on its batch.
"""

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Bits, Flags, Integers, Reals
from testbed.coding.add_compare_select import LANES, WORD_BITS, advance
from testbed.coding.trellis import GENERATORS, STATES, TAIL_BITS
from testbed.dsp.jit import kernel

# Any state reaches any other in six steps, so survivors differ by at most 12 LLRs.
# A branch adds two more, and 14 * LIMIT fits in 16 bits whatever the length or the input.
LIMIT = 2340
_TYPICAL = 128  # The level given to the geometric mean of a codeword's sizes.
_COARSE = 4  # Rounding takes a noticeable part of a value below this level.
_INFINITY = 0x7F800000  # As a float32's bit pattern.
_GENERATORS = np.array(GENERATORS, np.uint8)

_Quantised = NDArray[np.int16]


def decode_lanes(llrs: Reals, bits: Bits, doubtful: Flags) -> None:
    """Fill `bits` (B, n) from float32 `llrs` (B, 2 (n + 6)).

    `doubtful` (B,) marks the codewords that 16 bits cannot do justice to: too many values were
    rounded coarsely, or clipping may have changed the result.
    """
    steps = llrs.shape[1] // 2
    rows, levels = np.empty((LANES, 2 * steps), np.int16), np.zeros((2 * steps, LANES), np.int16)
    # Moving a step's two values as one word halves the cost of the transposition.
    pairs = rows.view(np.int32), levels.reshape(steps, 2 * LANES).view(np.int32)
    choices = np.empty((steps, STATES // WORD_BITS, LANES), np.int16)
    for first in range(0, len(llrs), LANES):
        batch = slice(first, first + LANES)
        _quantise(llrs[batch], llrs[batch].view(np.int32), rows, *pairs, doubtful[batch])
        _forward(levels, choices)
        # The encoder's zeros stand before and after each codeword.
        padded = np.zeros((len(llrs[batch]), steps + TAIL_BITS), np.uint8)
        _trace(choices, np.zeros(LANES, np.uint8), padded)
        _doubt_clipped(padded, rows, doubtful[batch])
        bits[batch] = padded[:, TAIL_BITS:-TAIL_BITS]


@kernel
def _quantise(
    llrs: Reals,
    patterns: Integers,
    rows: _Quantised,
    row_pairs: Integers,
    level_pairs: Integers,
    doubtful: Flags,
) -> None:
    """Scale, clip and round each codeword, and doubt it if over a quarter comes out coarse.

    The scale follows the geometric mean of the finite, non-zero sizes. Unlike the mean or the
    peak, a few strong subcarriers hardly move it, and errors are decided among the weak ones.
    A float's bit pattern is nearly its logarithm, so the patterns are simply averaged.
    """
    for lane in range(len(llrs)):
        total = count = 0
        for k in range(llrs.shape[1]):
            size = patterns[lane, k] & 0x7FFFFFFF
            usable = (size > 0) & (size < _INFINITY)
            total += size if usable else 0
            count += usable
        typical = np.int32(total // count).view(np.float32) if count else np.float32(1)
        scale, coarse = np.float32(_TYPICAL) / typical, np.int32(0)
        for k in range(llrs.shape[1]):
            llr = llrs[lane, k]
            value = llr * scale
            value = value if value == value else np.float32(0)
            value = value if value < np.float32(LIMIT) else np.float32(LIMIT)
            value = value if value > np.float32(-LIMIT) else np.float32(-LIMIT)
            rows[lane, k] = np.int32(np.rint(value))
            coarse = np.int32(coarse + ((abs(value) < np.float32(_COARSE)) & (abs(llr) > 0)))
        doubtful[lane] = 4 * coarse > count or typical < 1e-30  # Below that the scale may overflow.
        for step in range(len(level_pairs)):
            level_pairs[step, lane] = row_pairs[lane, step]


@kernel
def _forward(levels: _Quantised, choices: _Quantised) -> None:
    costs, next_costs = np.zeros((STATES, LANES), np.int16), np.zeros((STATES, LANES), np.int16)
    for step in range(len(choices)):
        if step < TAIL_BITS:  # The encoder starts from zero: the higher predecessor must lose.
            for state in range(STATES // 2):
                for lane in range(LANES):
                    costs[state + STATES // 2, lane] = costs[state, lane] + 2 * LIMIT
        advance(levels[2 * step : 2 * step + 2], costs, next_costs, choices[step])
        costs, next_costs = next_costs, costs


@kernel
def _trace(choices: _Quantised, states: Bits, padded: Bits) -> None:
    """Walk back from state 0. The choice made at a step is the input of six steps before."""
    for step in range(len(choices) - 1, TAIL_BITS - 1, -1):
        for lane in range(len(padded)):
            state = states[lane]
            choice = choices[step, state // WORD_BITS, lane] >> state % WORD_BITS & 1
            padded[lane, step] = choice
            states[lane] = (state + STATES * choice) >> 1


@kernel
def _doubt_clipped(padded: Bits, rows: _Quantised, doubtful: Flags) -> None:
    """Doubt a codeword that contradicts a clipped value.

    If none does, unclipping would only add to the cost of other paths, so it changes nothing.
    """
    for lane in range(len(padded)):
        found = np.uint8(0)
        for step in range(rows.shape[1] // 2):
            for n in range(2):
                sent = np.uint8(0)
                for tap in range(TAIL_BITS + 1):
                    sent = np.uint8(sent ^ padded[lane, step + tap] & _GENERATORS[n] >> tap & 1)
                against = np.int16(LIMIT if sent else -LIMIT)
                found = np.uint8(found | (rows[lane, 2 * step + n] == against))
        doubtful[lane] |= found != 0
