"""Gray-mapped constellations: square ones labelled as in IEEE 802.11, and 8PSK."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from testbed.arrays import Bits, Complexes, Integers, Reals
from testbed.errors import InputError

_BITS_PER_SYMBOL = {
    "bpsk": 1,
    "qpsk": 2,
    "16qam": 4,
    "64qam": 6,
    "256qam": 8,
    "1024qam": 10,
    "8psk": 3,
}
MODULATIONS = tuple(_BITS_PER_SYMBOL)


@dataclass(frozen=True)
class Constellation:
    """Points of unit mean power. A label's first half chooses I and its second half Q.

    On each axis the levels, from the most negative up, are labelled by the reflected Gray code.
    BPSK has the I axis only. Labels are uint8, or uint16 where they need it.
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

    def labels(self, bits: Bits) -> Integers:
        """Pack bits (..., D * bits_per_symbol) into labels (..., D), the first bit highest.

        >>> constellation("16qam").labels(np.array([1, 0, 0, 0, 0, 0, 1, 1], np.uint8)).tolist()
        [8, 3]
        """
        bits = np.asarray(bits, np.uint8)
        width = self.bits_per_symbol
        if bits.shape[-1] % width:
            raise InputError(f"{bits.shape[-1]} bits do not fill whole {self.name} symbols.")
        labels = bits[..., ::width].astype(self._label_type)
        for position in range(1, width):
            labels += labels
            labels |= bits[..., position::width]
        return labels

    def decide(self, symbols: Complexes) -> Integers:
        """Return the label of the point nearest to each symbol, in the shape of `symbols`."""
        from testbed.coding import demapping

        symbols = np.asarray(symbols, np.complex64)
        labels = np.empty(symbols.shape, self._label_type)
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

    @cached_property
    def least_distance(self) -> float:
        """Between any two points."""
        return float(np.abs(self.points[1:] - self.points[0]).min())

    @property
    def _label_type(self) -> type[np.integer[Any]]:
        return np.uint8 if self.bits_per_symbol <= 8 else np.uint16

    @property
    def _axis_bits(self) -> int:
        return max(1, self.bits_per_symbol // 2)

    @property
    def _unit(self) -> float:
        """Half the distance between neighbouring points."""
        if self.bits_per_symbol == 1:
            return 1.0
        return math.sqrt(1.5 / (2**self.bits_per_symbol - 1))


class _Psk(Constellation):
    """Points on the unit circle from 1 on, labelled anticlockwise by the reflected Gray code."""

    @cached_property
    def points(self) -> Complexes:
        rank = np.arange(1 << self.bits_per_symbol)
        points = np.empty(len(rank), np.complex64)
        points[rank ^ rank >> 1] = np.exp(2j * np.pi * rank / len(rank))
        points.flags.writeable = False
        return points

    def decide(self, symbols: Complexes) -> Integers:
        count = len(self.points)
        rank = np.rint(np.nan_to_num(np.angle(symbols)) * (count / (2 * np.pi))).astype(int) % count
        return (rank ^ rank >> 1).astype(np.uint8)

    def soft_bits(self, symbols: Complexes, weights: Reals) -> Reals:
        symbols = np.atleast_1d(np.asarray(symbols, np.complex64))
        distances = -2 * (symbols[..., None] * self.points.conj()).real  # Less what all share.
        ones = np.arange(len(self.points)) >> np.arange(self.bits_per_symbol)[::-1, None] & 1 > 0
        llrs = [
            distances[..., one].min(axis=-1) - distances[..., ~one].min(axis=-1) for one in ones
        ]
        weighted = np.stack(llrs, axis=-1) * np.asarray(weights, np.float32)[..., None]
        return weighted.reshape(*symbols.shape[:-1], symbols.shape[-1] * self.bits_per_symbol)


@cache
def constellation(name: str) -> Constellation:
    """Return the constellation called `name`, one of MODULATIONS."""
    if name not in _BITS_PER_SYMBOL:
        raise InputError(f"Unknown modulation {name!r}. Choose from {', '.join(MODULATIONS)}.")
    return (_Psk if name == "8psk" else Constellation)(name, _BITS_PER_SYMBOL[name])


BY_BITS = {bits: constellation(name) for name, bits in _BITS_PER_SYMBOL.items()}
"""No two constellations carry as many bits, so that number names one."""


def constellations_in(bits: Bits) -> tuple[Constellation, ...]:
    """Return those of elements that carry so many `bits` each, the commonest first."""
    counts = np.bincount(bits.ravel(), minlength=256)
    return tuple(BY_BITS[b] for b in sorted(BY_BITS, key=lambda b: -counts[b]) if counts[b])
