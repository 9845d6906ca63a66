"""The noise and the oscillator's spectrum, by restricted maximum likelihood on the pilots.

The variances within symbols and those of the common phases across symbols are both linear in
the shapes' weights. Each step is one of Fisher scoring, with no weight allowed below zero.
"""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Integers, Reals
from testbed.estimators.smoother.modes import Layout
from testbed.estimators.smoother.shapes import FREE, common_phase_spectra, shapes
from testbed.estimators.smoother.sweep import sweep
from testbed.jit import kernel

# Pilots have unit power. Single precision resolves no less noise than this, nor less than
# this share of the interference between carriers.
_LEAST_NOISE = 1e-7
_LEAST_NOISE_SHARE = 3e-5
_COMMON_PHASE_RAD2 = 10.0
KAPPA = 0.0


@dataclass(frozen=True)
class Belief:
    """What the pilots have shown so far."""

    noise: float
    """Variance of a pilot's real or imaginary part, with the interference of unfitted modes."""
    weights: Reals
    """(C,) of the shapes."""
    jumps_rad2: float
    """Variance of a phase that is constant over a symbol and new in the next."""


def first_belief(layout: Layout, grams: Reals, common_rad: Reals, pilot_count: int) -> Belief:
    """Guess that half of what common phases leave is noise, and half a free oscillator's."""
    known = shapes(layout)
    half = float(grams[:, -1, -1].sum()) / 2
    unit = float(np.einsum("sii->i", grams)[:-1] @ known.mode_variances[FREE])
    weights = np.zeros(len(known.local))
    weights[FREE] = min(half / max(unit, 1e-20), 10.0)
    return Belief(max(half / (2 * pilot_count * len(grams)), _LEAST_NOISE), weights, 0.0)


def fit_apart(layout: Layout, grams: Reals, belief: Belief) -> tuple[Reals, Reals]:
    """Fit each symbol by itself. Return the swept Gram matrices of the whitened modes, and the
    modes' prior deviations (m,), which undo the whitening."""
    information = np.einsum("sii->i", grams)[:-1] / (len(grams) * belief.noise)
    # The floor keeps a mode's evidence above rounding, so that it can come back from zero.
    floor = 1e-3 / np.maximum(information, 1.0)
    variances = np.maximum(belief.weights @ shapes(layout).mode_variances, floor)
    variances[0] = _COMMON_PHASE_RAD2
    deviations = np.sqrt(variances)
    scales = (np.append(deviations, 1) / np.sqrt(belief.noise)).astype(np.float32)
    return sweep(grams * np.outer(scales, scales), layout.modes), deviations


def improve(
    layout: Layout,
    grams: Reals,
    common_rad: Reals,
    slots: Integers,
    pilot_count: int,
    belief: Belief,
) -> Belief:
    """Take one step from `belief`. `grams` are the pilots', about the phases `common_rad`."""
    swept, deviations = fit_apart(layout, grams, belief)
    known = shapes(layout)
    count = len(known.local)
    # The unknowns are the shapes' weights, the jumps, and the noise relative to the belief.
    design = np.zeros((layout.modes + 1, count + 2))
    design[1:-1, :count] = (known.mode_variances / deviations**2).T[1:]
    design[-1, -1] = 1
    fisher, scores = _within_symbols(swept, 2 * pilot_count)
    fisher, scores = design.T @ fisher @ design, design.T @ scores

    now = np.append(belief.weights, (belief.jumps_rad2, 1.0))
    if len(grams) == 1:
        found = _least_nonnegative(fisher, scores, now)
    else:
        transform, spectra = common_phase_spectra(layout, tuple((slots - slots[0]).tolist()))
        across = np.zeros((count + 2, len(transform)))
        across[:count], across[count] = spectra, 1
        across[-1] = -swept[:, 0, 0].mean() * deviations[0] ** 2
        seen = (transform @ (common_rad + swept[:, 0, -1] * deviations[0])) ** 2
        found = now
        for _ in range(3):  # These steps cost little, and the first guess knew nothing of them.
            weighted = across / np.maximum(found @ across, 0.3 * across[-1]) ** 2
            found = _least_nonnegative(fisher + weighted @ across.T, scores + weighted @ seen, found)

    weights = found[:count]
    interference = np.einsum("sii->i", grams)[:-1] @ (weights @ known.mode_variances) / len(grams)
    least = max(_LEAST_NOISE, _LEAST_NOISE_SHARE * interference / (2 * pilot_count))
    return Belief(float(max(belief.noise * max(found[-1], 0.1), least)), weights, found[count])


def _within_symbols(swept: Reals, observations: int) -> tuple[Reals, Reals]:
    """Return F and q such that E q = F r, where r holds the true variances of the modes and of
    the noise, each over the believed one."""
    count, size, _ = swept.shape
    modes = size - 1
    # The resolution matrix, I - (I + H)^-1, in the top left; the modes' estimates beside it.
    resolved = swept + np.eye(size, dtype=np.float32)
    fisher = np.einsum("sij,sij->ij", resolved, resolved).astype(np.float64)
    scores = fisher[-1].copy()
    scores[-1] = swept[:, -1, -1].sum() - scores[:modes].sum()
    fitted = np.einsum("sii->i", resolved)[:modes]
    shared = fitted - fisher[:modes, :modes].sum(axis=1)
    fisher[-1, :modes] = fisher[:modes, -1] = shared
    fisher[-1, -1] = count * observations - fitted.sum() - shared.sum()
    return fisher, scores


def _least_nonnegative(fisher: Reals, scores: Reals, start: Reals) -> Reals:
    """Minimise x^T F x / 2 - q^T x over x >= 0."""
    found = start.copy()
    pen = KAPPA * np.sqrt(2 * np.abs(fisher.diagonal())); pen[-1] = 0
    _coordinate_descent(fisher, scores - pen, found)
    return found


@kernel
def _coordinate_descent(fisher: Reals, scores: Reals, x: Reals) -> None:
    for _ in range(100):
        moved = 0.0
        for i in range(len(x)):
            if fisher[i, i] > 0:
                slope = scores[i]
                for j in range(len(x)):
                    slope -= fisher[i, j] * x[j]
                step = max(slope / fisher[i, i], -x[i])
                x[i] += step
                moved += step * step * fisher[i, i]
        if moved < 1e-4:  # In squared standard errors.
            break
