"""GLS as the paper solves it: the dual semidefinite program, on cvxpy and Clarabel.

The paper's multipliers (lambda, alpha, beta) are the DFT of a real vector mu, in which the
dual reads: maximise tau subject to [[M + diag(mu), b], [b^H, -tau - sum(mu)]] >= 0.
"""

import threading
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from testbed.arrays import Complexes, Flags, Reals
from testbed.errors import TestbedError
from testbed.estimators.bases import from_blocks
from testbed.estimators.least_squares import block_equations, unit_modulus
from testbed.estimators.observation import Estimate, Observation
from testbed.estimators.ragged import symbol_by_symbol

# How far from 1 the solver's rounding may leave a modulus when the dual has no gap.
_MODULUS_TOLERANCE = 2e-3
_ONE_AT_A_TIME = threading.Lock()  # The compiled programs hold their parameters' values.


@symbol_by_symbol
def gls_sdp(observation: Observation, n: int) -> Estimate:
    """Fit one phase to each of N blocks, through the dual."""
    x, certified = solve_gls_sdp(*block_equations(observation, n))
    return Estimate(from_blocks(x, observation.fft_size), certified)


def solve_gls_sdp(m: Complexes, b: Complexes) -> tuple[Complexes, Flags]:
    """As `solve_gls`, by the paper's x = pinv(M + diag(mu)) b.

    Where the dual has a gap that x is not of unit modulus. It is then scaled to be, and
    comes back uncertified.
    """
    x = np.empty(b.shape, np.complex128)
    for s in range(len(b)):
        _, mu = solve_dual(m[s], b[s])
        x[s] = np.linalg.pinv(m[s] + np.diag(mu), hermitian=True) @ b[s]
    return unit_modulus(x), np.all(np.abs(np.abs(x) - 1) < _MODULUS_TOLERANCE, axis=1)


def solve_dual(m: Complexes, b: Complexes) -> tuple[float, Reals]:
    """Return the dual's value, less the constant w^H w, and mu (N,), for M (N, N) and b (N,)."""
    import cvxpy

    bordered = np.block([[m, b[:, None]], [b.conj(), 0]])
    scale = float(np.abs(bordered).max())
    if scale == 0:
        return 0.0, np.zeros(len(b))
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        # An inaccurate answer shows in its moduli, and so in the certificate.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem, data, mu = _program(len(b))
        real, imag = bordered.real / scale, bordered.imag / scale
        data.value = np.block([[real, -imag], [imag, real]])
        try:
            # Without a warm start, no symbol's answer depends on the one before it.
            problem.solve(cvxpy.CLARABEL, warm_start=False, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
            return float(problem.value) * scale, mu.value[:-1] * scale
        except (cvxpy.SolverError, TypeError) as error:
            raise TestbedError(
                "Clarabel could not solve a symbol's program for gls-sdp. Use gls, which finds "
                "the same minimiser directly."
            ) from error


@lru_cache(maxsize=8)
def _program(n: int) -> tuple[Any, Any, Any]:
    """Compile the dual once for each N, in real form. The last of mu is -tau - sum(the rest)."""
    import cvxpy

    data, mu = cvxpy.Parameter((2 * n + 2, 2 * n + 2)), cvxpy.Variable(n + 1)
    constraint = data + cvxpy.diag(cvxpy.hstack([mu, mu])) >> 0
    return cvxpy.Problem(cvxpy.Maximize(-cvxpy.sum(mu)), [constraint]), data, mu
