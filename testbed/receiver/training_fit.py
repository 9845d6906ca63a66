"""The fit of y = exp(j theta) (X taps) + noise to the known blocks: taps and phase in turn."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Reals, energy
from testbed.dsp.jit import kernel
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.training_phase import phase_correction

# Frames have unit power, and single precision leaves no less noise than this.
NOISE_FLOOR = 1e-9


@dataclass(frozen=True, eq=False)
class TrainingFit:
    """The fit to B blocks of Nc samples, with L taps."""

    taps: Complexes  # (L,)
    model: Complexes  # (B, Nc) X taps
    correction: Complexes  # (B, Nc) exp(-j theta)
    residual: Complexes  # (B, Nc) the corrected blocks less the model
    absorbed: float  # how many complex values of the noise the taps have taken up


def first_fit(blocks: Complexes, tap_model: TapModel) -> TrainingFit:
    """Fit from nothing: one phase a block at first, then the phase within each."""
    taps, _ = solve(blocks, tap_model, 0.01)
    common = (blocks * tap_model.predict(taps).conj()).sum(axis=1, keepdims=True)
    aligned = blocks * (common.conj() / (np.abs(common) + np.float32(1e-30)))
    # The first misfit is not known, and the taps barely depend on it.
    return _fit(blocks, aligned, tap_model, 0.003)


def refit(
    blocks: Complexes, earlier: TrainingFit, tap_model: TapModel, image: Complexes | None
) -> TrainingFit:
    """Fit better-cut `blocks`, less the transmitter's IQ `image` (Nc,) if one is known."""
    if image is not None:
        mirrored = scipy.fft.ifft(image * scipy.fft.fft(transmitter_image(earlier.taps, tap_model)))
        blocks = blocks - mirrored * earlier.correction.conj()
    noise = energy(earlier.residual) / tap_model.known_count + NOISE_FLOOR
    return _fit(blocks, blocks * phase_correction(blocks, earlier.model), tap_model, noise)


def _fit(blocks: Complexes, corrected: Complexes, tap_model: TapModel, noise: float) -> TrainingFit:
    taps, absorbed = solve(corrected, tap_model, noise)
    model = tap_model.predict(taps)
    correction = phase_correction(blocks, model)
    residual = tap_model.masked(blocks * correction - model)
    return TrainingFit(taps, model, correction, residual, absorbed)


def solve(blocks: Complexes, tap_model: TapModel, noise: float) -> tuple[Complexes, float]:
    """Return the taps' posterior mean, and the values of noise that it absorbs."""
    return _shrink(tap_model.correlate(blocks), *tap_model.modes, noise / tap_model.known_count)


@kernel
def _shrink(
    correlation: Complexes, strengths: Reals, modes: Complexes, noise: float
) -> tuple[Complexes, float]:
    # The taps' total power is such that the model has unit power.
    ridge, total = 1e-9 * strengths[-1], 0.0
    for strength in strengths:
        ridge += noise * strength
    taps = np.zeros(len(correlation), np.complex128)
    for mode in range(len(modes)):
        weight = 0j
        for tap in range(len(taps)):
            weight += modes[mode, tap].conjugate() * correlation[tap]
        weight /= strengths[mode] + ridge
        for tap in range(len(taps)):
            taps[tap] += weight * modes[mode, tap]
        total += strengths[mode] / (strengths[mode] + ridge)
    return taps, total


def transmitter_image(taps: Complexes, tap_model: TapModel) -> Complexes:
    """Return the conjugate of the known blocks through the channel, shape (B, Nc)."""
    return tap_model.predict(taps.conj()).conj()


def odd_block(fit: TrainingFit, tap_model: TapModel) -> int | None:
    """Return a block that fits far worse than the rest.

    A burst may have hit it, a gain may not have settled, or the real transmitter may shape that
    part of its preamble otherwise than the reference does.
    """
    counts = tap_model.known.sum(axis=1).tolist()
    misfits = [energy(row) / count + 1e-4 for row, count in zip(fit.residual, counts, strict=True)]
    gains = [
        1 + np.vdot(model, residual).real / (energy(model) + 1e-30)
        for model, residual in zip(fit.model, fit.residual, strict=True)
    ]
    # Blocks that are all but silent pull the fit halfway, so that none fits worse than the rest.
    doubt = 5 * math.sqrt(min(misfits) / (2 * min(counts)))
    if min(gains) + doubt < 0.5 * max(gains):
        return gains.index(min(gains))
    worst = max(misfits)
    return misfits.index(worst) if worst > 3 * sorted(misfits)[(len(misfits) - 1) // 2] else None
