import numpy as np
import pytest

from testbed.dsp.gauss_jordan import back_substitute, eliminate, sweep


def sweep_plain(matrices, count):
    """Add a prior of 1 to the first `count` diagonal entries of each matrix, and sweep them."""
    a, b = matrices[:, :count, :count], matrices[:, :count, count:]
    inverse = np.linalg.inv(a + np.eye(count))
    solved = inverse @ b
    left = matrices[:, count:, count:] - b.transpose(0, 2, 1) @ solved
    return np.block([[-inverse, solved], [solved.transpose(0, 2, 1), left]])


@pytest.mark.parametrize(("size", "count"), [(4, 0), (16, 15), (37, 33)])
def test_sweeps_agree_with_their_plain_version(size, count):
    rng = np.random.default_rng(0)
    columns, scales = rng.normal(size=(5, size, 20)), rng.uniform(0.1, 2, size)
    grams = columns @ columns.transpose(0, 2, 1)
    expected = sweep_plain(grams * np.outer(scales, scales), count)
    np.testing.assert_allclose(sweep(grams, count, scales), expected, atol=5e-4)
    expected, half = sweep_plain(grams, count), eliminate(grams, count)
    np.testing.assert_allclose(half[:, count:, count:size], expected[:, count:, count:], atol=5e-4)
    x = np.ones((5, size))
    back_substitute(half, count, x)
    np.testing.assert_allclose(x[:, :count], -expected[:, :count, count:].sum(axis=2), atol=5e-4)
