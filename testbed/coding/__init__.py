"""From bits to constellation points and back: scrambler, code, interleaver and Gray maps.

The sending side needs numpy only. numba is imported when something is first received.
"""

from testbed.coding.convolutional import TAIL_BITS, decode, encode
from testbed.coding.mapping import MODULATIONS, Constellation, constellation
from testbed.coding.shuffling import interleaver, scramble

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
