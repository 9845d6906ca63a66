"""The noise and the oscillator's spectrum, by restricted maximum likelihood on the pilots.

The variances within symbols and those of the common phases across symbols are both linear in
the shapes' weights. Each step is one of Fisher scoring, with no weight allowed below zero.
"""

import math
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.estimators.smoother.modes import MOST_SLOTS, Layout
from testbed.estimators.smoother.shapes import DRIFT, FREE, common_phase_spectra, shapes
from testbed.estimators.smoother.sweep import sweep
from testbed.jit import kernel

# Pilots have unit power. Single precision resolves no less noise than this, nor less than
# this share of the interference between carriers.
_LEAST_NOISE = 1e-7
_LEAST_NOISE_SHARE = 3e-5
_COMMON_PHASE_RAD2 = 10.0  # Its prior: next to none.
# Each weight is lowered by so many standard errors. Otherwise chance alone would give some to
# every shape, and on a clean radio the smoother would follow noise.
_DOUBT = 0.7
_DOUBT_OF_FREE = 0.4
_DOUBT_OF_STEPS = 2.0
_MOST_REWEIGHTINGS = 10


@dataclass(frozen=True)
class Belief:
    """What the pilots have shown so far."""

    noise: float
    """Variance of a pilot's real or imaginary part, with the interference of unfitted modes."""
    weights: Reals
    """(C,) of the shapes."""
    jumps: Reals
    """(3,) weights of phases that change only between symbols: one that is new in each, one
    that takes random steps, and one that takes equal steps."""

    @property
    def jumps_rad2(self) -> float:
        """How far a common phase may lie off the continuous track. Steps add up over a run."""
        return float(self.jumps[0] + MOST_SLOTS * (self.jumps[1] + self.jumps[2]))


@dataclass(frozen=True)
class PilotEvidence:
    """What K pilots in each of S symbols say of the layout's first m modes."""

    layout: Layout
    pilot_count: int
    slots: Integers
    common_rad: Reals
    """(S,) the unwrapped phases from which mode 0 counts."""
    grams: Reals
    """(S, m + 1, m + 1) from `carriers.gram`."""

    @property
    def mode_variances(self) -> Reals:
        """(C, m) each shape's."""
        return shapes(self.layout).mode_variances[:, : self.grams.shape[1] - 1]

    @property
    def energies(self) -> Reals:
        """(m + 1,) of each mode's column and of the data, in the mean symbol."""
        return self.grams.diagonal(0, 1, 2).sum(axis=0, dtype=np.float64) / len(self.grams)


def first_belief(evidence: PilotEvidence) -> Belief:
    """Guess that half of what common phases leave is noise, and half a free oscillator's."""
    energies, variances = evidence.energies, evidence.mode_variances
    half = energies[-1] / 2
    weights = np.zeros(len(variances))
    weights[FREE] = min(half / max(energies[:-1] @ variances[FREE], 1e-20), 10.0)
    return Belief(max(half / (2 * evidence.pilot_count), _LEAST_NOISE), weights, np.zeros(3))


def prior_deviations(evidence: PilotEvidence, belief: Belief) -> Reals:
    """Return the standard deviation of each mode in a symbol taken by itself, shape (m,)."""
    # The floor keeps a mode's evidence above rounding, so that it can come back from zero.
    floor = 1e-3 / np.maximum(evidence.energies[:-1] / belief.noise, 1.0)
    variances = np.maximum(belief.weights @ evidence.mode_variances, floor)
    variances[0] = _COMMON_PHASE_RAD2
    return np.sqrt(variances)


def fit_apart(grams: Reals, deviations: Reals, noise: float) -> Reals:
    """Fit each symbol by itself: sweep its Gram, with the modes in units of `deviations`."""
    return sweep(grams, len(deviations), np.append(deviations, 1) / math.sqrt(noise))


def improve(evidence: PilotEvidence, belief: Belief) -> Belief:
    """Take one step from `belief` towards the most likely one."""
    deviations, variances = prior_deviations(evidence, belief), evidence.mode_variances
    swept = fit_apart(evidence.grams, deviations, belief.noise)
    count, observations = len(variances), 2 * evidence.pilot_count
    # The unknowns are the shapes' weights, the jumps', and the relative noise.
    found = np.concatenate([belief.weights, belief.jumps, (1.0,)])
    design = np.zeros((len(found), len(deviations) + 1))
    design[:count, 1:-1] = variances[:, 1:] / deviations[1:] ** 2
    design[-1, -1] = 1
    fisher, scores = _within_symbols(swept, observations)
    fisher, scores = design @ fisher @ design.T, design @ scores

    slots = tuple((evidence.slots - evidence.slots[0]).tolist())
    transform, spectra = common_phase_spectra(evidence.layout, slots)
    across = np.ones((len(found), len(transform)))
    across[:count], across[-3], across[-2] = spectra, spectra[FREE], spectra[DRIFT]
    across[-1] = -float(swept[:, 0, 0].sum()) * _COMMON_PHASE_RAD2 / len(swept) + 1e-20
    seen = (transform @ (evidence.common_rad + swept[:, 0, -1] * deviations[0])) ** 2
    doubts = np.full(len(found), _DOUBT)
    doubts[FREE], doubts[-3:-1], doubts[-1] = _DOUBT_OF_FREE, _DOUBT_OF_STEPS, 0
    # The common phases are weighted by their expected spectrum, which the step itself changes.
    expected = found @ across
    for _ in range(_MOST_REWEIGHTINGS):
        weighted = across / expected**2
        _least_nonnegative(fisher + weighted @ across.T, scores + weighted @ seen, doubts, found)
        change = np.maximum(found @ across, 0.1 * across[-1]) / expected
        if ((change > 0.5) & (change < 2)).all():
            break
        expected *= np.sqrt(change)

    interference = found[:count] @ variances @ evidence.energies[:-1] / observations
    noise = belief.noise * max(found[-1], 0.1)
    noise = max(noise, _LEAST_NOISE, _LEAST_NOISE_SHARE * interference)
    return Belief(float(noise), found[:count], found[count:-1])


def _within_symbols(swept: Reals, observations: int) -> tuple[Reals, Reals]:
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
