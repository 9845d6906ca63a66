"""A frame's data symbols, ready for any estimator, and the equaliser that follows it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.estimators import Estimate, Observation
from testbed.receiver.windows import delay_ramp
from testbed.waveform.format import FrameFormat


@dataclass(frozen=True, eq=False)
class Equalised:
    """The D data carriers of S symbols, on the constellation's scale."""

    symbols: Complexes  # (S, D)
    weights: Reals  # (S, D) the channel's power gain


@dataclass(frozen=True, eq=False)
class Symbols:
    """S data symbols and their channel.

    But for noise and phase noise, `fft(observation.samples)` is what was sent, times `response`,
    times the ramp of a delay of `late` samples.
    """

    layout: FrameFormat
    observation: Observation
    response: Complexes  # (fft_size,) or (S, fft_size), in FFT order
    late: Reals  # (S,)
    transmitter_image: complex = 0  # b in x + b conj(x), to be removed
    spectra: Complexes | None = None  # (S, fft_size) close to fft(samples), if already at hand

    def uncorrected(self, columns: slice) -> tuple[Complexes, Complexes]:
        """Return some data carriers as they were received, and their channel; shapes (S, D')."""
        spectra = scipy.fft.fft(self.observation.samples) if self.spectra is None else self.spectra
        places = _data_places(self.layout)[: len(spectra), columns]
        channel = self.response.take(self._channel_places[:, columns])
        return spectra.take(places), channel * self._undelay[:, columns].conj()

    def equalise(self, estimate: Estimate) -> Equalised:
        """Correct the phase, take the FFT and divide by the channel."""
        spectra = scipy.fft.fft(estimate.correction * self.observation.samples, overwrite_x=True)
        if estimate.channel is None:
            inverse, weights = self._own_equaliser
        else:
            response = np.zeros(self.layout.fft_size, np.complex64)
            response[self.layout.used_bins] = estimate.channel
            inverse, weights = self._equaliser(response)
        symbols = spectra.take(_data_places(self.layout)[: len(spectra)])
        symbols *= inverse
        if self.transmitter_image:
            symbols = self._without_image(symbols)
        return Equalised(symbols, weights)

    @cached_property
    def _own_equaliser(self) -> tuple[Complexes, Reals]:
        return self._equaliser(self.response)

    @cached_property
    def _undelay(self) -> Complexes:
        return delay_ramp(-self.late, self.layout.data_bins[: len(self.late)], self.layout.fft_size)

    @property
    def _channel_places(self) -> Integers:
        places = _data_places if self.response.ndim == 2 else _data_columns
        return places(self.layout)[: len(self.late)]

    def _equaliser(self, response: Complexes) -> tuple[Complexes, Reals]:
        places, weights = self._channel_places, power(response)
        inverse = (response.conj() * (1 / (weights + np.float32(1e-30)))).take(places)
        if self.late.any():
            inverse *= self._undelay
        return inverse, weights.take(places)

    def _without_image(self, symbols: Complexes) -> Complexes:
        layout, image = self.layout, np.complex64(self.transmitter_image)
        grid = layout.known_grid[layout.data_rows]
        grid.put(_data_places(layout), symbols)
        mirror = np.take_along_axis(grid, -layout.data_bins % layout.fft_size, axis=1)
        return (symbols - image * mirror.conj()) / np.float32(1 - abs(image) ** 2)


def known_symbols(layout: FrameFormat, samples: Complexes, response: Complexes) -> Symbols:
    """Return symbols whose true timing and channel are given, as only a simulation can.

    `samples` (S, symbol_length) are a frame's first S data symbols with their prefixes, and
    `response` is (S, fft_size).
    """
    count, prefix = len(samples), layout.cyclic_prefix
    bins, pilots = layout.pilot_bins[:count], layout.pilots[:count]
    observation = Observation(
        samples=np.ascontiguousarray(samples[:, prefix:]),
        pilot_bins=bins,
        pilots=pilots * np.take_along_axis(response, bins, axis=1),
        starts=layout.body_starts[layout.data_rows[:count]],
        prefix=samples[:, :prefix],
        empty_bins=layout.empty_bins,
    )
    return Symbols(layout, observation, response, np.zeros(count))


@lru_cache(maxsize=8)
def _data_columns(layout: FrameFormat) -> Integers:
    return layout.data_bins % layout.fft_size


@lru_cache(maxsize=8)
def _data_places(layout: FrameFormat) -> Integers:
    """Return the data carriers' flat indices in an array of shape (S, fft_size)."""
    return _data_columns(layout) + layout.fft_size * np.arange(len(layout.data_bins))[:, None]
