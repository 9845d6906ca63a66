"""The paper's geometry-constrained estimator (GLS), solved directly and certified.

The paper's constraints say |x[i]| = 1. At a stationary point of x^H M x - 2 Re(b^H x) on
that set, (M + diag(mu)) x = b for the real multipliers mu[i] = Re(conj(x[i]) (b - M x)[i]).
If M + diag(mu) is positive definite, x minimises the Lagrangian over all of C^N. It is then
the one global optimum, and the answer of the paper's dual program.
"""

import math
from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Flags, Integers, Reals
from testbed.dsp.cholesky import factor, substitute
from testbed.dsp.jit import kernel
from testbed.dsp.prng import stream_bytes
from testbed.estimators.bases import from_blocks
from testbed.estimators.least_squares import block_equations, solve_uls, unit_modulus
from testbed.estimators.observation import Estimate, Observation
from testbed.estimators.ragged import symbol_by_symbol

_RESTARTS = 12
_MOST_STEPS = 200
_LONGEST_STEP_RAD = 0.5
# Newton's error after a step is about the step's square.
_SETTLED_RAD = 1e-4
# Relative to M's mean diagonal: less than this is rounding.
_MARGIN = 1e-9


@symbol_by_symbol
def gls(observation: Observation, n: int) -> Estimate:
    """Fit one phase to each of N blocks."""
    x, certified = solve_gls(*block_equations(observation, n))
    return Estimate(from_blocks(x, observation.fft_size), certified)


def solve_gls(m: Complexes, b: Complexes) -> tuple[Complexes, Flags]:
    """Minimise x^H M x - 2 Re(b^H x) over unit-modulus x, for M (S, N, N) and b (S, N).

    Return x (S, N) and whether each is certified (S,). Descent starts from the NLS point.
    Where that earns no certificate, the best of several further descents is kept.
    """
    m, b = np.ascontiguousarray(m, np.complex128), np.ascontiguousarray(b, np.complex128)
    x = solve_uls(m, b)
    cost, certified = descend(m, b, x, np.arange(len(x)))
    doubtful = np.flatnonzero(~certified)
    if len(doubtful):
        tries = np.tile(_further_starts(b.shape[1]), (len(doubtful), 1))
        costs, proofs = descend(m, b, tries, doubtful.repeat(_RESTARTS))
        best = costs.reshape(-1, _RESTARTS).argmin(axis=1) + _RESTARTS * np.arange(len(doubtful))
        better = proofs[best] | (costs[best] < cost[doubtful] - _MARGIN)
        x[doubtful[better]] = tries[best[better]]
        certified[doubtful[better]] = proofs[best[better]]
    return x, certified


def descend_plain(m: Complexes, b: Complexes, x: Complexes, sweeps: int) -> tuple[Reals, Flags]:
    """Move x (S, N) to a local minimum in place, one coordinate at a time.

    Return its cost, less the constant w^H w, and its certificate, each of shape (S,).
    """
    n = x.shape[1]
    for i in np.tile(np.arange(n), sweeps):
        x[:, i] = unit_modulus(b[:, i] - np.sum(m[:, i] * x, axis=1) + m[:, i, i] * x[:, i])
    mx = np.einsum("sij,sj->si", m, x)
    mu = (x.conj() * (b - mx)).real
    least = np.linalg.eigvalsh(m + mu[:, :, None] * np.eye(n))[:, 0]
    return np.sum(x.conj() * (mx - 2 * b), axis=1).real, least > _MARGIN


def descend(m: Complexes, b: Complexes, x: Complexes, rows: Integers) -> tuple[Reals, Flags]:
    """As `descend_plain`, by Newton's method on the phases; x[r] belongs to problem rows[r].

    Only the phases of the starting points matter.
    """
    count, n = x.shape
    cost, certified = np.empty(count), np.empty(count, np.bool_)
    work = np.empty((n, n), np.complex128), np.empty((n, n)), np.empty(n), np.empty(n)
    _descend_each(m, b, x, rows, cost, certified, *work)
    return cost, certified


@lru_cache(maxsize=8)
def _further_starts(n: int) -> Complexes:
    """Return fixed, scattered points, so that no symbol's answer depends on its batch."""
    turns = np.frombuffer(stream_bytes("gls/starts", _RESTARTS * n), np.uint8) / 256
    return np.exp(2j * np.pi * turns.reshape(_RESTARTS, n))


@kernel
def _descend_each(
    m: Complexes,
    b: Complexes,
    x: Complexes,
    rows: Integers,
    cost: Reals,
    certified: Flags,
    lagrangian: Complexes,
    hessian: Reals,
    step: Reals,
    mu: Reals,
) -> None:
    n = x.shape[1]
    for r in range(len(x)):
        ms, bs, xs = m[rows[r]], b[rows[r]], x[r]
        for i in range(n):
            modulus = math.sqrt(xs[i].real * xs[i].real + xs[i].imag * xs[i].imag)
            xs[i] = xs[i] * (1 / modulus) if modulus > 0 else 1
        settled, before, newton = False, math.inf, False
        for steps in range(_MOST_STEPS + 1):
            now = _expand(ms, bs, xs, hessian, step, mu)
            if settled or steps == _MOST_STEPS or (not newton and now >= before):
                break
            # A Newton step that raised the cost is followed by a sweep, which cannot.
            newton = now < before and factor(hessian, _MARGIN)
            before = now
            if newton:
                substitute(hessian, step)
                settled = _turn(xs, step) < _SETTLED_RAD
            else:
                _sweep(ms, bs, xs)
        for i in range(n):
            for j in range(i + 1):
                lagrangian[i, j] = ms[i, j]
            lagrangian[i, i] += mu[i]
        stationary = True
        for i in range(n):
            stationary &= abs(step[i]) < 1e-6 * (1 + abs(mu[i]))
        cost[r], certified[r] = now, stationary and factor(lagrangian, _MARGIN)


@kernel
def _expand(
    m: Complexes, b: Complexes, x: Complexes, hessian: Reals, downhill: Reals, mu: Reals
) -> float:
    """Return the cost; fill in half its Hessian and negative gradient in the phases, and mu."""
    cost = 0.0
    for i in range(len(x)):
        back = x[i].conjugate()
        pull = back * b[i]
        cost -= pull.real
        for j in range(len(x)):
            term = back * (m[i, j] * x[j])
            hessian[i, j] = term.real
            pull -= term
        downhill[i], mu[i] = pull.imag, pull.real
        hessian[i, i] += pull.real
        cost -= pull.real
    return cost


@kernel
def _turn(x: Complexes, step_rad: Reals) -> float:
    """Turn x by about `step_rad`, shortened if it is long; return its longest entry."""
    longest = 0.0
    for i in range(len(x)):
        longest = max(longest, abs(step_rad[i]))
    share = _LONGEST_STEP_RAD / max(longest, _LONGEST_STEP_RAD)
    for i in range(len(x)):
        tangent = share * step_rad[i]
        cosine = 1 / math.sqrt(1 + tangent * tangent)
        x[i] *= complex(cosine, cosine * tangent)
    return longest


@kernel
def _sweep(m: Complexes, b: Complexes, x: Complexes) -> None:
    """Give each phase in turn its best value."""
    for i in range(len(x)):
        pull = b[i]
        for j in range(len(x)):
            if j != i:
                pull -= m[i, j] * x[j]
        modulus = math.sqrt(pull.real * pull.real + pull.imag * pull.imag)
        if modulus > 0:
            x[i] = complex(pull.real / modulus, pull.imag / modulus)
