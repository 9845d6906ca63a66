"""One Gauss-Newton step of `moving_channel`: the posterior of Q x L unknowns of prior N(0, 1).

Each of R rows sees the L taps change by x_r = sum_q shapes_rq z_q spreads, and has the cost

    w_r (dx^H (G_r - s_r a_r a_r^H) dx - 2 Re(dx^H p_r))

for a further change dx. The term in a_r is what the row's own free gain takes away. Most unknowns
are barely seen; they disturb no other, so each of those is fitted by itself.
"""

from typing import NamedTuple

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel
from testbed.dsp.simd import WIDTH, load, load_one, spread, store, total

_WEAK = 0.03  # The rows tell less than this of such an unknown, relative to its prior.
_DAMPING = 1e-6  # Of the diagonal. It exceeds the rounding of single precision.


class Costs(NamedTuple):
    """The rows' costs."""

    shapes: Reals  # (R, Q)
    weights: Reals  # (R,) w
    grams: Complexes  # (L, L, P) the distinct G
    gram_of: Integers  # (R,)
    along: Complexes  # (R, L) a
    shares: Reals  # (R,) s
    pulls: Complexes  # (R, L) p


def plain_step(costs: Costs, spreads: Reals, z: Complexes) -> tuple[Complexes, Reals]:
    """Return the next z (Q, L), and the share of each unknown that the rows resolve."""
    weighted, scales = costs.shapes.T * costs.weights, np.tile(spreads, len(z))
    lost = np.einsum("r,rl,rm->rlm", costs.shares, costs.along, costs.along.conj())
    whole, lost = (
        np.einsum("qr,rp,rlm->qlpm", weighted, costs.shapes, each).reshape(z.size, -1)
        * np.outer(scales, scales)
        for each in (costs.grams.transpose(2, 0, 1)[costs.gram_of], lost)
    )
    joint = (whole - lost).diagonal().real > _WEAK
    priors = 1 + _DAMPING * whole.diagonal().real * joint
    coupled = np.outer(joint, joint) | np.eye(z.size, dtype=bool)
    covariance = np.linalg.inv((whole - lost) * coupled + np.diag(priors))
    change = covariance @ (weighted @ costs.pulls * spreads - z).ravel()
    resolved = 1 - priors * covariance.diagonal().real
    return z + change.reshape(z.shape), np.maximum(resolved, 0).reshape(z.shape)


@kernel
def step(costs: Costs, spreads: Reals, z: Complexes) -> tuple[Complexes, Reals]:
    """Return what `plain_step` does. The joint unknowns' equations are in single precision."""
    (orders, taps), count = z.shape, len(costs.weights)
    patterns = costs.grams.shape[2]
    pairs, roots = np.zeros((orders, orders, patterns)), np.empty(count)
    pull, lost = np.zeros((orders, taps), np.complex128), np.zeros((orders, taps))
    for r in range(count):
        roots[r] = np.sqrt(costs.weights[r] * costs.shares[r])
        for q in range(orders):
            weighted = costs.weights[r] * costs.shapes[r, q]
            taken = weighted * costs.shapes[r, q] * costs.shares[r]
            for p in range(q + 1):
                pairs[q, p, costs.gram_of[r]] += weighted * costs.shapes[r, p]
            for m in range(taps):
                own, a = costs.pulls[r, m], costs.along[r, m]
                pull[q, m] += complex(weighted * own.real, weighted * own.imag)
                lost[q, m] += taken * (a.real**2 + a.imag**2)
    moved, resolved = np.empty((orders, taps), np.complex128), np.empty((orders, taps))
    qs, ms, size = np.empty(z.size, np.uint32), np.empty(z.size, np.uint32), 0
    priors = np.empty(z.size)
    for q in range(orders):
        for m in range(taps):
            whole = 0.0
            for g in range(patterns):
                whole += pairs[q, q, g] * costs.grams[m, m, g].real
            seen = max(whole - lost[q, m], 0.0) * spreads[m] ** 2
            pull[q, m] = pull[q, m] * spreads[m] - z[q, m]
            moved[q, m], resolved[q, m] = z[q, m] + pull[q, m] * (1 / (1 + seen)), seen / (1 + seen)
            if seen > _WEAK:
                qs[size], ms[size], priors[size] = q, m, 1 + _DAMPING * whole * spreads[m] ** 2
                size += 1
    upper = np.zeros(((size + WIDTH - 1) // WIDTH, count + size, 2, WIDTH), np.float32)
    for j in range(size):
        panel, lane, q, m = upper[j // WIDTH], j % WIDTH, qs[j], ms[j]
        for r in range(count):
            scale, a = roots[r] * costs.shapes[r, q] * spreads[m], costs.along[r, m]
            panel[r, 0, lane], panel[r, 1, lane] = scale * a.real, -scale * a.imag
        for i in range(j + 1):
            real = imag = 0.0
            for g in range(patterns):
                in_time, gram = pairs[q, qs[i], g], costs.grams[m, ms[i], g]
                real, imag = real + in_time * gram.real, imag - in_time * gram.imag
            scale, row = spreads[ms[i]] * spreads[m], np.uint64(count + i)
            panel[row, 0, lane], panel[row, 1, lane] = scale * real, scale * imag
        panel[count + j, 0, lane] += priors[j]
    joint = np.zeros((len(upper), 2, WIDTH), np.float32)
    for j in range(size):
        own = pull[qs[j], ms[j]]
        joint[j // WIDTH, 0, j % WIDTH], joint[j // WIDTH, 1, j % WIDTH] = own.real, own.imag
    solved = _solve(upper, count, joint)
    for j in range(size):
        real, imag, variance = solved[j // WIDTH, :, j % WIDTH]
        moved[qs[j], ms[j]] = z[qs[j], ms[j]] + complex(real, imag)
        resolved[qs[j], ms[j]] = max(1 - priors[j] * variance, 0.0)
    return moved, resolved


@kernel
def _solve(upper: Reals, count: int, pull: Reals) -> Reals:
    """Return the I and Q of (M - B^H B)^-1 `pull`, and that inverse's diagonal.

    `upper` holds the `count` rows of B and then M's upper triangle, which becomes the Cholesky
    factor U. Columns lie in panels a vector wide: (panel, row, I or Q, lane).
    """
    panels, size = len(upper), upper.shape[1] - count
    inverse = np.zeros((panels, size, 2, WIDTH), np.float32)  # U^-H
    solved = np.zeros((panels, 3, WIDTH), np.float32)
    for i in range(size):
        row, own, lane = count + i, i // WIDTH, i % WIDTH
        inverse[own, i, 0, lane] = 1
        for p in range(own, panels):
            _subtract(upper, p, row, row, upper, own, row, lane)
        for p in range(own + 1):
            _subtract(inverse, p, i, i - p * WIDTH, upper, own, row, lane)
        # No pivot is less than the prior's 1, but for rounding.
        scale = spread(1 / np.sqrt(max(upper[own, row, 0, lane], np.float32(1))))
        for p in range(own, panels):
            store(upper, (p, row, 0, 0), load(upper, (p, row, 0, 0)) * scale)
            store(upper, (p, row, 1, 0), load(upper, (p, row, 1, 0)) * scale)
        real = imag = spread(0)
        for p in range(own + 1):
            a, b = load(inverse, (p, i, 0, 0)) * scale, load(inverse, (p, i, 1, 0)) * scale
            store(inverse, (p, i, 0, 0), a)
            store(inverse, (p, i, 1, 0), b)
            c, d = load(pull, (p, 0, 0)), load(pull, (p, 1, 0))
            real, imag = real + a * c - b * d, imag + a * d + b * c
        real, imag = spread(total(real)), spread(total(imag))
        for p in range(own + 1):
            a, b = load(inverse, (p, i, 0, 0)), load(inverse, (p, i, 1, 0))
            store(solved, (p, 0, 0), load(solved, (p, 0, 0)) + a * real + b * imag)
            store(solved, (p, 1, 0), load(solved, (p, 1, 0)) + a * imag - b * real)
            store(solved, (p, 2, 0), load(solved, (p, 2, 0)) + a * a + b * b)
    return solved


@kernel
def _subtract(
    matrix: Reals, p: int, row: int, count: int, upper: Reals, own: int, below: int, lane: int
) -> None:
    """From a row of panel `p` take the `count` above it, each times a conjugate from `upper`."""
    a = b = c = d = spread(0)
    for k in range(-count, 0):
        i, q = load(matrix, (p, row + k, 0, 0)), load(matrix, (p, row + k, 1, 0))
        real = load_one(upper, (own, below + k, 0, lane))
        imag = load_one(upper, (own, below + k, 1, lane))
        a, b, c, d = a + real * i, b + imag * q, c + real * q, d + imag * i
    store(matrix, (p, row, 0, 0), load(matrix, (p, row, 0, 0)) - a - b)
    store(matrix, (p, row, 1, 0), load(matrix, (p, row, 1, 0)) - c + d)
