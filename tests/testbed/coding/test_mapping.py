import numpy as np
import pytest

from testbed.coding import MODULATIONS, constellation
from testbed.errors import InputError

# IEEE 802.11's encoding tables: the labels of one axis from its most negative level up, and the
# mean power of the odd-integer grid.
TABLES = {
    "qpsk": ("0 1", 2),
    "16qam": ("00 01 11 10", 10),
    "64qam": ("000 001 011 010 110 111 101 100", 42),
    "256qam": (
        "0000 0001 0011 0010 0110 0111 0101 0100 1100 1101 1111 1110 1010 1011 1001 1000",
        170,
    ),
}


def scattered(shape):
    rng = np.random.default_rng(0)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)).astype(np.complex64)


@pytest.mark.parametrize("name", TABLES)
def test_points_follow_the_standard(name):
    words, power = TABLES[name][0].split(), TABLES[name][1]
    levels = dict(zip(words, range(1 - len(words), len(words), 2), strict=True))
    mapping = constellation(name)
    bits = np.array([[int(bit) for bit in i + q] for i in words for q in words], np.uint8)
    expected = [complex(levels[i], levels[q]) / power**0.5 for i in words for q in words]
    assert mapping.points[mapping.labels(bits.ravel())] == pytest.approx(expected, abs=1e-6)


def test_bpsk_sends_zero_as_minus_one():
    assert constellation("bpsk").points.tolist() == [-1, 1]


@pytest.mark.parametrize("name", MODULATIONS)
def test_decisions_and_soft_values_equal_a_search_over_all_points(name):
    mapping = constellation(name)
    symbols = scattered((7, 402))[:, ::2]
    weights = np.random.default_rng(1).exponential(size=symbols.shape)
    distances = np.abs(symbols[..., None].astype(complex) - mapping.points) ** 2
    assert np.array_equal(mapping.decide(symbols), distances.argmin(axis=-1))

    labels = np.arange(len(mapping.points))
    ones = [labels >> shift & 1 == 1 for shift in reversed(range(mapping.bits_per_symbol))]
    gaps = [distances[..., one].min(axis=-1) - distances[..., ~one].min(axis=-1) for one in ones]
    expected = (np.stack(gaps, axis=-1) * weights[..., None]).reshape(7, -1)
    soft = mapping.soft_bits(symbols, weights)
    assert soft.dtype == np.float32
    np.testing.assert_allclose(soft, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("name", MODULATIONS)
def test_wild_symbols_get_valid_labels(name):
    mapping = constellation(name)
    wild = np.array([complex(np.inf, -np.inf), 3e38 - 3e38j, 9 - 9j, complex(np.nan, np.nan)])
    labels = mapping.decide(wild)
    assert labels[0] == labels[1] == labels[2] == np.abs(mapping.points - (9 - 9j)).argmin()
    assert labels[3] < len(mapping.points)


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="16qam"):
        constellation("32apsk")
    with pytest.raises(InputError, match="whole"):
        constellation("16qam").labels(np.zeros(6, np.uint8))
