"""The paper's equations, written out with dense matrices, against the product."""

import cvxpy
import numpy as np
import pytest
from scipy.linalg import circulant, dft

from testbed.estimators import estimate
from tests.testbed.estimators.plain_link import free, receive

SIZE = 64
BINS = np.arange(1, SIZE, 4)


def piecewise_constant(n):
    """T = F T~ F~^H. Blocks get sqrt(N / Nc), the inverse of the paper's misprinted factor."""
    held = (np.arange(SIZE)[:, None] * n // SIZE == np.arange(n)) * np.sqrt(n / SIZE)
    return dft(SIZE, "sqrtn") @ held @ dft(n, "sqrtn").conj().T


def low_frequency(n):
    return np.eye(SIZE)[:, np.r_[: n - n // 2, -(n // 2) : 0]]


def shift(size, lag):
    """P_l."""
    return np.linalg.matrix_power(circulant(np.eye(size)[1]), lag)


def equations(observation, s, t):
    r = circulant(np.fft.fft(observation.samples[s].astype(complex)))
    a = np.eye(SIZE)[BINS] @ r @ t
    return a.conj().T @ a, a.conj().T @ observation.pilots[s]


def dual_answer(m, b):
    """The problem (D), with the real constraint at l = N / 2 that even N needs."""
    n = len(b)
    shifts = [shift(n, lag) for lag in range(1, n // 2 + 1)]
    forms = [(p + p.T) / 2 for p in shifts] + [1j * (p.T - p) / 2 for p in shifts[: (n - 1) // 2]]
    tau, lam, rest = cvxpy.Variable(), cvxpy.Variable(), cvxpy.Variable(len(forms))
    top = m + lam * np.eye(n) + sum(rest[i] * form for i, form in enumerate(forms))
    corner = cvxpy.reshape(-tau - lam, (1, 1), order="C")
    bordered = cvxpy.bmat([[top, b[:, None]], [b.conj()[None], corner]])
    cvxpy.Problem(cvxpy.Maximize(tau), [bordered >> 0]).solve(cvxpy.CLARABEL)
    return np.linalg.pinv(top.value) @ b


def in_time(delta):
    return SIZE * np.fft.ifft(delta)


@pytest.fixture(scope="module")
def observation():
    return receive(0, 3, 25, free(0.02, SIZE), size=SIZE, prefix=8, bins=BINS).observation


@pytest.mark.parametrize("n", [1, 4, 5, 8])
@pytest.mark.parametrize(("suffix", "basis"), [("", piecewise_constant), ("-lft", low_frequency)])
def test_uls_and_nls_are_the_papers(observation, n, suffix, basis):
    t = basis(n)
    uls = np.array([in_time(t @ np.linalg.solve(*equations(observation, s, t))) for s in range(3)])
    np.testing.assert_allclose(estimate("uls" + suffix, observation, n).correction, uls, atol=2e-5)
    nls = estimate("nls" + suffix, observation, n).correction
    np.testing.assert_allclose(nls, uls / np.abs(uls), atol=2e-5)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("n", [2, 4, 5, 8])
def test_gls_is_the_answer_of_the_papers_dual(observation, n):
    t = piecewise_constant(n)
    papers = [in_time(t @ dual_answer(*equations(observation, s, t))) for s in range(3)]
    for name in ("gls", "gls-sdp"):
        found = estimate(name, observation, n)
        assert found.certified.all()
        np.testing.assert_allclose(found.correction, papers, atol=1e-3)


@pytest.mark.parametrize(("name", "holds"), [("gls", True), ("nls-lft", True), ("uls", False)])
def test_phase_noise_geometry(observation, name, holds):
    delta = np.fft.fft(estimate(name, observation, 5).correction[0]) / SIZE
    forms = [delta.conj() @ shift(SIZE, lag) @ delta for lag in range(SIZE)]
    assert np.allclose(forms, np.eye(SIZE)[0], atol=1e-5) == holds
