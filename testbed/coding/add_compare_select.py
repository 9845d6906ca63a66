"""One step of the trellis for LANES codewords at once, written as LLVM vector instructions.

LLVM lowers these to whatever the processor has: SSE2, AVX2, AVX-512 or NEON. The same loop in
plain numba ran thirty times slower, because its vectorised form sits behind a test for
overlapping arrays, which LLVM widens until it always fails.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from testbed.coding.trellis import OUTPUTS, STATES

LANES = 32
WORD_BITS = 16  # The choices of this many states share one word.

_VECTOR = ir.VectorType(ir.IntType(16), LANES)
_ROWS = types.Array(types.int16, 2, "C")


@intrinsic  # type: ignore[untyped-decorator]
def advance(typing: Any, levels: Any, costs: Any, next_costs: Any, choices: Any) -> Any:
    """Add, compare and select. Every argument is a contiguous int16 array (rows, LANES).

    `levels` runs through each lane's two LLRs in turn; `costs` has a row for each state.
    Fills `next_costs`, less the old cost of state 0 so that costs stay bounded, and `choices`:
    bit s % 16 of row s // 16 says that state s came from the higher of its two predecessors.
    """
    return types.void(_ROWS, _ROWS, _ROWS, _ROWS), _emit


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    levels, costs, next_costs, choices = (
        builder.bitcast(context.make_array(_ROWS)(context, builder, a).data, _VECTOR.as_pointer())
        for a in arguments
    )

    def load(rows: Any, row: int) -> Any:
        return builder.load(builder.gep(rows, [ir.IntType(32)(row)]), align=2)

    def store(rows: Any, row: int, value: Any) -> None:
        builder.store(value, builder.gep(rows, [ir.IntType(32)(row)]), align=2)

    def every_second(start: int) -> Any:
        places = ir.VectorType(ir.IntType(32), LANES)(list(range(start, 2 * LANES, 2)))
        return builder.shuffle_vector(load(levels, 0), load(levels, 1), places)

    first, second = every_second(0), every_second(1)
    # Sending a one costs its LLR more than sending a zero; only differences matter.
    base = builder.neg(load(costs, 0))
    branch = [base, builder.add(base, second)]
    branch += [builder.add(cost, first) for cost in branch]

    for start in range(0, STATES, WORD_BITS):
        word = _VECTOR(0)
        for pair in range(start, start + WORD_BITS, 2):
            from_low, from_high = load(costs, pair >> 1), load(costs, (pair + STATES) >> 1)
            for state in (pair, pair + 1):
                low = builder.add(from_low, branch[OUTPUTS[state]])
                high = builder.add(from_high, branch[OUTPUTS[state + STATES]])
                choice = builder.icmp_signed("<", high, low)
                store(next_costs, state, builder.select(choice, high, low))
                marked = builder.or_(word, _VECTOR(1 << state - start))
                word = builder.select(choice, marked, word)
        store(choices, start // WORD_BITS, word)
    return context.get_dummy_value()
