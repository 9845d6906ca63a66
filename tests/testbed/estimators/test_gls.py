import numpy as np
import pytest

from testbed.estimators import block_equations, solve_dual, solve_gls, solve_gls_sdp
from testbed.estimators.gls import descend, descend_plain
from testbed.estimators.least_squares import solve_uls, unit_modulus
from tests.testbed.estimators.plain_link import PAPER, free, receive

A = np.array([[2 + 1j, -1 + 2j, 2 + 2j], [1j, -2 + 2j, 2 + 2j], [-2 + 1j, -1 + 1j, -1 - 1j]])
W = np.array([2 + 2j, -1 - 2j, -2 - 1j])


def problems(count, snr_db, n=8):
    return block_equations(receive(0, count, snr_db, free(0.02), **PAPER).observation, n)


def cost(m, b, x):
    return np.einsum("si,sij,sj->s", x.conj(), m, x).real - 2 * np.sum(b.conj() * x, axis=1).real


def test_the_counter_example_has_a_duality_gap():
    m, b = A.conj().T @ A, A.conj().T @ W
    x, certified = solve_gls(m[None], b[None])
    assert not certified[0]
    assert np.linalg.norm(A @ x[0] - W) ** 2 == pytest.approx(9.26295, abs=1e-5)
    assert solve_dual(m, b)[0] + np.vdot(W, W).real == pytest.approx(6.32023, abs=1e-5)
    through_dual, certified = solve_gls_sdp(m[None], b[None])
    assert not certified[0]
    np.testing.assert_allclose(np.abs([x, through_dual]), 1)


@pytest.mark.parametrize(("snr_db", "n"), [(0, 8), (10, 7), (30, 8), (20, 12)])
def test_gls_equals_gls_sdp_wherever_certified(snr_db, n):
    m, b = problems(25, snr_db, n)
    (x, certified), (reference, no_gap) = solve_gls(m, b), solve_gls_sdp(m, b)
    assert certified.sum() >= 10
    assert np.array_equal(certified, no_gap)
    np.testing.assert_allclose(x[certified], reference[certified], atol=1e-3)
    assert (cost(m, b, x) <= cost(m, b, reference) + 1e-9).all()


@pytest.mark.parametrize(
    ("snr_db", "low", "high"), [(0, 0.55, 0.65), (10, 0.97, 0.995), (20, 1, 1)]
)
def test_share_certified_is_the_separate_implementations(snr_db, low, high):
    assert low <= solve_gls(*problems(1500, snr_db))[1].mean() <= high


def test_no_point_of_a_grid_beats_gls_on_hard_problems():
    rng = np.random.default_rng(0)
    a = rng.normal(size=(200, 3, 4, 2)) @ [1, 1j]
    adjoint = a[:, :, :3].conj().transpose(0, 2, 1)
    m, b = adjoint @ a[:, :, :3], (adjoint @ a[:, :, 3:])[..., 0]
    x, certified = solve_gls(m, b)
    circle = np.exp(2j * np.pi * np.arange(24) / 24)
    grid = np.reshape(np.meshgrid(circle, circle, circle), (3, -1))
    least = np.sum(grid.conj() * (m @ grid - 2 * b[..., None]), axis=1).real.min(axis=1)
    assert (cost(m, b, x) <= least + 1e-9).all()
    assert 0 < certified.sum() < 200
    first_descent, _ = descend(m, b, unit_modulus(solve_uls(m, b)), np.arange(200))
    assert (first_descent > least).any(), "these problems should need the restarts"


def test_newton_descent_agrees_with_plain_coordinate_descent():
    m, b = problems(200, 10)
    tuned, plain = unit_modulus(solve_uls(m, b)), unit_modulus(solve_uls(m, b))
    costs, certified = descend(m, b, tuned, np.arange(200))
    plain_costs, plain_certified = descend_plain(m, b, plain, sweeps=400)
    assert np.array_equal(certified, plain_certified)
    np.testing.assert_allclose(tuned[certified], plain[certified], atol=1e-6)
    np.testing.assert_allclose(costs[certified], plain_costs[certified], atol=1e-9)


def test_a_symbols_answer_does_not_depend_on_its_batch():
    m, b = problems(40, 0)
    alone = [solve_gls(m[s : s + 1], b[s : s + 1])[0][0] for s in range(40)]
    np.testing.assert_allclose(solve_gls(m, b)[0], alone, atol=1e-7)
