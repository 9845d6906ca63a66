"""The fit of y = exp(j theta) (X taps) + noise to the known blocks: taps and phase in turn."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers
from testbed.batches import FrameBatch, PerFrame, column, dots, energies, product
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.training_phase import phase_correction

# Frames have unit power, and single precision leaves no less noise than this.
NOISE_FLOOR = 1e-9


@dataclass(frozen=True, eq=False)
class TrainingFit(FrameBatch):
    """The fit to B blocks of Nc samples, with L taps."""

    taps: Complexes  # (..., L)
    model: Complexes  # (..., B, Nc) X taps
    correction: Complexes  # (..., B, Nc) exp(-j theta)
    residual: Complexes  # (..., B, Nc) the corrected blocks less the model
    absorbed: PerFrame  # how many complex values of the noise the taps have taken up
    misfit: PerFrame  # the residual's mean power


def first_fit(blocks: Complexes, tap_model: TapModel) -> TrainingFit:
    """Fit from nothing: one phase a block at first, then the phase within each."""
    taps, _ = solve(blocks, tap_model, 0.01)
    common = (tap_model.predict(taps).conj() * blocks).sum(axis=-1, keepdims=True)
    aligned = blocks * (common.conj() / (np.abs(common) + np.float32(1e-30)))
    # The first misfit is not known, and the taps barely depend on it.
    return _fit(blocks, aligned, tap_model, 0.003)


def refit(
    blocks: Complexes, earlier: TrainingFit, tap_model: TapModel, image: Complexes | None
) -> TrainingFit:
    """Fit better-cut `blocks`, less the transmitter's IQ `image` (..., Nc) if one is known."""
    if image is not None:
        mirrored = image[..., None, :] * scipy.fft.fft(transmitter_image(earlier.taps, tap_model))
        blocks = blocks - scipy.fft.ifft(mirrored) * earlier.correction.conj()
    corrected = blocks * phase_correction(blocks, earlier.model)
    return _fit(blocks, corrected, tap_model, earlier.misfit + NOISE_FLOOR)


def _fit(
    blocks: Complexes, corrected: Complexes, tap_model: TapModel, noise: PerFrame
) -> TrainingFit:
    taps, absorbed = solve(corrected, tap_model, noise)
    model = tap_model.predict(taps)
    correction = phase_correction(blocks, model)
    residual = tap_model.masked(blocks * correction - model)
    misfit = energies(residual, 2) / tap_model.known_count
    return TrainingFit(taps, model, correction, residual, absorbed, misfit)


def solve(blocks: Complexes, tap_model: TapModel, noise: PerFrame) -> tuple[Complexes, PerFrame]:
    """Return the taps' posterior mean, and the values of noise that it absorbs."""
    strengths, modes, adjoint = tap_model.modes
    # The taps' total power is such that the model has unit power.
    ridge = 1e-9 * strengths[-1] + noise * (strengths.sum() / tap_model.known_count)
    gains = 1 / (strengths + column(ridge))
    taps = product(modes, product(adjoint, tap_model.correlate(blocks)) * gains)
    return taps, dots(gains, strengths) + np.zeros(taps.shape[:-1])


def transmitter_image(taps: Complexes, tap_model: TapModel) -> Complexes:
    """Return the conjugate of the known blocks through the channel, shape (..., B, Nc)."""
    return tap_model.predict(taps.conj()).conj()


def odd_blocks(fit: TrainingFit, tap_model: TapModel) -> Integers:
    """Return for each frame a block that fits far worse than the rest, or -1.

    A burst may have hit it, a gain may not have settled, or the real transmitter may shape that
    part of its preamble otherwise than the reference does.
    """
    counts = tap_model.known.sum(axis=1)
    misfits = energies(fit.residual) / counts + 1e-4
    gains = 1 + dots(fit.model.conj(), fit.residual).real / (energies(fit.model) + 1e-30)
    ranked = np.sort(misfits)
    stands_out = ranked[:, -1] > 3 * ranked[:, (len(counts) - 1) // 2]
    # Blocks that are all but silent pull the fit halfway, so that none fits worse than the rest.
    silent = gains.min(axis=1) + 5 * np.sqrt(ranked[:, 0] / (2 * counts.min())) < gains.max(1) / 2
    return np.where(silent, gains.argmin(axis=1), np.where(stands_out, misfits.argmax(axis=1), -1))
