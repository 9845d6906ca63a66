"""A frame's channel estimate, from its known blocks and its pilots."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.batches import product, smoothed
from testbed.dsp.jit import kernel
from testbed.estimators import ChannelEstimate
from testbed.receiver.channel_taps import PilotTaps, TapModel, pilot_taps
from testbed.receiver.training_fit import TrainingFit
from testbed.waveform.format import FrameFormat


def joint_channels(
    layout: FrameFormat,
    model: TapModel,
    fit: TrainingFit,
    misfit: Reals,
    received: Complexes | None,
    sent: Complexes,
) -> list[ChannelEstimate]:
    """Weigh the known blocks, by their `misfit` a subcarrier, with pilots `received` (F, S, K).

    `sent` are the pilots times the timing ramp. The prior on the taps is the delay profile that
    the known blocks show, so that taps which hold only noise count for little.
    """
    weight, occupancy = layout.fft_size / misfit[:, None], layout.occupancy
    gram, pull = _scaled(model.gram, weight), weight * model.correlate(fit.residual)
    tap_noise = occupancy / (weight * model.gram.trace().real / len(model.gram))
    profile = smoothed(power(fit.taps), [0.4, 0.2, 0.1]) / occupancy
    prior = np.maximum(profile - 1.5 * tap_noise / occupancy**2, 0.05 * tap_noise)
    prior = np.maximum(prior, 1e-3 * model.prior * profile.sum(axis=1, keepdims=True))
    if received is not None and len(layout.pilot_rows):
        seen = pilot_taps(layout, model, sent.shape[1])
        pilot_pull, pilot_misfit = _pilot_pull(layout, received, sent, seen, fit.taps)
        weight = 1 / np.maximum(pilot_misfit, misfit)[:, None]
        gram += _scaled(seen.gram, weight)
        pull += weight * pilot_pull
    return _posteriors(layout, model, fit.taps, gram, pull, prior)


def _scaled(gram: Complexes, weights: Reals) -> Complexes:
    return (weights[:, None] * np.ascontiguousarray(gram).view(float)).view(complex)


def inverse_diagonal(factor: Complexes) -> Reals:
    """Return the diagonal of (R^H R)^-1, to single precision. R is the upper triangle."""
    inverse = lapack.ctrtri(factor.astype(np.complex64), overwrite_c=True)[0]
    return np.einsum("ij,ij->i", power(inverse), _upper(len(factor)))


@lru_cache(maxsize=8)
def _upper(size: int) -> Reals:
    return np.tri(size, dtype=np.float32).T


def _pilot_pull(
    layout: FrameFormat,
    received: Complexes,
    sent: Complexes,
    seen: PilotTaps,
    taps: Complexes,
) -> tuple[Complexes, Reals]:
    """Return the pilots' residual's correlation with each tap and its power, less common phase."""
    response = product(seen.basis, taps.astype(np.complex64))
    sums, misfit = residual_sums(received, sent, response, seen.columns)
    freedom = np.count_nonzero(layout.pilot_mask) - len(layout.pilot_rows) / 2
    return product(seen.basis.T, sums.conj()).conj(), misfit / freedom


def plain_residual_sums(
    received: Complexes, sent: Complexes, response: Complexes, bins: Integers
) -> tuple[Complexes, float]:
    expected = sent * response[bins]
    common = (received * expected.conj()).sum(axis=1, keepdims=True)
    gain = max(np.abs(common).sum() / energy(expected), 0.5)
    residual = received * np.exp(-1j * np.angle(common)) / gain - expected
    sums = np.zeros(len(response), complex)
    np.add.at(sums, bins, residual * sent.conj())
    return sums, energy(residual)


@kernel
def residual_sums(
    received: Complexes, sent: Complexes, response: Complexes, bins: Integers
) -> tuple[Complexes, Reals]:
    """Return the pilots' residual times their conjugate, summed on each bin, and its energy.

    The pilots are (F, R, K), and `response` is (F, P). Each row's common phase is taken out, and
    so is their common gain: phase noise moves a share of each pilot's power to its neighbours, and
    the channel has not shrunk for that.
    """
    rows, count = bins.shape
    turns, expected = np.empty(rows, np.complex64), np.empty(bins.shape, np.complex64)
    sums, misfits = np.zeros(response.shape, np.complex64), np.empty(len(response))
    for frame in range(len(response)):
        matched, level, misfit = 0.0, 1e-30, 0.0
        for row in range(rows):
            common = 0j
            for k in range(count):
                expected[row, k] = sent[frame, row, k] * response[frame, bins[row, k]]
                common += received[frame, row, k] * expected[row, k].conjugate()
                level += expected[row, k].real ** 2 + expected[row, k].imag ** 2
            size = np.sqrt(common.real**2 + common.imag**2)
            turns[row], matched = common.conjugate() * (1 / (size + 1e-30)), matched + size
        for row in range(rows):
            factor = turns[row] * np.float32(1 / max(matched / level, 0.5))
            for k in range(count):
                residual = received[frame, row, k] * factor - expected[row, k]
                sums[frame, bins[row, k]] += residual * sent[frame, row, k].conjugate()
                misfit += residual.real**2 + residual.imag**2
        misfits[frame] = misfit
    return sums, misfits


def posterior(
    layout: FrameFormat,
    model: TapModel,
    taps: Complexes,
    gram: Complexes,
    pull: Complexes,
    prior: Reals,
) -> ChannelEstimate:
    """Step from `taps`, whose residual has the correlation `pull`, to the posterior mean.

    `gram` becomes its precision.
    """
    return _posteriors(layout, model, taps[None], gram[None], pull[None], prior[None])[0]


def _posteriors(
    layout: FrameFormat,
    model: TapModel,
    taps: Complexes,
    precision: Complexes,
    pull: Complexes,
    prior: Reals,
) -> list[ChannelEstimate]:
    diagonal = precision.reshape(len(taps), -1)[:, :: taps.shape[1] + 1]
    # The sums are in single precision, so directions weaker than this hold only their rounding.
    prior = 1 / (1 / prior + 1e-7 * diagonal.real.copy().mean(axis=1, keepdims=True))
    diagonal += 1 / prior
    found = []
    for start, matrix, own, variances in zip(
        taps, precision, pull - taps / prior, prior, strict=True
    ):
        factor, step, failed = lapack.zposv(matrix, own)
        if failed:  # Only samples that overflow can make it so.
            factor, step = None, 0
        found.append(
            ChannelEstimate(
                layout.used_bins, model.used_basis, start + step, matrix, variances, factor
            )
        )
    return found
