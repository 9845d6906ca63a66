"""Comparing two estimators that were run on the same frames."""

import math

import numpy as np
from scipy import special

from analysis.scoring.intervals import Interval
from testbed.arrays import Reals

TAIL_SHARE = 0.01


def paired_ratio(first: Reals, second: Reals, risk: float = 0.05, burst: float = 0) -> Interval:
    """Return sum(first) / sum(second), with Fieller's interval over the frames (F,).

    The interval holds each ratio r for which a t test cannot tell first - r second from zero.
    The variance allows for one more `burst` on either side, so that a few errors decide nothing.

    >>> paired_ratio(np.array([1.0, 2.0, 4.0]), np.array([2.0, 4.0, 8.0])).value
    0.5
    """
    a, b, count = float(first.sum()), float(second.sum()), len(first)
    value = a / b if b else math.inf if a else math.nan
    if count < 2:
        return Interval(value, 0.0, math.inf)
    spread = count * np.cov(first, second) + burst**2 * np.eye(2)
    spread *= special.stdtrit(count - 1, risk / 2) ** 2
    # The ratios that pass are those with square r^2 - 2 linear r + constant <= 0.
    square, linear, constant = b * b - spread[1, 1], a * b - spread[0, 1], a * a - spread[0, 0]
    upper = linear + math.sqrt(max(linear**2 - square * constant, 0))
    low = constant / upper if constant > 0 and upper > 0 else 0.0
    return Interval(value, float(low), float(upper / square) if square > 0 else math.inf)


def tail_counts(first: Reals, second: Reals) -> tuple[Reals, Reals]:
    """Return how many of the largest 1% of both's errors (F, S) each has in each frame."""
    threshold = np.quantile([first, second], 1 - TAIL_SHARE)
    return (first > threshold).sum(axis=1) * 1.0, (second > threshold).sum(axis=1) * 1.0
