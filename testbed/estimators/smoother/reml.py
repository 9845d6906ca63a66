"""The noise and the oscillator's spectrum, by restricted maximum likelihood on the pilots.

The variances within symbols and those of the CPEs across symbols are both linear in
the shapes' weights. Each step is one of Fisher scoring, with no weight allowed below zero.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.dsp.gauss_jordan import sweep
from testbed.estimators.smoother.fisher import reweigh, within_symbols
from testbed.estimators.smoother.modes import LEVEL_RAD2, ModeLayout
from testbed.estimators.smoother.prior import DRIFT, FREE, cpe_spectra, shapes
from testbed.estimators.smoother.runs import Hyperparameters, SymbolRun

# Pilots have unit power. Single precision resolves no less noise than this, nor less than
# this share of the interference between subcarriers.
LEAST_NOISE = 1e-7
LEAST_NOISE_SHARE = 3e-5
# Each weight is lowered by so many standard errors. Otherwise chance alone would give some to
# every shape, and on a clean radio the smoother would follow noise.
_SHRINKAGE = 0.7
_SHRINKAGE_OF_FREE = 0.4
_SHRINKAGE_OF_STEPS = 2.0


@dataclass(frozen=True)
class PilotEvidence:
    """What the pilots of S symbols, K on average, say of the layout's first m modes."""

    layout: ModeLayout
    pilot_count: float
    slots: Integers
    cpe_rad: Reals
    """(S,) the unwrapped phases from which mode 0 counts."""
    grams: Reals
    """(S, m + 1, m + 1) from `subcarriers.add_gram`."""

    @cached_property
    def mode_variances(self) -> Reals:
        """(C, m) each shape's."""
        return shapes(self.layout).mode_variances[:, : self.grams.shape[1] - 1]

    @cached_property
    def energies(self) -> Reals:
        """(m + 1,) of each mode's column and of the data, in the mean symbol."""
        return self.grams.diagonal(0, 1, 2).sum(axis=0, dtype=np.float64) / len(self.grams)


def pilot_evidence(run: SymbolRun, cpe_rad: Reals, grams: Reals) -> PilotEvidence:
    """Leave the training symbols out: the channel has been fitted to their noise."""
    rows = run.with_pilots
    return PilotEvidence(run.layout, run.pilot_count, run.slots[rows], cpe_rad[rows], grams[rows])


def first_guess(evidence: PilotEvidence) -> Hyperparameters:
    """Guess that half of what CPEs leave is noise, and half a free oscillator's."""
    energies, variances = evidence.energies, evidence.mode_variances
    half = energies[-1] / 2
    weights = np.zeros(len(variances))
    weights[FREE] = min(half / max(energies[:-1] @ variances[FREE], 1e-20), 10.0)
    return Hyperparameters(
        max(half / (2 * evidence.pilot_count), LEAST_NOISE), weights, np.zeros(3)
    )


def prior_deviations(evidence: PilotEvidence, learnt: Hyperparameters) -> Reals:
    """Return the standard deviation of each mode in a symbol taken by itself, shape (m,)."""
    # The floor keeps a mode's evidence above rounding, so that it can come back from zero.
    floor = 1e-3 / np.maximum(evidence.energies[:-1] / learnt.noise, 1.0)
    variances = np.maximum(learnt.weights @ evidence.mode_variances, floor)
    variances[0] = LEVEL_RAD2
    return np.sqrt(variances)


def fit_apart(grams: Reals, deviations: Reals, noise: float) -> Reals:
    """Fit each symbol by itself: sweep its Gram, with the modes in units of `deviations`."""
    return sweep(grams, len(deviations), np.concatenate([deviations, (1.0,)]) / math.sqrt(noise))


def improve(evidence: PilotEvidence, learnt: Hyperparameters) -> Hyperparameters:
    """Take one step from `learnt` towards the most likely one."""
    deviations, variances = prior_deviations(evidence, learnt), evidence.mode_variances
    swept = fit_apart(evidence.grams, deviations, learnt.noise)
    count, observations = len(variances), 2 * evidence.pilot_count
    # The unknowns are the shapes' weights, the jumps', and the relative noise.
    found = np.concatenate([learnt.weights, learnt.jumps, (1.0,)])
    design = np.zeros((len(found), len(deviations) + 1))
    design[:count, 1:-1] = variances[:, 1:] / deviations[1:] ** 2
    design[-1, -1] = 1
    fisher, scores = within_symbols(np.ascontiguousarray(swept), observations)
    fisher, scores = design.dot(fisher).dot(design.T), design.dot(scores)

    slots = tuple((evidence.slots - evidence.slots[0]).tolist())
    transform, across, shrinkage = across_symbols(evidence.layout, slots)
    across = across.copy()
    across[-1] = -float(swept[:, 0, 0].sum()) * LEVEL_RAD2 / len(swept) + 1e-20
    seen = transform.dot(evidence.cpe_rad + swept[:, 0, -1] * deviations[0]) ** 2
    reweigh(fisher, scores, across, seen, shrinkage, found)

    interference = found[:count].dot(variances).dot(evidence.energies[:-1]) / observations
    noise = learnt.noise * max(found[-1], 0.1)
    noise = max(noise, LEAST_NOISE, LEAST_NOISE_SHARE * interference)
    return Hyperparameters(float(noise), found[:count], found[count:-1])


@lru_cache(maxsize=16)
def across_symbols(layout: ModeLayout, slots: tuple[int, ...]) -> tuple[Reals, Reals, Reals]:
    """Return the CPEs' transform, and each unknown's spectrum in it and shrinkage."""
    transform, spectra = cpe_spectra(layout, slots)
    white = np.ones(len(transform))
    across = np.vstack([spectra, white, spectra[FREE], spectra[DRIFT], white])
    shrinkage = np.full(len(across), _SHRINKAGE)
    shrinkage[FREE], shrinkage[-3:-1], shrinkage[-1] = _SHRINKAGE_OF_FREE, _SHRINKAGE_OF_STEPS, 0
    return transform, across, shrinkage
