"""The phase that the smoother leaves, given a noisy copy s of the signal at every sample.

With z the samples after the correction so far, Im(z s*) / |s|^2 measures the phase's error with the
precision |s|^2 / r, where r is the variance of the amplitude's error.

The smoother's error has a flat spectrum as far as the pilots resolve, and the oscillator's beyond.
So its posterior is taken as a Gauss-Markov process, whose inverse covariance is tridiagonal. Its
variance and time constant are fitted to the excess of the phase's spectrum over the amplitude's.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Integers, Reals, power
from testbed.estimators.decisions.tridiagonal import solve_chain

_BANDS = 14
_TIME_CONSTANTS = 14
_DOUBT = 2.0  # Standard errors by which the variance is lowered, so that chance alone gives none.


@dataclass(frozen=True)
class GaussMarkov:
    """A phase whose correlation falls as exp(-lag / `time_constant`), in samples."""

    variance_rad2: float
    time_constant: float

    def posterior_variance(self, precisions: Reals) -> Reals:
        """Return what is left where every sample is measured with one of `precisions`."""
        ratio, inverse = np.tanh(0.5 / self.time_constant), 1 / self.variance_rad2
        return 1 / np.sqrt((precisions + inverse * ratio) * (precisions + inverse / ratio))

    def posterior_mean(
        self, phases: Reals, levels: Reals, noises: Reals, starts: Integers
    ) -> Reals:
        """Return the phase (S, Nc) in windows at `starts`, given what `fit_gauss_markov` is."""
        gaps = np.maximum(np.diff(starts) - phases.shape[1] + 1, 1)
        kept = math.exp(-1 / self.time_constant)
        weights = self.variance_rad2 / noises.astype(np.float64)
        return solve_chain(phases, levels, weights, kept, np.append(kept**gaps, 0))


def fit_gauss_markov(
    phases: Reals, amplitudes: Reals, levels: Reals, noises: Reals
) -> GaussMarkov | None:
    """Return the process that the measurements show, if they show any.

    `phases` and `amplitudes` (S, Nc) are the errors times `levels`, which is |s|^2. `noises` (S,)
    are their variances r.
    """
    size = phases.shape[1]
    means = levels.mean(axis=1) + 1e-30
    scales = 1 / means[:, None]
    weights = np.minimum(means / noises, np.median(means / noises)) ** 2
    weights /= weights.sum()
    edges, time_constants, shapes = _shapes(size)
    widths = np.diff(edges, append=size // 2 + 1)
    seen, floor = (
        np.add.reduceat(weights @ power(scipy.fft.rfft(part * scales)), edges) / widths / size
        for part in (phases, amplitudes)
    )
    floor[0] = floor[1]  # Each symbol's gain has been fitted.
    # The signal's envelope spreads a share of the phase over all frequencies.
    shapes = shapes + weights @ _squares(levels * scales - 1) / size
    trust = widths / (weights @ weights) / (seen**2 + floor**2 + 1e-60)
    information = shapes**2 @ trust
    scores = shapes @ (trust * (seen - floor)) / np.sqrt(information)
    best = int(np.argmax(scores))
    if not scores[best] > _DOUBT:
        return None
    return GaussMarkov((scores[best] - _DOUBT) / np.sqrt(information[best]), time_constants[best])


def _squares(values: Reals) -> Reals:
    return np.einsum("st,st->s", values, values)


@lru_cache(maxsize=8)
def _shapes(size: int) -> tuple[Integers, Reals, Reals]:
    """Return the bands' first bins, the time constants, and each one's periodogram in the bands."""
    edges = np.unique(np.r_[0, np.geomspace(1, size // 2, _BANDS)[:-1].astype(int)])
    time_constants, lags = np.geomspace(1, 4 * size, _TIME_CONSTANTS), np.arange(size)
    correlations = np.exp(-lags / time_constants[:, None]) * (1 - lags / size)
    spectra = 2 * scipy.fft.rfft(correlations).real - 1
    return (
        edges,
        time_constants,
        np.add.reduceat(spectra, edges, 1) / np.diff(edges, append=size // 2 + 1),
    )
