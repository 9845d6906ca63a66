"""Gaussian phase noise with any spectrum.

An inverse FFT twice as long as the draw makes the fast part. It cannot hold wander slower than
its own length, which is most of an oscillator's, so sinusoids at geometrically spaced
frequencies stand in for its lowest bins.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.random import Generator

from testbed.arrays import Reals

_FIRST_BIN = 5
_SLOW_EDGES_BINS = np.geomspace(2e-4, _FIRST_BIN - 0.5, 73)
_SLOW_POINTS = 1025


@dataclass(frozen=True)
class Recipe:
    """The standard deviation of each component of a draw, in radians."""

    size: int
    fast: Reals  # (size / 2 + 1,)
    slow: Reals  # (72,)

    def draw(self, count: int, rng: Generator) -> Reals:
        """Draw `count` samples of phase, at most `size` / 2."""
        from scipy import fft

        weights = rng.standard_normal((2, self.slow.size)) * self.slow
        slow = _slow_basis() @ weights.ravel()
        bins = rng.standard_normal(2 * self.fast.size, np.float32).view(np.complex64)
        bins *= self.fast
        knots = np.linspace(0, self.size / 2, _SLOW_POINTS)
        fast = fft.irfft(bins, self.size, norm="forward")[:count]
        return np.interp(np.arange(count), knots, slow) + fast


def recipe_size(count: int) -> int:
    """Return the FFT length for a draw of `count` samples."""
    from scipy import fft

    return 2 * fft.next_fast_len(max(count, 16), real=True)


def make_recipe(
    density: Callable[[Reals], Reals], corners_hz: Reals, size: int, rate_hz: float
) -> Recipe:
    """Share out the two-sided `density`, in rad^2/Hz, among the components.

    Each gets the integral over its band, taken on a grid that includes `corners_hz`, so that a
    peak narrower than a bin keeps its power.
    """
    bin_hz = rate_hz / size
    fast_edges = np.minimum(np.arange(_FIRST_BIN + 0.5, size / 2 + 1), size / 2)
    edges_hz = np.concatenate([_SLOW_EDGES_BINS, fast_edges]) * bin_hz
    corners_hz = corners_hz[(corners_hz > edges_hz[0]) & (corners_hz < edges_hz[-1])]
    between = np.linspace(corners_hz[:-1], corners_hz[1:], 16).ravel()
    below = np.geomspace(1e-6, 1, 200) * edges_hz[0]
    grid_hz = np.unique(np.concatenate([below, edges_hz, corners_hz, between]))
    areas = 2 * density((grid_hz[1:] + grid_hz[:-1]) / 2) * np.diff(grid_hz)
    firsts = np.searchsorted(grid_hz, edges_hz[:-1])
    firsts[0] = 0
    deviations = np.sqrt(np.add.reduceat(areas, firsts))
    slow, fast = np.split(deviations, [_SLOW_EDGES_BINS.size - 1])
    fast[:-1] /= 2  # Every bin but the last has a mirror image.
    return Recipe(size, np.concatenate([np.zeros(_FIRST_BIN), fast]).astype(np.float32), slow)


@cache
def _slow_basis() -> Reals:
    """Cosines, then sines, over half the FFT's length: shape (points, 2 x 72)."""
    bins = np.sqrt(_SLOW_EDGES_BINS[1:] * _SLOW_EDGES_BINS[:-1])
    angles = np.pi * np.outer(np.linspace(0, 1, _SLOW_POINTS), bins)
    return np.hstack([np.cos(angles), np.sin(angles)])
