from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.estimators import ESTIMATORS, Observation, bases, estimate
from testbed.estimators.least_squares import normal_equations, normal_equations_plain, solve_uls
from tests.testbed.estimators.plain_link import BENCH, WIFI, free, receive

ESTIMATING = [name for name in ESTIMATORS if name != "none"]


@given(st.sampled_from([16, 64, 100, 512]), st.integers(1, 12), st.booleans(), st.integers(0, 99))
def test_kernels_agree_with_their_plain_versions(size, n, moving, seed):
    rng = np.random.default_rng(seed)
    patterns = np.array([rng.choice(size, 14, replace=False) - size // 2 for _ in range(2)])
    samples, pilots = (rng.normal(size=(5, k, 2)) @ [1, 1j] for k in (size, 14))
    bins = patterns[[0, 1, 0, 0, 1]] if moving else patterns[0]
    observation = Observation(samples, bins, pilots, np.arange(5) * size)
    columns = bases.block_columns(observation, n)
    np.testing.assert_allclose(columns, bases.block_columns_plain(observation, n), atol=1e-4)
    m, b = normal_equations(columns, pilots)
    for tuned, plain in zip((m, b), normal_equations_plain(columns, pilots), strict=True):
        np.testing.assert_allclose(tuned, plain, atol=1e-6)
    np.testing.assert_allclose(np.einsum("sij,sj->si", m, solve_uls(m, b)), b, atol=1e-7)


@pytest.mark.parametrize(("size", "spacing", "n"), [(64, 16, 3), (512, 12, 7), (4096, 16, 32)])
@pytest.mark.parametrize("name", ["uls", "nls", "gls"])
def test_a_phase_that_is_constant_on_blocks_is_recovered(name, size, spacing, n):
    rng = np.random.default_rng(0)
    grid = np.exp(2j * np.pi * rng.random((6, size)))
    bins = np.arange(size // spacing) * spacing + np.arange(6)[:, None] - size // 2
    turns = np.exp(1j * rng.uniform(-3, 3, (6, n)))[:, np.arange(size) * n // size]
    pilots = np.take_along_axis(grid, bins, axis=1)
    observation = Observation(np.fft.ifft(grid) * turns, bins, pilots, np.arange(6) * size)
    np.testing.assert_allclose(estimate(name, observation, n).correction, turns.conj(), atol=1e-4)


@pytest.mark.parametrize("scale", [1e-25, 32768.0, 1e25])
@pytest.mark.parametrize("name", ESTIMATING)
def test_results_do_not_depend_on_the_samples_scale(name, scale):
    plain = receive(0, 4, 20, free(0.02), **BENCH).observation
    factor = np.float32(scale)
    scaled = replace(
        plain,
        samples=plain.samples * factor,
        pilots=plain.pilots * factor,
        prefix=plain.prefix * factor,
    )
    expected = estimate(name, plain).correction
    np.testing.assert_allclose(estimate(name, scaled).correction, expected, atol=3e-4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("fault", ["all", "samples", "pilots", "one symbol", "half", "constant"])
@pytest.mark.parametrize("name", ESTIMATING)
def test_singular_input_gives_a_sane_answer(name, fault):
    observation = receive(0, 3, 20, free(0.02, 64), **WIFI).observation
    if fault in ("all", "samples"):
        observation.samples[:] = observation.prefix[:] = 0
    if fault in ("all", "pilots"):
        observation.pilots[:] = 0
    if fault == "one symbol":
        observation.samples[1] = 0
    if fault == "half":
        observation.samples[:, 32:] = 0
    if fault == "constant":
        observation.samples[:] = 0.1
    found = estimate(name, observation, 4)
    assert found.correction.dtype == np.complex64
    assert np.isfinite(found.correction).all()
    if not name.startswith("uls"):
        np.testing.assert_allclose(np.abs(found.correction), 1, atol=1e-5)
    if fault in ("all", "samples"):
        np.testing.assert_allclose(found.correction, 1, atol=1e-6)
        assert found.certified is None or not found.certified.any()
