import hashlib

import numpy as np
import pytest

from testbed.coding import interleaver, scramble

# The 127-bit sequence that IEEE 802.11 prints for the all-ones state.
PUBLISHED = (
    "00001110 11110010 11001001 00000010 00100110 00101110 10110110 00001100 "
    "11010100 11100111 10110100 00101010 11111010 01010001 10111000 1111111"
).replace(" ", "")


def test_scrambler_repeats_the_published_sequence_in_every_row():
    for row in scramble(np.zeros((2, 300), np.uint8)):
        assert "".join(map(str, row)) == (PUBLISHED * 3)[:300]


def test_scrambling_twice_restores_the_bits():
    bits = np.random.default_rng(0).integers(0, 2, (3, 500), dtype=np.uint8)
    assert np.array_equal(scramble(scramble(bits)), bits)


def test_interleaver_is_a_permutation_for_any_length():
    for length in [*range(300), 1408, 30030, 510510]:
        assert np.array_equal(np.sort(interleaver(length)), np.arange(length))


@pytest.mark.parametrize("width", [1, 2, 4, 6, 8])
@pytest.mark.parametrize("carriers", [48, 100, 352, 471, 3000])
def test_neighbours_fall_on_distant_carriers_and_on_every_bit_position(carriers, width):
    carrier, position = np.divmod(np.argsort(interleaver(carriers * width)), width)
    for lag in range(1, 8):  # The golden section itself would give 0.38 / lag.
        assert np.abs(carrier[lag:] - carrier[:-lag]).min() >= carriers // (8 * lag)
    assert (np.sort(position.reshape(-1, width), axis=1) == np.arange(width)).all()


def test_interleaver_never_changes_because_recordings_depend_on_it():
    permutations = np.concatenate([interleaver(n) for n in [*range(100), 1408, 1884, 2816]])
    assert (
        hashlib.sha256(permutations.astype("<u4").tobytes()).hexdigest()[:16] == "8501f1ea7b39c7a3"
    )
