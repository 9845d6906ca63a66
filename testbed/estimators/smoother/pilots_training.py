"""Symbols with their subcarriers of known value, in one form for pilots and for training."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, energy
from testbed.estimators.observation import Observation


@dataclass(frozen=True)
class KnownSubcarriers:
    """K known subcarriers in each of S symbols, scaled so that the pilots have unit power."""

    bins: Integers
    """(S, K) counted from 0."""
    expected: Complexes
    """(S, K) what was sent, times the channel."""
    sent: Complexes
    """(S, K) what a change of the channel multiplies."""
    present: Reals
    """(S, K) 1, or 0 for padding."""

    def expecting(self, expected: Complexes) -> "KnownSubcarriers":
        return KnownSubcarriers(self.bins, expected, self.sent, self.present)


def level_of(observation: Observation, rows: slice) -> float:
    """Return the pilots' rms value; more where the samples would otherwise overflow."""
    pilots = observation.pilots[rows].astype(np.complex128)
    peak = float(np.abs(observation.samples[rows, ::8]).max())
    return (
        max((energy(pilots) / max(observation.pilot_counts[rows].sum(), 1)) ** 0.5, 1e-3 * peak)
        or 1.0
    )


def pilots_of(observation: Observation, rows: slice, level: float) -> KnownSubcarriers:
    """Return some of the data symbols."""
    sent = observation.pilots if observation.sent_pilots is None else observation.sent_pilots
    mask = np.ones(sent.shape) if observation.pilot_mask is None else observation.pilot_mask
    return KnownSubcarriers(
        _places(observation.pilot_bins, len(observation.samples), observation.fft_size)[rows],
        scaled(observation.pilots[rows], level),
        scaled(sent[rows], level),
        mask[rows].astype(np.float32),
    )


def training_of(observation: Observation, rows: Integers, level: float) -> list[KnownSubcarriers]:
    """Return some of the training symbols as a list of one, or of none."""
    training, channel = observation.training, observation.channel
    if training is None or channel is None or len(rows) == 0:
        return []
    sent = scaled(training.sent[rows], level)
    bins = _places(channel.bins, len(rows), observation.fft_size)
    expected = np.asarray(sent * channel.response, np.complex64)
    return [KnownSubcarriers(bins, expected, sent, np.ones(bins.shape, np.float32))]


def samples_of(
    observation: Observation, data: slice, training: Integers, level: float
) -> Complexes:
    """Return the scaled windows of some data symbols, and then of some training symbols."""
    windows = observation.samples[data]
    samples = np.empty((len(windows) + len(training), observation.fft_size), np.complex64)
    np.multiply(windows, 1 / level, out=samples[: len(windows)])
    if observation.training is not None:
        samples[len(windows) :] = observation.training.samples[training] * (1 / level)
    return samples


def scaled(values: Complexes, level: float) -> Complexes:
    """Return `values` over `level`, as complex64."""
    return np.ascontiguousarray(values * (1 / level), np.complex64)


def _places(bins: Integers, count: int, fft_size: int) -> Integers:
    """Return signed `bins`, (K,) or (count, K), as an array (count, K) that counts from 0."""
    places = np.empty((count, bins.shape[-1]), np.int64)
    places[:] = bins % fft_size
    return places
