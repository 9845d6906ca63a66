"""The sums and the inner loop of a step of Fisher scoring."""

import math

import numpy as np

from testbed.arrays import Reals
from testbed.dsp.jit import kernel

_MOST_REWEIGHTINGS = 10


def within_symbols_plain(swept: Reals, observations: int) -> tuple[Reals, Reals]:
    """Return F and q such that E q = F r, where r holds the true variances of the modes and of
    the noise, each over the believed one. With R = I - (I + H)^-1, F sums the squares of R."""
    count, size, _ = swept.shape
    resolved = swept.diagonal(0, 1, 2)[:, :-1] + np.float32(1)
    fisher = np.einsum("sij,sij->ij", swept, swept).astype(np.float64)
    fisher.flat[: -1 : size + 1] = (resolved * resolved).sum(axis=0)
    scores = fisher[-1].copy()
    scores[-1] = swept[:, -1, -1].sum() - scores[:-1].sum()
    fitted = resolved.sum(axis=0)
    shared = fitted - fisher[:-1, :-1].sum(axis=1)
    fisher[-1, :-1] = fisher[:-1, -1] = shared
    fisher[-1, -1] = count * observations - fitted.sum() - shared.sum()
    return fisher, scores


@kernel
def within_symbols(swept: Reals, observations: int) -> tuple[Reals, Reals]:
    """As `within_symbols_plain`."""
    count, size, _ = swept.shape
    last, flat = size - 1, swept.reshape(count, size * size)
    squares, scores = np.zeros(size * size), np.zeros(size)
    fitted, resolved_squares = np.zeros(size), np.zeros(size)
    for s in range(count):
        for i in range(size * size):
            squares[i] += flat[s, i] * flat[s, i]
        for i in range(last):
            resolved = swept[s, i, i] + 1.0
            fitted[i] += resolved
            resolved_squares[i] += resolved * resolved
        scores[last] += swept[s, last, last]
    fisher = squares.reshape(size, size)
    fisher[last, last] = count * observations
    for i in range(last):
        fisher[i, i], scores[i], shared = resolved_squares[i], fisher[last, i], fitted[i]
        for j in range(last):
            shared -= fisher[i, j]
        fisher[last, i] = fisher[i, last] = shared
        fisher[last, last] -= fitted[i] + shared
        scores[last] -= scores[i]
    return fisher, scores


def reweigh_plain(
    fisher: Reals, scores: Reals, across: Reals, seen: Reals, doubts: Reals, x: Reals
) -> None:
    """Fit the weights x in place, to `fisher` and `scores` and to the common phases' spectrum.

    That spectrum, `seen` (F,), should be x @ `across`, whose last row is the noise's. It is
    weighted by its expected value, which the step itself changes.
    """
    expected = x @ across
    for _ in range(_MOST_REWEIGHTINGS):
        weighted = across / expected**2
        _least_nonnegative(fisher + weighted @ across.T, scores + weighted @ seen, doubts, x)
        change = np.maximum(x @ across, 0.1 * across[-1]) / expected
        if ((change > 0.5) & (change < 2)).all():
            break
        expected *= np.sqrt(change)


@kernel
def reweigh(
    fisher: Reals, scores: Reals, across: Reals, seen: Reals, doubts: Reals, x: Reals
) -> None:
    """As `reweigh_plain`."""
    count, length = across.shape
    expected, weighted = np.zeros(length), np.zeros(length)
    all_fisher, all_scores = np.zeros((count, count)), np.zeros(count)
    for step in range(_MOST_REWEIGHTINGS):
        settled = step > 0
        for f in range(length):
            now = 0.0
            for i in range(count):
                now += x[i] * across[i, f]
            if step:
                change = max(now, 0.1 * across[-1, f]) / expected[f]
                settled &= 0.5 < change < 2
                now = expected[f] * math.sqrt(change)
            expected[f] = now
        if settled:
            break
        for i in range(count):
            score = scores[i]
            for f in range(length):
                weighted[f] = across[i, f] / (expected[f] * expected[f])
                score += weighted[f] * seen[f]
            all_scores[i] = score
            for j in range(i + 1):
                information = fisher[i, j]
                for f in range(length):
                    information += weighted[f] * across[j, f]
                all_fisher[i, j] = all_fisher[j, i] = information
        _least_nonnegative(all_fisher, all_scores, doubts, x)


@kernel
def _least_nonnegative(fisher: Reals, scores: Reals, doubts: Reals, x: Reals) -> None:
    """Minimise x^T F x / 2 - (q - doubts * deviation of q)^T x over x >= 0, in place.

    This is coordinate descent; scipy.optimize would take too long to import.
    """
    for _ in range(100):
        moved = 0.0
        for i in range(len(x)):
            if fisher[i, i] > 0:
                slope = scores[i] - doubts[i] * math.sqrt(2 * fisher[i, i])
                for j in range(len(x)):
                    slope -= fisher[i, j] * x[j]
                step = max(slope / fisher[i, i], -x[i])
                x[i] += step
                moved += step * step * fisher[i, i]
        if moved < 1e-4:  # In squared standard errors.
            break
