import numpy as np
import pytest

from testbed.estimators import Observation, bases
from tests.foreign import complex_noise

PATTERNS = {
    "a few": (512, np.arange(-186, 187, 12)),
    "combs": (1024, np.arange(-396, 396, 2)),
    "combs and others": (2048, np.union1d(np.arange(-852, 853, 12), np.arange(-800, 800, 37))),
    "an odd size": (405, np.arange(-150, 150)[::-1]),
    "one": (64, np.array([7])),
}


def observed(samples, bins):
    return Observation(samples, bins, np.ones((len(samples), len(bins))), np.arange(len(samples)))


@pytest.mark.parametrize("n", [1, 3, 8])
@pytest.mark.parametrize("name", PATTERNS)
def test_columns_are_the_plain_ones_and_owe_no_bit_to_other_symbols(name, n):
    size, bins = PATTERNS[name]
    samples = complex_noise(np.random.default_rng(0), 23, size).astype(np.complex64)
    columns = bases.block_columns(observed(samples, bins), n)
    plain = bases.block_columns_plain(observed(samples, bins), n)
    np.testing.assert_allclose(columns, plain, atol=1e-4)
    for part in (slice(1), slice(22, 23), slice(2, 4), slice(1, 8), slice(5, 22)):
        assert np.array_equal(bases.block_columns(observed(samples[part], bins), n), columns[part])
