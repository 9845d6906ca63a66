"""Pseudo-random streams that this project specifies, so that old recordings always score.

A stream is the output of SHAKE-128 (FIPS 202) on the UTF-8 text "ofdm-testbed/" + label.
"""

import hashlib

import numpy as np

from testbed.arrays import Bits


def stream_bytes(label: str, count: int) -> bytes:
    """Return the first `count` bytes of the stream named `label`."""
    return hashlib.shake_128(f"ofdm-testbed/{label}".encode()).digest(count)


def stream_bits(label: str, count: int) -> Bits:
    """Return the stream's first `count` bits, each byte's most significant first."""
    return np.unpackbits(np.frombuffer(stream_bytes(label, -(-count // 8)), np.uint8))[:count]
