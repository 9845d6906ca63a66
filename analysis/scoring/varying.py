"""Data elements that differ from packet to packet, such as a sequence number and its CRC.

Noise, fades and interference act on whole symbols or whole subcarriers. So an element is taken to
carry other data only if it lies far further from what the reference sent than those in its symbol
and on its subcarrier do. In one frame it must also lie close to another point of the constellation.
Over many frames, it is enough that it scatters far more than they do. Errors that are the same in
every packet, or are all in one, are no sign of such a field by themselves, and stay errors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.scoring.options import plainest_estimator
from testbed.arrays import Complexes, Flags, Reals, power
from testbed.receiver import Equalised, Symbols
from testbed.waveform import FrameFormat, Payload

_FAR = 25  # Times its neighbours' error power. Gaussian noise gets so far once in 10^11.
_SCATTERED = 4  # Phase noise alone moves the outer points under three times as much as the rest.
_TIGHT = 0.04  # Of the least distance squared. Points that lie anywhere are 0.17 from the nearest.


@dataclass(frozen=True, eq=False)
class Survey:
    """Sums over the frames that had bit errors, each (S, D). Those of several frames add."""

    frames: int
    sightings: Reals  # on another point
    sure: Reals  # those that are beyond doubt
    close: Reals  # as near to some point as the frame's elements usually are
    wrong: Reals
    errors: Complexes  # in units of each frame's usual error
    squares: Reals

    def __add__(self, other: "Survey") -> "Survey":
        return Survey(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def elsewhere(self) -> Flags:
        """The elements that clearly carried another point. A tone does that only at times."""
        return ((self.sightings >= 2) | (self.sure > 0)) & (self.close > 0.7 * self.frames)

    def varying(self, scored: Flags, frames: int) -> Flags:
        """Mark the elements that differ among so many `frames`, those without errors included."""
        scatter = self.squares - power(self.errors) / self.frames
        changing = (self.wrong < frames) | (scatter > _FAR * self.frames + 0.05 * self.squares)
        found = self.elsewhere & (changing & (self.sightings >= 2) & self.elsewhere & scored).any()
        if self.frames >= 8:
            usual = np.maximum(_medians(scatter, scored, 1), _medians(scatter, scored, 0))
            chance = special.gammainccinv(self.frames - 1, 1e-9) / (self.frames - 1)
            found |= (scatter > _SCATTERED * chance * usual) & (self.wrong > self.frames / 5)
        return found & scored


def survey(symbols: Symbols, payload: Payload) -> Survey:
    """Look at one frame."""
    layout, scored = symbols.layout, payload.expected != 0
    equalised = _equalised(symbols)
    decided = layout.decide(equalised.symbols)
    errors, offsets = (equalised.symbols - one for one in (payload.symbols, layout.points(decided)))
    looseness = power(offsets) / squared_distances(layout)
    far, near = power(errors) * equalised.weights, power(offsets) * equalised.weights
    usual = float(np.median(far[scored])) / np.log(2) + 1e-30
    level = np.full(far.shape, float(near[scored].mean()) + 1e-30)
    close = 1.0 * (near < 9 * level)
    for axis in (1, 0):
        # Where most elements differ, their distance from the nearest points still shows the noise.
        count = np.maximum(scored.sum(axis, keepdims=True), 1)
        tight = (looseness * scored).sum(axis, keepdims=True) / count < _TIGHT
        own = (near * scored).sum(axis, keepdims=True) / count
        level = np.maximum(level, np.where(tight, own, _medians(far, scored, axis) / np.log(2)))
    wrong = decided != payload.labels
    seen = wrong & (near < 9 * level)
    sightings, sure = (1.0 * (seen & (far > times * _FAR * level)) for times in (1, 3))
    errors *= np.sqrt(equalised.weights / usual)
    return Survey(1, sightings, sure, close, 1.0 * wrong, errors, far / usual)


def all_on_points(symbols: Symbols) -> bool:
    """Say whether every symbol's data lie close to points of their constellations."""
    layout, found = symbols.layout, _equalised(symbols).symbols
    looseness = power(found - layout.points(layout.decide(found))) / squared_distances(layout)
    return bool((looseness.sum(axis=1) <= _TIGHT * layout.data_mask.sum(axis=1)).all())


def _equalised(symbols: Symbols) -> Equalised:
    return symbols.equalise(plainest_estimator(symbols.layout))


def squared_distances(layout: FrameFormat) -> Reals:
    """Return the squared least distance of each element's constellation, shape (S, D)."""
    squares = np.full(layout.data_bins.shape, np.inf)
    for points in layout.constellations:
        squares[layout.bits == points.bits_per_symbol] = points.least_distance**2
    return squares


def _medians(values: Reals, scored: Flags, axis: int) -> Reals:
    """Return the lower median of the `scored` values along `axis`."""
    middle = np.maximum(scored.sum(axis, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(np.where(scored, values, np.inf), axis), middle, axis)
