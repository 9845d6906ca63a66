"""The noise and the oscillator's spectrum, by restricted maximum likelihood on the pilots.

The variances within symbols and those of the common phases across symbols are both linear in
the shapes' weights. Each step is one of Fisher scoring, with no weight allowed below zero.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.dsp.gauss_jordan import sweep
from testbed.estimators.smoother.fisher import reweigh, within_symbols
from testbed.estimators.smoother.modes import MOST_SLOTS, ModeLayout
from testbed.estimators.smoother.prior import DRIFT, FREE, common_phase_spectra, shapes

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

    layout: ModeLayout
    pilot_count: int
    slots: Integers
    common_rad: Reals
    """(S,) the unwrapped phases from which mode 0 counts."""
    grams: Reals
    """(S, m + 1, m + 1) from `carriers.gram`."""

    @cached_property
    def mode_variances(self) -> Reals:
        """(C, m) each shape's."""
        return shapes(self.layout).mode_variances[:, : self.grams.shape[1] - 1]

    @cached_property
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
    return sweep(grams, len(deviations), np.concatenate([deviations, (1.0,)]) / math.sqrt(noise))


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
    fisher, scores = within_symbols(np.ascontiguousarray(swept), observations)
    fisher, scores = design.dot(fisher).dot(design.T), design.dot(scores)

    slots = tuple((evidence.slots - evidence.slots[0]).tolist())
    transform, across, doubts = _across_symbols(evidence.layout, slots)
    across = across.copy()
    across[-1] = -float(swept[:, 0, 0].sum()) * _COMMON_PHASE_RAD2 / len(swept) + 1e-20
    seen = transform.dot(evidence.common_rad + swept[:, 0, -1] * deviations[0]) ** 2
    reweigh(fisher, scores, across, seen, doubts, found)

    interference = found[:count].dot(variances).dot(evidence.energies[:-1]) / observations
    noise = belief.noise * max(found[-1], 0.1)
    noise = max(noise, _LEAST_NOISE, _LEAST_NOISE_SHARE * interference)
    return Belief(float(noise), found[:count], found[count:-1])


@lru_cache(maxsize=16)
def _across_symbols(layout: ModeLayout, slots: tuple[int, ...]) -> tuple[Reals, Reals, Reals]:
    """Return the common phases' transform, and each unknown's spectrum in it and doubt."""
    transform, spectra = common_phase_spectra(layout, slots)
    white = np.ones(len(transform))
    across = np.vstack([spectra, white, spectra[FREE], spectra[DRIFT], white])
    doubts = np.full(len(across), _DOUBT)
    doubts[FREE], doubts[-3:-1], doubts[-1] = _DOUBT_OF_FREE, _DOUBT_OF_STEPS, 0
    return transform, across, doubts
