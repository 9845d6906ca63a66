"""Channel, phase noise and white noise together, on the blocks that are wholly known.

The model is y = exp(j theta) (X taps) + noise. Taps and phase are fitted in turn. Phase noise
moves a sample only across the signal's direction, so what lies along it measures the white noise.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, energy, phasor, power
from testbed.receiver.taps import TapModel

# Frames have unit power, and single precision leaves no less noise than this.
NOISE_FLOOR = 1e-9
# The phase's variance from part to part, over that of its measurement: the values that are tried.
_RATIOS = np.r_[0, np.logspace(-3, 4, 15)]


@dataclass(frozen=True, eq=False)
class KnownFit:
    """The fit to B blocks of Nc samples, with L taps."""

    taps: Complexes  # (L,)
    model: Complexes  # (B, Nc) X taps
    correction: Complexes  # (B, Nc) exp(-j theta)
    residual: Complexes  # (B, Nc) the corrected blocks less the model
    absorbed: float  # how many complex values of the noise the taps have taken up


def first_fit(blocks: Complexes, tap_model: TapModel) -> KnownFit:
    """Fit from nothing: one phase a block at first, then the phase within each."""
    taps, _ = solve(blocks, tap_model, 0.01)
    common = (blocks * predict(taps, tap_model).conj()).sum(axis=1, keepdims=True)
    aligned = blocks * phasor(-np.angle(common))
    # The first misfit is not known, and the taps barely depend on it.
    return _fit(blocks, aligned, tap_model, 0.003)


def refit(blocks: Complexes, earlier: KnownFit, tap_model: TapModel, image: complex) -> KnownFit:
    """Fit better-cut `blocks`, less the transmitter's IQ `image` if one is known."""
    leak = image * transmitter_image(earlier.taps, tap_model) if image else 0
    correction = _correction(blocks, earlier.model + leak)
    noise = energy(earlier.residual) / tap_model.known_count + NOISE_FLOOR
    return _fit(blocks, blocks * correction - leak, tap_model, noise, leak)


def _fit(
    blocks: Complexes,
    corrected: Complexes,
    tap_model: TapModel,
    noise: float,
    leak: Complexes | int = 0,
) -> KnownFit:
    taps, absorbed = solve(corrected, tap_model, noise)
    model = predict(taps, tap_model)
    correction = _correction(blocks, model + leak)
    residual = (blocks * correction - model - leak) * tap_model.known
    return KnownFit(taps, model, correction, residual, absorbed)


def correlate(blocks: Complexes, tap_model: TapModel) -> Complexes:
    """Return X^H blocks, shape (L,)."""
    regressors = tap_model.regressors.reshape(blocks.size, -1)
    return (blocks.ravel().conj().astype(np.complex64, copy=False) @ regressors).conj()


def solve(blocks: Complexes, tap_model: TapModel, noise: float) -> tuple[Complexes, float]:
    """Return the taps' posterior mean, and the values of noise that it absorbs."""
    # The taps' total power is such that the model has unit power.
    strengths, modes = tap_model.modes
    total = tap_model.known_count / strengths.sum()
    inverse = 1 / (strengths + noise / total + 1e-9 * strengths[-1])
    weights = (correlate(blocks, tap_model).conj() @ modes).conj() * inverse
    return modes @ weights, float(strengths @ inverse)


def predict(taps: Complexes, tap_model: TapModel) -> Complexes:
    """Return X taps, shape (B, Nc)."""
    regressors = tap_model.regressors.reshape(-1, len(taps))
    return (regressors @ taps.astype(np.complex64)).reshape(tap_model.known.shape)


def transmitter_image(taps: Complexes, tap_model: TapModel) -> Complexes:
    """Return the conjugate of the known blocks through the channel, shape (B, Nc)."""
    return predict(taps.conj(), tap_model).conj()


def odd_block(fit: KnownFit, tap_model: TapModel) -> int | None:
    """Return a block that fits far worse than the rest.

    A burst may have hit it, a gain may not have settled, or the real transmitter may shape that
    part of its preamble otherwise than the reference does.
    """
    misfits = power(fit.residual).sum(axis=1) / tap_model.known.sum(axis=1) + 1e-4
    worst = int(misfits.argmax())
    return worst if misfits[worst] > 3 * np.sort(misfits)[(len(misfits) - 1) // 2] else None


def carrier_noise(fit: KnownFit, tap_model: TapModel, used: Integers) -> tuple[float, float]:
    """Return the whole misfit and its white part, as powers on a carrier.

    Both are taken on the `used` carriers, because real receivers' noise is not white outside.
    """
    size = fit.residual.shape[1]
    values = tap_model.known_count * len(used) / size
    misfit = energy(scipy.fft.fft(fit.residual)[:, used]) / values
    turned = fit.residual * fit.model.conj()
    along_less_across = float(np.sum((turned**2).real / (power(fit.model) + np.float32(1e-12))))
    white = max(misfit + along_less_across * size / values, misfit / 50)
    left, floor = max(1 - fit.absorbed / values, 0.1), NOISE_FLOOR * size
    return max(misfit, white) / left + floor, white / left + floor


def _correction(blocks: Complexes, model: Complexes) -> Complexes:
    """Return exp(-j theta) by a Wiener smoother, whose bandwidth is fitted to these blocks.

    The blocks' mean phase is left in, for the taps to take.
    """
    edges, lengths, cosines, shapes = _smoother(blocks.shape[1])
    turned = blocks * model.conj()
    parts = np.add.reduceat(turned, edges, axis=1)
    levels = power(model)
    energies = np.add.reduceat(levels, edges, axis=1)
    common = np.angle(parts.sum(axis=1, keepdims=True))
    parts *= phasor(-common)
    phases = np.arctan2(parts.imag, np.maximum(parts.real, 0.3 * energies) + 1e-20)
    # The magnitudes' errors know nothing of the phase.
    along = float(np.mean((np.abs(turned) - levels) ** 2)) / (float(levels.mean()) + 1e-20)
    variance = (along + NOISE_FLOOR) / (float(energies.mean()) + 1e-20)
    modes = phases @ cosines
    spread = np.mean(modes**2, axis=0) / variance
    best = shapes[np.argmin((1 / shapes) @ spread + np.log(shapes).sum(axis=1))]
    track = common + (modes * (1 - 1 / best)) @ cosines.T
    track -= np.angle(turned.sum())
    return np.repeat(phasor(-track.astype(np.float32)), lengths, axis=1)


@cache
def _smoother(size: int) -> tuple[np.ndarray, np.ndarray, Reals, Reals]:
    """Return the parts' edges and lengths, a random walk's modes, and their trial variances."""
    count = min(64, size // 4)
    edges = np.arange(count + 1) * size // count
    orders = np.arange(1, count)
    cosines = np.sqrt(2 / count) * np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, orders))
    shapes = 1 + _RATIOS[:, None] / (2 * np.sin(np.pi * orders / (2 * count))) ** 2
    return edges[:-1], np.diff(edges), cosines, shapes
