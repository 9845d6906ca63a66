"""A channel that moves within a frame: changes of its taps, straight between evenly spaced knots.

    change[n] = sum_k sum_p hat_k[n] c_kp x[n - lag_p]

The Gram matrix of the c is nearly that of the hats times the autocorrelation of x, so a step costs
one small solve for each knot. Each tap's variance is learnt, which keeps the still ones still.
"""

import numpy as np
from scipy import fft

from testbed.arrays import Complexes, Integers, Reals, energy, power

_PARTS = 8
_KNOT_SAMPLES = 2048
_MOST_KNOTS = 48
_MOST_TAPS = 32
_LEAST_GAIN = 0.5


def moving_power(residual: Complexes, sent: Complexes, lags: Integers, occupancy: float) -> Reals:
    """Return what each lag explains of `residual`, beyond chance, with a gain for each part."""
    length = len(residual) // _PARTS
    if length <= 4 * len(lags):
        return np.zeros(len(lags))
    size = fft.next_fast_len(length + len(lags))
    left, right = (
        fft.fft(row[: length * _PARTS].reshape(_PARTS, length), size) for row in (residual, sent)
    )
    found = power(fft.ifft(left * right.conj())[:, lags]).sum(axis=0) * occupancy / length
    return (found - 1.5 * _PARTS * energy(residual) / len(residual)) / len(residual)


class TapChanges:
    """The changes c, shape (knots, taps), of the `lags` that have most of `powers`."""

    def __init__(self, count: int, lags: Integers, powers: Reals) -> None:
        near = np.convolve(np.maximum(powers, 0), [0.05, 0.2, 0.5, 0.2, 0.05], "same")
        chosen = np.sort(np.argsort(-near)[:_MOST_TAPS])
        self.lags, self._variances = lags[chosen], near[chosen] + 1e-3 * near.max()
        knots = np.linspace(0, count - 1, min(max(count // _KNOT_SAMPLES, 4), _MOST_KNOTS) + 1)
        distances = np.abs(np.arange(count) - knots[:, None]) / knots[1]
        self._hats = np.maximum(1 - distances, 0).astype(np.float32)
        self.values = np.zeros((len(knots), len(chosen)), np.complex64)
        self._tracks = np.zeros((len(chosen), count), np.complex64)

    def apply(self, sent: Complexes) -> Complexes:
        """Return what the changes make of `sent`, which is padded with zeros."""
        count, total = self._tracks.shape[1], np.zeros_like(self._tracks[0])
        for lag, track in zip(self.lags, self._tracks, strict=True):
            total += track * np.roll(sent, lag)[:count]
        return total

    def adjoint(self, received: Complexes, size: int) -> Complexes:
        """Return the conjugate transpose of `apply` on `received`, padded to `size`."""
        total = np.zeros(size, np.complex64)
        for lag, track in zip(self.lags, self._tracks, strict=True):
            total += np.roll(np.pad(received * track.conj(), (0, size - len(track))), -lag)
        return total

    def step(self, residual: Complexes, sent: Complexes, gains: Reals, noise: float) -> None:
        """Move towards explaining `residual`. `gains` (N,) are zero for samples to be ignored."""
        count, weighted = len(residual), self._hats * gains
        products = np.array([residual * np.roll(sent, lag)[:count].conj() for lag in self.lags])
        pulls = weighted @ products.real.T + 1j * (weighted @ products.imag.T)
        correlation = fft.ifft(power(fft.fft(sent))) / count
        taps = correlation[np.subtract.outer(self.lags, self.lags)].astype(complex)
        # In a deep fade, a full step would let the changes grow as the gain shrinks.
        damped = self._hats * np.maximum(gains, _LEAST_GAIN)
        sizes, modes = np.linalg.eigh((damped @ damped.T).astype(float))
        ridges = noise / self._variances
        matrices = np.maximum(sizes, 0)[:, None, None] * (taps + 0.02 * np.eye(len(taps)))
        wanted = modes.T @ (pulls - ridges * self.values)
        steps = np.linalg.solve(matrices + np.diag(ridges), wanted[..., None])[..., 0]
        self.values = (self.values + modes @ steps).astype(np.complex64)
        self._variances = power(self.values).mean(axis=0) + 1e-3 * noise / count
        self._tracks = self.values.real.T @ self._hats + 1j * (self.values.imag.T @ self._hats)
