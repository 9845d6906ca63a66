"""Gray-mapped square constellations, labelled as in IEEE 802.11a (and 802.11ac for 256-QAM)."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Bits, Complexes, Reals
from testbed.errors import InputError

_BITS_PER_SYMBOL = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}
MODULATIONS = tuple(_BITS_PER_SYMBOL)


@dataclass(frozen=True)
class Constellation:
    """Points of unit mean power. A label's first half chooses I and its second half Q.

    On each axis the levels, from the most negative up, are labelled by the reflected Gray code.
    BPSK has the I axis only.
    """

    name: str
    bits_per_symbol: int

    @cached_property
    def points(self) -> Complexes:
        """The point of each label, read-only complex64 of shape (2 ** bits_per_symbol,)."""
        rank = np.arange(1 << self._axis_bits)
        levels = np.empty(len(rank))
        levels[rank ^ rank >> 1] = (2 * rank - rank[-1]) * self._unit
        grid = levels if self.bits_per_symbol == 1 else levels[:, None] + 1j * levels
        points = grid.ravel().astype(np.complex64)
        points.flags.writeable = False
        return points

    def labels(self, bits: Bits) -> NDArray[np.uint8]:
        """Pack bits (..., D * bits_per_symbol) into labels (..., D), the first bit highest.

        >>> constellation("16qam").labels(np.array([1, 0, 0, 0, 0, 0, 1, 1], np.uint8)).tolist()
        [8, 3]
        """
        bits = np.asarray(bits, np.uint8)
        width = self.bits_per_symbol
        if bits.shape[-1] % width:
            raise InputError(f"{bits.shape[-1]} bits do not fill whole {self.name} symbols.")
        labels = bits[..., ::width].copy()
        for position in range(1, width):
            labels += labels
            labels |= bits[..., position::width]
        return labels

    def decide(self, symbols: Complexes) -> NDArray[np.uint8]:
        """Return the label of the point nearest to each symbol, in the shape of `symbols`."""
        from testbed.coding import demapping

        symbols = np.asarray(symbols, np.complex64)
        labels = np.empty(symbols.shape, np.uint8)
        axes = symbols.ravel().view(np.float32)
        demapping.decide(axes, self.bits_per_symbol, np.float32(self._unit), labels.reshape(-1))
        return labels

    def soft_bits(self, symbols: Complexes, weights: Reals) -> Reals:
        """Return max-log LLRs, float32 (B, D * bits_per_symbol), for symbols (B, D).

        Each is weight * (d1^2 - d0^2), where d0 and d1 are the distances to the nearest points
        whose bit is 0 and 1: positive means 0. `weights` is broadcast to the symbols' shape.
        With weights of |H|^2 / noise power the values are log-likelihood ratios.
        """
        from testbed.coding import demapping

        symbols = np.atleast_1d(np.asarray(symbols, np.complex64))
        spread = np.asarray(weights, np.float32)
        if spread.shape != symbols.shape or not spread.flags.writeable:
            spread = np.broadcast_to(spread, symbols.shape).copy()
        width = self.bits_per_symbol
        llrs = np.empty((*symbols.shape[:-1], symbols.shape[-1] * width), np.float32)
        axes = symbols.ravel().view(np.float32)
        demapping.soft_bits(axes, spread.ravel(), width, np.float32(self._unit), llrs.reshape(-1))
        return llrs

    @property
    def _axis_bits(self) -> int:
        return max(1, self.bits_per_symbol // 2)

    @property
    def _unit(self) -> float:
        """Half the distance between neighbouring points."""
        if self.bits_per_symbol == 1:
            return 1.0
        return math.sqrt(1.5 / (2**self.bits_per_symbol - 1))


@cache
def constellation(name: str) -> Constellation:
    """Return the constellation called `name`, one of MODULATIONS."""
    if name not in _BITS_PER_SYMBOL:
        raise InputError(f"Unknown modulation {name!r}. Choose from {', '.join(MODULATIONS)}.")
    return Constellation(name, _BITS_PER_SYMBOL[name])
