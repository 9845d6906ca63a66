"""The amplifier: free-form AM/AM and AM/PM curves from the frames, then the nearest Rapp model."""

import numpy as np
from scipy import fft

from testbed.arrays import Complexes, Flags, Reals, energy, power
from testbed.link import Amplifier

KNOTS = np.array([0.5, 0.9, 1.3, 1.7, 2.1, 2.5], np.float32)  # In units of the rms amplitude.
_SIGNIFICANT = 25  # Of a chi-square with three degrees of freedom, halved.
_WORTH_KEEPING = 0.02  # Distortion weaker than this share of the noise is left in the noise.


def am_am_am_pm_basis(sent: Complexes, seen: Flags) -> Complexes:
    """Return what a change of complex slope at each knot adds, shape (knots, N).

    `sent` has unit power. Each row has had taken out what it shares with `sent` where `seen`.
    """
    amplitudes = np.maximum(np.abs(sent), np.float32(1e-6))
    gains = np.maximum(1 - KNOTS[:, None] / amplitudes, 0)
    weights = power(sent) * seen
    return (gains - (gains @ weights / weights.sum())[:, None]) * sent


def compressed(amplifier: Amplifier, sent: Complexes) -> tuple[Complexes, complex]:
    """Return the output for `sent` of unit power, divided by the linear gain; and that gain."""
    output = amplifier.apply(sent, 1.0)
    gain = complex(np.vdot(sent, output)) / energy(sent)
    return output / np.complex64(gain), gain


def images_of(amplifier: Amplifier | None, sent: Complexes) -> tuple[Complexes, Complexes]:
    """Return what small IQ imbalance and skew add to `sent`, on `compressed`'s scale."""
    size = fft.next_fast_len(len(sent) + 64)
    slopes = (2j * np.pi * fft.fftfreq(size)).astype(np.complex64)
    slope = fft.ifft(fft.fft(sent, size) * slopes)[: len(sent)]
    return _amplified(amplifier, sent, sent.conj()), _amplified(amplifier, sent, slope.conj())


def _amplified(amplifier: Amplifier | None, sent: Complexes, addition: Complexes) -> Complexes:
    if amplifier is None:
        return addition
    step = 0.01 * addition
    along, across = (
        (amplifier.apply(sent + turn * step, 1.0) - amplifier.apply(sent - turn * step, 1.0)) / turn
        for turn in (1, 1j)
    )
    return ((along + across) / (0.04 * compressed(amplifier, sent)[1])).astype(np.complex64)


def fit_amplifier(
    matrix: Complexes, evidence: Complexes, sent: Complexes, count: int
) -> Amplifier | None:
    """Return the amplifier whose knots b best solve `matrix` b = `evidence`, if one shows.

    Both come from `count` samples, in units of the noise. `sent` is a frame of unit power.
    """
    values, vectors = np.linalg.eigh(matrix)
    solid = values > 1e-7 * max(values[-1], 1e-30)
    root = (vectors[:, solid] * np.sqrt(values[solid])).conj().T
    target = (vectors[:, solid] / np.sqrt(values[solid])).conj().T @ evidence
    least = max(_SIGNIFICANT, _WORTH_KEEPING * count)
    if energy(target) < least:
        return None
    from scipy.optimize import least_squares

    # A few hundred amplitudes, each weighted by its number of samples, stand in for the frame.
    counts, edges = np.histogram(np.abs(sent), 400)
    amplitudes, weights = (edges[1:] + edges[:-1]) / 2, np.sqrt(counts)
    basis = np.vstack([amplitudes, np.maximum(amplitudes - KNOTS[:, None], 0)]) * weights
    projector = np.linalg.pinv(basis.T, 1e-6)[1:] * weights

    def misfit(parameters: Reals) -> Reals:
        output = _amplifier(parameters).apply(amplitudes.astype(complex), 1.0)
        gain = np.sum(counts * amplitudes * output) / np.sum(counts * amplitudes**2)
        return (root @ (projector @ output / gain) - target).view(float)

    bounds = ([-10, np.log(0.5), -700], [40, np.log(30), 700])
    fits = [
        least_squares(
            misfit,
            [backoff_db, 0.7, 0],
            bounds=bounds,
            diff_step=1e-3,
            x_scale=(3, 1, 10),
            max_nfev=40,
        )
        for backoff_db in (5, 14)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return _amplifier(best.x) if energy(target) - 2 * best.cost > least else None


def _amplifier(parameters: Reals) -> Amplifier:
    backoff_db, log_smoothness, am_pm_deg = map(float, parameters)
    return Amplifier(backoff_db, None, float(np.exp(log_smoothness)), am_pm_deg)
