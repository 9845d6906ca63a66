"""Symbols with their carriers of known value, in one form for pilots and for training."""

from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Complexes, Integers, energy
from testbed.estimators.observation import Observation


@dataclass(frozen=True)
class Known:
    """S symbols with K known carriers each, scaled so that the pilots have unit power."""

    samples: Complexes
    """(S, Nc)."""
    bins: Integers
    """(S, K) counted from 0."""
    expected: Complexes
    """(S, K) what was sent, times the channel."""
    sent: Complexes
    """(S, K) what a change of the channel multiplies."""

    def with_channel_change(self, change: Complexes) -> "Known":
        """Return these symbols after `change` (Nc,) is added to the channel."""
        return replace(self, expected=self.expected + self.sent * change[self.bins])


def level_of(observation: Observation, rows: slice) -> float:
    """Return the pilots' rms value; more where the samples would otherwise overflow."""
    pilots = observation.pilots[rows].astype(np.complex128)
    peak = float(np.abs(observation.samples[rows, ::8]).max())
    return max((energy(pilots) / pilots.size) ** 0.5, 1e-3 * peak) or 1.0


def pilots_of(observation: Observation, rows: slice, level: float) -> Known:
    """Return some of the data symbols."""
    sent = observation.pilots if observation.sent_pilots is None else observation.sent_pilots
    return Known(
        scaled(observation.samples[rows], level),
        observation.pilot_indices()[rows],
        scaled(observation.pilots[rows], level),
        scaled(sent[rows], level),
    )


def training_of(observation: Observation, rows: Integers, level: float) -> list[Known]:
    """Return some of the training symbols as a list of one, or of none."""
    training, channel = observation.training, observation.channel
    if training is None or channel is None or len(rows) == 0:
        return []
    sent = scaled(training.sent[rows], level)
    bins = np.tile(channel.bins % observation.fft_size, (len(rows), 1))
    return [Known(scaled(training.samples[rows], level), bins, sent * channel.response, sent)]


def scaled(values: Complexes, level: float) -> Complexes:
    """Return `values` over `level`, as complex64."""
    return np.ascontiguousarray(values * (1 / level), np.complex64)
