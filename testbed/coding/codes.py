"""The channel codes by name. A code takes one block of bits to one symbol's raw bits."""

from functools import lru_cache
from typing import Protocol

import numpy as np

from testbed.arrays import Bits, Integers, Reals
from testbed.coding import convolutional
from testbed.coding.scrambler_interleaver import interleaver
from testbed.coding.trellis import TAIL_BITS


class Code(Protocol):
    """What a waveform and its scoring need of a code, with its interleaver."""

    def info_bit_count(self, raw_bits: int) -> int:
        """Return how many bits a codeword within `raw_bits` carries."""

    def encode(self, bits: Bits, raw_bits: int) -> Bits:
        """Return the raw bits (S, raw_bits) that carry `bits` (S, B)."""

    def decode(self, llrs: Reals, depth: int | None) -> Bits:
        """Return the likeliest bits (S, B) for LLRs (S, raw_bits); `depth` limits a traceback."""


class Convolutional:
    """The zero-tailed rate-1/2 (133, 171) code, interleaved. An odd place left over is a zero."""

    def info_bit_count(self, raw_bits: int) -> int:
        return raw_bits // 2 - TAIL_BITS

    def encode(self, bits: Bits, raw_bits: int) -> Bits:
        codewords, sent = convolutional.encode(bits), np.zeros((len(bits), raw_bits), np.uint8)
        sent[:, : codewords.shape[1]] = codewords.take(interleaver(codewords.shape[1]), axis=1)
        return sent

    def decode(self, llrs: Reals, depth: int | None) -> Bits:
        from testbed.coding.demapping import reordered

        return convolutional.decode(reordered(llrs, _deinterleaver(llrs.shape[1])), depth)


@lru_cache(maxsize=8)
def _deinterleaver(raw_bits: int) -> Integers:
    return np.argsort(interleaver(raw_bits // 2 * 2)).astype(np.uint32)


DEFAULT_CODE = "convolutional"
CODES: dict[str, Code] = {DEFAULT_CODE: Convolutional()}
