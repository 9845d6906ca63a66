"""The trellis of the rate-1/2 code of constraint length 7, generators (133, 171).

A state is the last six inputs, the newest lowest. With the input before them it makes a
register of seven bits, which names a branch: from state register >> 1 to register % 64.
"""

import numpy as np

TAIL_BITS = 6
GENERATORS = (0o133, 0o171)  # The most significant bit taps the newest input.
STATES = 1 << TAIL_BITS


def _output(register: int) -> int:
    newest_first = int(f"{register:07b}"[::-1], 2)
    first, second = ((newest_first & generator).bit_count() % 2 for generator in GENERATORS)
    return 2 * first + second


# The two coded bits of each branch, the first highest.
OUTPUTS = np.array([_output(register) for register in range(2 * STATES)], np.uint8)
