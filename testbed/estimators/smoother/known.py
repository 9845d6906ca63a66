"""Symbols with their carriers of known value, in one form for pilots and for training."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, Integers, energy
from testbed.estimators.observation import Observation


@dataclass(frozen=True)
class Known:
    """S symbols with K known carriers each."""

    samples: Complexes
    """(S, Nc) complex64."""
    starts: Integers
    bins: Integers
    """(S, K) counted from 0."""
    expected: Complexes
    """(S, K) what was sent, times the channel."""
    sent: Complexes
    """(S, K) the derivative of `expected` by the channel."""

    def rows(self, which: slice | Integers) -> "Known":
        return Known(*(field[which] for field in vars(self).values()))


def level_of(observation: Observation) -> float:
    """Return the pilots' rms value, or the received carriers' where that is far higher."""
    expected = energy(observation.pilots.astype(np.complex128)) / observation.pilots.size
    # Across real and imaginary parts; a sum of squares could overflow single precision.
    peak = float(np.abs(np.ascontiguousarray(observation.samples).view(observation.samples.real.dtype)).max())
    return max(expected**0.5, 1e-3 * peak)


def pilots_of(observation: Observation, level: float) -> Known:
    """Return the data symbols, in units of `level`."""
    sent = observation.pilots if observation.sent_pilots is None else observation.sent_pilots
    return Known(
        scaled(observation.samples, level),
        observation.starts,
        observation.pilot_indices(),
        scaled(observation.pilots, level),
        np.broadcast_to(sent / np.float64(level), observation.pilots.shape),
    )


def training_of(observation: Observation, level: float) -> Known | None:
    """Return the training symbols, in units of `level`, if there are any to use."""
    training, channel = observation.training, observation.channel
    if training is None or channel is None or len(training.samples) == 0:
        return None
    return Known(
        scaled(training.samples, level),
        training.starts,
        np.broadcast_to(channel.bins % observation.fft_size, training.sent.shape),
        scaled(training.sent * channel.response, level),
        training.sent.astype(np.complex128) / level,
    )


def scaled(values: Complexes, level: float) -> Complexes:
    """Return `values` over `level`, as complex64."""
    return np.ascontiguousarray(values * (1 / level), np.complex64)
