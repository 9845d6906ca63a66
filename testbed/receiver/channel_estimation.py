"""A frame's channel estimate, from its known blocks and all its pilots."""

import numpy as np
from scipy.linalg import lapack

from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import picked
from testbed.estimators import ChannelEstimate
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.training_fit import NOISE_FLOOR, TrainingFit
from testbed.waveform.format import FrameFormat


def joint_channel(
    layout: FrameFormat,
    model: TapModel,
    fit: TrainingFit,
    misfit: float,
    received: Complexes,
    sent: Complexes,
) -> ChannelEstimate:
    """Weigh the known blocks, by their `misfit` a subcarrier, with the pilots `received` (S, K).

    `sent` are the pilots times the timing ramp. The prior on the taps is the delay profile that
    the known blocks show, so that taps which hold only noise count for little.
    """
    weight = layout.fft_size / misfit
    gram, pull = weight * model.gram, weight * model.correlate(fit.residual)
    tap_noise = layout.occupancy / (gram.trace().real / len(gram))
    profile = np.convolve(power(fit.taps), [0.1, 0.2, 0.4, 0.2, 0.1], "same") / layout.occupancy
    prior = np.maximum(profile - 1.5 * tap_noise / layout.occupancy**2, 0.05 * tap_noise)
    prior = np.maximum(prior, 1e-3 * model.prior * profile.sum())
    pilot_pull, pilot_misfit = _pilot_pull(layout.pilot_bins, received, sent, model.basis, fit.taps)
    weight = 1 / max(pilot_misfit, misfit)
    gram += weight * model.pilot_gram
    return _posterior(layout, model, fit.taps, gram, pull + weight * pilot_pull, prior)


def channel_from_pilots(
    layout: FrameFormat, model: TapModel, received: Complexes, sent: Complexes
) -> tuple[ChannelEstimate, float]:
    """Return the channel and the misfit a subcarrier from the first rows' pilots alone.

    This is for waveforms with no known samples. Between the pilots the prior decides.
    """
    level, bins = energy(received) / energy(sent), layout.pilot_bins[: len(sent)]
    gram, target = np.zeros_like(model.pilot_gram), np.zeros(len(model.prior), np.complex128)
    prior, misfit = level * model.prior**2 / (model.prior @ model.prior), 0.03 * level
    taps = target
    for row_bins, values, pilots in zip(bins, received, sent, strict=True):
        rows = (model.basis[row_bins] * pilots[:, None]).astype(np.complex128)
        common = np.vdot(rows @ taps, values)
        gram += rows.conj().T @ rows
        target = target + rows.conj().T @ (values * np.exp(-1j * np.angle(common)))
        taps = np.linalg.solve(gram + np.diag(misfit / prior), target)
    for _ in range(2):
        pull, misfit = _pilot_pull(bins, received, sent, model.basis, taps)
        misfit = max(misfit, 1e3 * NOISE_FLOOR * level)
        estimate = _posterior(layout, model, taps, gram / misfit, pull / misfit, prior)
        taps = estimate.coefficients
    return estimate, misfit


def _pilot_pull(
    bins: Integers, received: Complexes, sent: Complexes, basis: Complexes, taps: Complexes
) -> tuple[Complexes, float]:
    """Return the pilots' residual's correlation with each tap and its power, less common phase."""
    response = basis @ taps.astype(np.complex64)
    sums, misfit = residual_sums(received, sent, picked(response[None], bins), bins, len(basis))
    return (sums.conj() @ basis).conj(), misfit / (bins.size - len(bins) / 2)


def plain_residual_sums(
    received: Complexes, sent: Complexes, channel: Complexes, bins: Integers, size: int
) -> tuple[Complexes, float]:
    expected = sent * channel
    common = (received * expected.conj()).sum(axis=1, keepdims=True)
    gain = max(np.abs(common).sum() / energy(expected), 0.5)
    residual = received * np.exp(-1j * np.angle(common)) / gain - expected
    sums = np.zeros(size, complex)
    np.add.at(sums, bins, residual * sent.conj())
    return sums, energy(residual)


@kernel
def residual_sums(
    received: Complexes, sent: Complexes, channel: Complexes, bins: Integers, size: int
) -> tuple[Complexes, float]:
    """Return the pilots' residual times their conjugate, summed on each bin, and its energy.

    Each row's common phase is taken out, and so is one gain: phase noise moves a share of each
    pilot's power to its neighbours, and the channel has not shrunk for that.
    """
    rows, count = bins.shape
    turns, matched, level = np.empty(rows, np.complex64), 0.0, 1e-30
    for row in range(rows):
        common = 0j
        for k in range(count):
            expected = sent[row, k] * channel[row, k]
            common += received[row, k] * expected.conjugate()
            level += expected.real**2 + expected.imag**2
        turns[row], matched = common.conjugate() / (abs(common) + 1e-30), matched + abs(common)
    sums, misfit = np.zeros(size, np.complex64), 0.0
    for row in range(rows):
        factor = turns[row] * np.float32(1 / max(matched / level, 0.5))
        for k in range(count):
            residual = received[row, k] * factor - sent[row, k] * channel[row, k]
            sums[bins[row, k]] += residual * sent[row, k].conjugate()
            misfit += residual.real**2 + residual.imag**2
    return sums, misfit


def _posterior(
    layout: FrameFormat,
    model: TapModel,
    taps: Complexes,
    gram: Complexes,
    pull: Complexes,
    prior: Reals,
) -> ChannelEstimate:
    """Step from `taps`, whose residual has the correlation `pull`, to the posterior mean."""
    # The sums are in single precision, so directions weaker than this hold only their rounding.
    prior = 1 / (1 / prior + 1e-7 * (gram.trace().real / len(gram)))
    precision = gram.copy()
    precision.ravel()[:: len(prior) + 1] += 1 / prior
    factor, step, failed = lapack.zposv(precision, pull - taps / prior)
    taps = taps if failed else taps + step  # Only samples that overflow can make it fail.
    return ChannelEstimate(
        layout.used_bins, model.used_basis, taps, precision, prior, None if failed else factor
    )
