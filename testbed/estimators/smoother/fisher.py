"""The sums and the inner loop of a step of Fisher scoring."""

import math

import numpy as np

from testbed.arrays import Reals
from testbed.dsp.jit import kernel

MOST_REWEIGHTINGS = 10


@kernel
def within_symbols(swept: Reals, observations: float) -> tuple[Reals, Reals]:
    """As `plain.within_symbols`, from each symbol's swept Gram matrix."""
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


@kernel
def reweigh(
    fisher: Reals, scores: Reals, across: Reals, seen: Reals, shrinkage: Reals, x: Reals
) -> None:
    """As `plain.reweigh`."""
    count, length = across.shape
    expected, weighted = np.zeros(length), np.zeros(length)
    all_fisher, all_scores = np.zeros((count, count)), np.zeros(count)
    for step in range(MOST_REWEIGHTINGS):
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
        _least_nonnegative(all_fisher, all_scores, shrinkage, x)


@kernel
def _least_nonnegative(fisher: Reals, scores: Reals, shrinkage: Reals, x: Reals) -> None:
    """Minimise x^T F x / 2 - (q - shrinkage * deviation of q)^T x over x >= 0, in place.

    This is coordinate descent; scipy.optimize would take too long to import.
    """
    for _ in range(100):
        moved = 0.0
        for i in range(len(x)):
            if fisher[i, i] > 0:
                slope = scores[i] - shrinkage[i] * math.sqrt(2 * fisher[i, i])
                for j in range(len(x)):
                    slope -= fisher[i, j] * x[j]
                step = max(slope / fisher[i, i], -x[i])
                x[i] += step
                moved += step * step * fisher[i, i]
        if moved < 1e-4:  # In squared standard errors.
            break
