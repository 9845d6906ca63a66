import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from testbed.dsp import simd


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("fresh", [False, True])
@pytest.mark.parametrize("rows", [4, simd.BLOCK])
def test_product_as_either_kind_of_processor_compiles_it(rng, monkeypatch, fresh, rows):
    monkeypatch.setattr(simd, "_ROWS", rows)
    left, right, out = (rng.normal(size=s).astype("f") for s in ((7, 24), (7, 48), (24, 48)))
    expected = left[:5].T @ right[:5] + (0 if fresh else out)
    expected[16:, :16] = out[16:, :16]
    numba.njit(simd.add_product.py_func)(left, right, 5, out, fresh, 24)
    assert_allclose(out, expected, atol=1e-5)


def test_aligned_arrays_begin_on_a_cache_line():
    arrays = [simd.aligned(rows, 16) for rows in range(1, 9)]
    assert [(a.shape, a.ctypes.data % 64) for a in arrays] == [((r, 16), 0) for r in range(1, 9)]
