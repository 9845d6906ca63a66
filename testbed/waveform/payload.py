"""The data that a frame carries. Only scoring and the twin's fit may see it."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Bits, Complexes
from testbed.coding import TAIL_BITS, Constellation, encode, interleaver, scramble
from testbed.dsp.prng import stream_bits


@dataclass(frozen=True, eq=False)
class Payload:
    """What the D data subcarriers of S symbols hold."""

    constellation: Constellation
    labels: Bits  # (S, D), indices of the constellation's points
    symbols: Complexes  # (S, D); zero where someone else's waveform sends nothing
    info_bits: Bits | None  # (S, B), before scrambling and coding; None when uncoded


def info_bit_count(raw_bits: int) -> int:
    """Return how many bits a zero-tailed rate-1/2 codeword within `raw_bits` carries."""
    return raw_bits // 2 - TAIL_BITS


def make_payload(
    seed: int, constellation: Constellation, shape: tuple[int, int], coded: bool
) -> Payload:
    """Return the payload that `seed` names, for `shape` = (symbols, data subcarriers).

    Each symbol holds one scrambled, coded and interleaved block. An odd place left over is a zero.
    """
    symbols, subcarriers = shape
    raw_count = subcarriers * constellation.bits_per_symbol
    count = info_bit_count(raw_count) if coded else raw_count
    bits = stream_bits(f"payload/{constellation.name}/{seed}", symbols * count)
    bits = bits.reshape(symbols, count)
    sent = scramble(bits)
    if coded:
        codewords = encode(sent)
        sent = np.zeros((symbols, raw_count), np.uint8)
        sent[:, : codewords.shape[1]] = codewords.take(interleaver(codewords.shape[1]), axis=1)
    labels = constellation.labels(sent)
    points = constellation.points.astype(np.complex64)
    return Payload(constellation, labels, points.take(labels), bits if coded else None)
