"""A frame's channel estimate, from its known blocks and its pilots."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from testbed.arrays import Complexes, Integers, Reals, energy, power
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import picked
from testbed.estimators import ChannelEstimate
from testbed.receiver.channel_taps import PilotTaps, TapModel, pilot_taps
from testbed.receiver.training_fit import TrainingFit
from testbed.waveform.format import FrameFormat


def joint_channel(
    layout: FrameFormat,
    model: TapModel,
    fit: TrainingFit,
    misfit: float,
    received: Complexes | None,
    sent: Complexes,
) -> ChannelEstimate:
    """Weigh the known blocks, by their `misfit` a subcarrier, with any pilots `received` (S, K).

    `sent` are the pilots times the timing ramp. The prior on the taps is the delay profile that
    the known blocks show, so that taps which hold only noise count for little.
    """
    weight = layout.fft_size / misfit
    gram, pull = weight * model.gram, weight * model.correlate(fit.residual)
    tap_noise = layout.occupancy / (gram.trace().real / len(gram))
    profile = np.convolve(power(fit.taps), [0.1, 0.2, 0.4, 0.2, 0.1], "same") / layout.occupancy
    prior = np.maximum(profile - 1.5 * tap_noise / layout.occupancy**2, 0.05 * tap_noise)
    prior = np.maximum(prior, 1e-3 * model.prior * profile.sum())
    if received is not None and len(layout.pilot_rows):
        seen = pilot_taps(layout, model, len(sent))
        pilot_pull, pilot_misfit = pilots_pull(layout, received, sent, seen, fit.taps, True)
        weight = 1 / max(pilot_misfit, misfit)
        gram += weight * seen.gram
        pull += weight * pilot_pull
    return posterior(layout, model, fit.taps, gram, pull, prior)


def inverse_diagonal(factor: Complexes) -> Reals:
    """Return the diagonal of (R^H R)^-1, where the upper triangle of `factor` is R."""
    invert = lapack.ctrtri if factor.dtype == np.complex64 else lapack.ztrtri
    return np.einsum("ij,ij->i", power(invert(factor)[0]), _upper(len(factor)))


@lru_cache(maxsize=8)
def _upper(size: int) -> Reals:
    return np.tri(size, dtype=np.float32).T


def pilots_pull(
    layout: FrameFormat,
    received: Complexes,
    sent: Complexes,
    seen: PilotTaps,
    taps: Complexes,
    own_gain: bool,
) -> tuple[Complexes, float]:
    """Return the pilots' residual's correlation with each tap and its power, less common phase."""
    basis, bins = seen.basis, seen.columns
    response = basis @ taps.astype(np.complex64)
    sums, misfit = residual_sums(
        received, sent, picked(response[None], bins), bins, len(basis), own_gain
    )
    freedom = np.count_nonzero(sent) - np.searchsorted(layout.pilot_rows, len(sent)) / 2
    return (sums.conj() @ basis).conj(), misfit / float(freedom)


def plain_residual_sums(
    received: Complexes,
    sent: Complexes,
    channel: Complexes,
    bins: Integers,
    size: int,
    own_gain: bool = True,
) -> tuple[Complexes, float]:
    expected = sent * channel
    common = (received * expected.conj()).sum(axis=1, keepdims=True)
    gain = max(np.abs(common).sum() / energy(expected), 0.5) if own_gain else 1
    residual = received * np.exp(-1j * np.angle(common)) / gain - expected
    sums = np.zeros(size, complex)
    np.add.at(sums, bins, residual * sent.conj())
    return sums, energy(residual)


@kernel
def residual_sums(
    received: Complexes,
    sent: Complexes,
    channel: Complexes,
    bins: Integers,
    size: int,
    own_gain: bool = True,
) -> tuple[Complexes, float]:
    """Return the pilots' residual times their conjugate, summed on each bin, and its energy.

    Each row's common phase is taken out, and so is their `own_gain`: phase noise moves a share of
    each pilot's power to its neighbours, and the channel has not shrunk for that.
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
        factor = turns[row] * np.float32(1 / max(matched / level, 0.5) if own_gain else 1)
        for k in range(count):
            residual = received[row, k] * factor - sent[row, k] * channel[row, k]
            sums[bins[row, k]] += residual * sent[row, k].conjugate()
            misfit += residual.real**2 + residual.imag**2
    return sums, misfit


def posterior(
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
