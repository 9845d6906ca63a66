"""Distortion that the link model lacks, told from noise by repeating with the payload.

Each frame's residual is referred to the transmitter. Their mean holds the distortion and a share
1 / n of the noise, and the products of different frames hold the distortion alone. What the
envelope's past and the signal's neighbours explain of it is the amplifier's memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from analysis.twin.frame_fit import FrameFit
from testbed.arrays import Complexes, Reals, energy, power

_BANDS = 32
_WORTH_NAMING = 0.04  # Of the noise's power.
_SIGNIFICANT = 6  # Standard errors.
_ENVELOPE_SAMPLES = (2, 6, 20, 60, 200)  # Time constants.
_NEIGHBOURS = (-2, -1, 1, 2)


@dataclass(frozen=True, eq=False)
class Distortion:
    """What is added to a frame of unit power after the amplifier; shapes (N,)."""

    mean: Complexes  # of `frames` frames, with their noise
    frames: int
    memory: Complexes  # These two have the distortion's own power.
    unexplained: Complexes
    memory_power: float  # Over the signal's, as received.
    unexplained_power: float


def repeating(fits: Sequence[FrameFit], sent: Complexes) -> Distortion | None:
    """Return the distortion of frames that all carried `sent`, if any shows."""
    parts = [fit.residual for fit in fits if fit.residual is not None]
    if len(parts) < 2:
        return None
    pull = np.sum([part.pull for part in parts], axis=0)
    weights = np.sum([part.weights for part in parts], axis=0)
    own = np.sum([power(part.pull) for part in parts], axis=0)
    pairs = weights**2 - np.sum([part.weights**2 for part in parts], axis=0)
    crossed, least = power(pull) - own, 1e-3 * weights.mean()
    mean = pull / (weights + least)

    def total(levels: Reals) -> float:
        """Return the power as received, over that of the signal."""
        return float(levels @ weights / (power(fft.fft(sent, len(weights))) @ weights))

    levels = _in_bands(crossed) / (_in_bands(pairs) + least**2)
    noises = _in_bands(power(mean)) - levels
    noise = total(noises) * len(parts)
    chance = _SIGNIFICANT * noise * (2 / (len(parts) * (len(parts) - 1) * len(sent))) ** 0.5
    if total(levels) < max(_WORTH_NAMING * noise, chance, 1e-5):
        return None
    memory = _memory(mean, weights, sent)
    if total(power(memory)) < 0.3 * total(levels):
        memory = np.zeros_like(mean)
    rest = mean - memory
    left = np.maximum(levels - _in_bands(power(memory)), 0)
    rest *= np.sqrt(np.minimum(left / (_in_bands(power(rest)) + 1e-30), 1))
    if total(power(rest)) < _WORTH_NAMING * noise and memory.any():
        rest[:] = 0
    whole, first, second = (
        fft.ifft(one)[: len(sent)].astype(np.complex64) for one in (mean, memory, rest)
    )
    return Distortion(whole, len(parts), first, second, total(power(memory)), total(power(rest)))


def _in_bands(levels: Reals) -> Reals:
    """Return each band's mean in place of its values."""
    edges = np.linspace(0, len(levels), _BANDS + 1).astype(int)
    return np.repeat(
        np.add.reduceat(levels, edges[:-1], dtype=float) / np.diff(edges), np.diff(edges)
    )


def _memory(spectrum: Complexes, weights: Reals, sent: Complexes) -> Complexes:
    """Return the spectrum of the part that third-order terms with memory explain."""
    from scipy.signal import lfilter

    envelope = power(sent) - np.float32(energy(sent) / len(sent))
    terms = [sent * envelope, sent * envelope**2]
    terms += [sent * lfilter([1 / n], [1, 1 / n - 1], envelope) for n in _ENVELOPE_SAMPLES]
    for lag in _NEIGHBOURS:
        other = np.roll(sent, lag)
        terms += [sent * np.roll(envelope, lag), other * envelope, sent**2 * other.conj()]
    terms += [np.roll(sent, lag) for lag in (0, *_NEIGHBOURS)]  # The taps took these parts.
    rows = fft.fft(np.array(terms, np.complex64), len(spectrum))
    gram = ((rows.conj() * weights) @ rows.T).astype(complex)
    gram += 1e-5 * np.diag(gram.diagonal())
    return np.linalg.solve(gram, (rows.conj() * weights) @ spectrum).astype(np.complex64) @ rows
