"""Importance sampling of deep fades.

At a coded BER of 1e-4 nearly all errors come from the rarest thousandth of the channels, which a
few hundred plain draws would miss. So some channels are drawn from the fading's density times
exp(-depth * energy), and every count is weighted by the true density over the one drawn from.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from testbed.arrays import Complexes, Reals, power
from testbed.link import Channel


def draw_fades(
    channel: Channel, count: int, depth: float, share: float, rng: Generator
) -> tuple[Complexes, Reals]:
    """Return taps (count, L) of a sample-spaced Rayleigh `channel`, and their weights (count,).

    A `share` of the draws is faded: half by `depth`, half by a quarter of it. The rest are plain,
    so no weight exceeds 1 / (1 - share).
    """
    depths = np.array([0, depth / 4, depth])
    shares = np.array([1 - share, share / 2, share / 2])
    shrinking = 1 + np.outer(depths, np.abs(channel.gains) ** 2)  # of each tap's variance
    taps = channel.draw(count, rng) / np.sqrt(shrinking[rng.choice(3, count, p=shares)])
    densities = shrinking.prod(axis=1) * np.exp(-np.outer(power(taps).sum(axis=1), depths))
    return taps.astype(np.complex64), 1 / (densities @ shares)


def with_neighbours(weights: Reals) -> Reals:
    """Return the weight of each symbol's errors, when each symbol has its own channel.

    `cis` reads the symbols on both sides, so their weights count too. `smoother` reads further,
    but a symbol's own pilots tell it all that those beyond could about the phase at its edge.

    >>> with_neighbours(np.array([2.0, 3.0, 5.0, 7.0])).tolist()
    [6.0, 30.0, 105.0, 35.0]
    """
    padded = np.pad(weights, 1, constant_values=1)
    return padded[:-2] * weights * padded[2:]


@dataclass(frozen=True)
class Drawn(Channel):
    """A fading channel whose draw is already made. SNRs still refer to its mean power."""

    taps: Complexes = field(kw_only=True, compare=False)

    def draw(self, count: int, rng: Generator) -> Complexes:
        return self.taps.reshape(count, len(self.gains))
