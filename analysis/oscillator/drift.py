"""Telling a carrier's drift from its phase noise.

The frequency, read in blocks, is taken to be

    f(t) = offset + polynomial(t) + a exp(-t / tau) + white noise + a random walk.

The offset and `a` start afresh after each overflow, since the time lost there is unknown. Each
curve is fitted by generalised least squares, with as much random walk as suits it best, and must
earn its terms by likelihood against having no drift. So a wander that a random walk explains, which
includes flicker FM, stays in L(f).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from testbed.arrays import Integers, Reals

_BLOCKS = 64
_FEWEST_BLOCKS_A_RUN = 4
_MOST_RUNS = 64  # The longest are fitted, and the curve serves for all.
_WALKS = np.r_[0, np.geomspace(1, 1e6, 13)]  # Its variance over the capture, against the white's.
_TIME_CONSTANTS = np.geomspace(0.005, 3, 12)  # In lengths of the capture.
_WARM_UP_DEGREES = (1, 3)
_MOST_RESTARTS = 12
_DRIFT_EVIDENCE = 10  # The fall in deviance that any drift must earn,
_TERM_EVIDENCE = 8  # and that each of its terms must.
_NODES = 6  # Of the quadrature that averages a curve over a block.


@dataclass(frozen=True, eq=False)
class PhaseRun:
    """An unbroken phase, from sample `start`. Runs of one `stretch` have no overflow between."""

    start: int
    stretch: int
    phase_rad: Reals


@dataclass(frozen=True, eq=False)
class _Curve:
    """A family of curves. Time runs from 0 to 1 over the capture."""

    degree: int
    origins: Reals  # When each stretch starts.
    time_constant: float | None = None
    restarts: bool = False  # Whether each stretch has an exponential of its own.

    def terms(self, times: Reals, stretch: int) -> Reals:
        """Return each term at `times`, shape (terms, *times.shape). The offsets are not terms."""
        rows = [times**power for power in range(1, self.degree + 1)]
        if self.time_constant and self.restarts:
            decay = np.exp((self.origins[stretch] - times) / self.time_constant)
            rows += [decay * (other == stretch) for other in range(len(self.origins))]
        elif self.time_constant:
            rows.append(np.exp(-times / self.time_constant))
        return np.reshape(rows, (len(rows), *times.shape))


class _Readings:
    """The frequency in each block, in radians a sample: the least-squares slope of its phase."""

    def __init__(self, runs: Sequence[PhaseRun], first: int, span: int) -> None:
        block = sum(len(run.phase_rad) for run in runs) / _BLOCKS
        rows = []
        for run in runs:
            count = max(round(len(run.phase_rad) / block), _FEWEST_BLOCKS_A_RUN)
            for low, high in pairwise(np.linspace(0, len(run.phase_rad), count + 1).astype(int)):
                places = np.arange(high - low) - (high - low - 1) / 2
                slope = places @ run.phase_rad[low:high] / (places @ places)
                rows.append((slope, run.start + (low + high - 1) / 2, high - low, run.stretch))
        self.slopes, centres, lengths, stretches = np.array(rows).T
        self.stretches: Integers = stretches.astype(int)
        # Such a slope is the mean of the frequency under a parabola.
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        self.weights = weights * (1 - nodes**2) * 0.75
        self.times = (centres[:, None] + lengths[:, None] * nodes / 2 - first) / span
        walk = np.minimum.outer(centres - first, centres - first) / span
        roots = np.linalg.cholesky(np.diag(block / lengths) + _WALKS[:, None, None] * walk)
        # Contrasts are the combinations of readings that no stretch's offset affects.
        offsets = self.stretches[:, None] == np.unique(self.stretches)
        contrasts = np.linalg.svd(offsets.astype(float))[0][:, offsets.shape[1] :].T
        spread = contrasts @ roots
        roots = np.linalg.cholesky(spread @ spread.transpose(0, 2, 1))
        self.whiteners = np.linalg.inv(roots) @ contrasts
        self.log_determinants = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)

    def fit(self, curve: _Curve) -> tuple[float, Reals]:
        """Return the deviance, with the price of the curve's terms, and the amount of each."""
        by_stretch = [
            curve.terms(self.times[self.stretches == stretch], stretch) @ self.weights
            for stretch in np.unique(self.stretches)
        ]
        terms = self.whiteners @ np.concatenate(by_stretch, axis=1).T
        seen = self.whiteners @ self.slopes[:, None]
        amounts = np.linalg.pinv(terms) @ seen
        squares = ((seen - terms @ amounts) ** 2).sum(axis=(1, 2)) + 1e-300
        deviances = seen.shape[1] * np.log(squares) + self.log_determinants
        best = int(np.argmin(deviances))
        count = terms.shape[2] + bool(curve.time_constant)
        price = _TERM_EVIDENCE * count + _DRIFT_EVIDENCE * bool(count)
        return float(deviances[best]) + price, amounts[best, :, 0]

    def with_best_time_constant(self, curve: _Curve) -> _Curve:
        from scipy.optimize import minimize_scalar

        def deviance(time_constant: float) -> float:
            return self.fit(replace(curve, time_constant=time_constant))[0]

        best = int(np.argmin([deviance(value) for value in _TIME_CONSTANTS]))
        bounds = _TIME_CONSTANTS.take([best - 1, best + 1], mode="clip")
        found = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-8})
        return replace(curve, time_constant=float(found.x))


def fit_drift(runs: Sequence[PhaseRun]) -> list[Reals] | None:
    """Return the drifting frequency along each run, in radians a sample, or None if none shows.

    The runs are in order, and their stretches count up from 0.
    """
    first = runs[0].start
    span = runs[-1].start + len(runs[-1].phase_rad) - first
    longest = sorted(runs, key=lambda run: -len(run.phase_rad))[:_MOST_RUNS]
    readings = _Readings(sorted(longest, key=lambda run: run.start), first, span)
    starts = {run.stretch: run.start for run in reversed(runs)}
    origins = (np.sort(list(starts.values())) - first) / span
    warm_ups = [_Curve(degree, origins) for degree in _WARM_UP_DEGREES]
    if 1 < len(origins) <= _MOST_RESTARTS:
        warm_ups.append(_Curve(1, origins, restarts=True))
    curves = [_Curve(0, origins), _Curve(1, origins)]
    curves += map(readings.with_best_time_constant, warm_ups)
    curve = min(curves, key=lambda one: readings.fit(one)[0])
    if not curve.degree:
        return None
    amounts = readings.fit(curve)[1]
    return [
        amounts
        @ curve.terms((run.start - first + np.arange(len(run.phase_rad))) / span, run.stretch)
        for run in runs
    ]
