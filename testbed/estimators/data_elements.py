"""What a receiver knows of a frame's data: their places and modulation, not their values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.arrays import Bits, Complexes, Integers, Reals
from testbed.coding.mapping import Constellation, constellations_in
from testbed.dsp.phasors import delayed, picked


@dataclass(frozen=True)
class DataElements:
    """The D data elements of each of S symbols.

    Without noise and phase noise, `fft(samples[s])[bins[s]]` is `response[s]` times their points.
    """

    bins: Integers
    """(S, D) signed."""
    bits: Bits
    """(S, D) that each carries, which names its constellation. 0 is padding, and 255 unknown."""
    channel: Complexes
    """(S, Nc), or (1, Nc) if it holds still, in FFT order."""
    timing_offset: Reals
    """(S,) samples by which the signal is late in each window."""
    gains: Complexes | None = None
    """(S, D) by which each point is sent; None for 1."""
    image: Complexes | None = None
    """(Nc,) b in the transmitter's X[k] + b conj(X[-k]), if it was estimated."""

    @cached_property
    def sent(self) -> Complexes:
        """(S, D) the gains times each symbol's timing ramp: `response` without the channel."""
        gains = np.asarray(
            (self.bits > 0) * (1 if self.gains is None else self.gains), np.complex64
        )
        return delayed(gains, self.bins, self.timing_offset, self.channel.shape[1])

    @cached_property
    def response(self) -> Complexes:
        """(S, D) what a point of 1 arrives as; zero for padding."""
        return self.sent * picked(self.channel, self.bins)

    @cached_property
    def constellations(self) -> tuple[Constellation, ...]:
        """Those that are known, the commonest first."""
        return constellations_in(self.bits)
