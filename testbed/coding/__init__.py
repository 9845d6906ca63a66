"""From bits to constellation points and back: scrambler, code, interleaver and Gray maps.

The decoder takes log-likelihood ratios (LLRs), or anything in proportion to them.
The sending side needs numpy only. numba is imported when something is first received.
"""

from testbed.coding.convolutional import decode, encode
from testbed.coding.mapping import MODULATIONS, Constellation, constellation
from testbed.coding.scrambler_interleaver import interleaver, scramble
from testbed.coding.trellis import TAIL_BITS

__all__ = [
    "MODULATIONS",
    "TAIL_BITS",
    "Constellation",
    "constellation",
    "decode",
    "encode",
    "interleaver",
    "scramble",
]
