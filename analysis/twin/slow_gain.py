"""A gain that drifts or steps within a frame.

Each block of samples gives a gain, and straight lines join them. Where one block's gain jumps from
the last, the step is put on the sample at which it explains most.
"""

import numpy as np

from analysis.twin.outliers import NEGLIGIBLE
from testbed.arrays import Reals

_BLOCK = 256
_STEP_SIGMAS = 6
_STEP_OVER_SLOPE = 4  # A fade is as steep on either side.


def find_gain(along: Reals, powers: Reals, occupancy: float, already: bool) -> Reals | None:
    """Return the gain (N,), of mean 1, if it changes or it `already` did.

    `along` is the received amplitude times |signal|, and `powers` is |signal|^2.
    """
    if (count := len(along) // _BLOCK) < 4:
        return None
    pulls, levels = (row[: count * _BLOCK].reshape(count, _BLOCK) for row in (along, powers))
    sizes = levels.sum(axis=1, dtype=np.float64) + 1e-30
    gains = pulls.sum(axis=1) / sizes
    variances = np.sum((pulls - gains[:, None] * levels) ** 2, axis=1) / sizes**2 / occupancy
    usable = sizes > 0.25 * sizes.mean()
    # A burst is not a change of gain. But the noise may be that much louder as the gain is.
    relative = variances / np.maximum(gains, 0.01) ** 2
    usable &= np.any([row < 4 * np.median(row[usable]) for row in (variances, relative)], axis=0)
    if usable.sum() < 4:
        return None
    gains, variances = gains[usable], variances[usable]
    mean = np.average(gains, weights=sizes[usable])
    if mean <= 0 or (not already and gains.var() < max(4 * variances.mean(), NEGLIGIBLE)):
        return None
    places = np.flatnonzero(usable) * _BLOCK + _BLOCK // 2
    found = np.interp(np.arange(len(along)), places, gains)
    for left, right in _steps(gains, variances):
        span, (before, after) = slice(places[left], places[right]), gains[[left, right]]
        earned = (before - after) * (2 * along[span] - (before + after) * powers[span])
        early = np.arange(len(earned)) <= np.argmax(np.cumsum(earned))
        found[span] = np.where(early, before, after)
    return np.maximum(found / mean, 0.01).astype(np.float32)


def _steps(gains: Reals, variances: Reals) -> list[tuple[int, int]]:
    """Return the blocks on either side of each step. One that holds the step lies between."""
    rises = np.abs(gains[2:] - gains[:-2])
    around = np.pad(rises, 3)
    sharp = rises > _STEP_SIGMAS * np.sqrt(variances[2:] + variances[:-2])
    sharp &= rises > _STEP_OVER_SLOPE * np.maximum(around[:-6], around[6:])
    sharp &= (rises >= around[2:-4]) & (rises > around[4:-2])
    return [(left, left + 2) for left in np.flatnonzero(sharp)]


def follows_gain(noises: Reals, gains: Reals) -> bool:
    """Say whether the squared errors `noises` (N,) go with the square of `gains`, as under AGC."""
    count = len(noises) // _BLOCK
    levels, sizes = (row[: count * _BLOCK].reshape(count, _BLOCK) for row in (noises, gains))
    levels, sizes = np.log(levels.mean(axis=1) + 1e-20), 2 * np.log(sizes.mean(axis=1))

    def spread(values: Reals) -> float:
        return float(np.mean(np.abs(values - np.median(values))))

    return spread(levels - sizes) < 0.7 * spread(levels)
