"""A frame's data symbols, ready for any estimator, and the equaliser that follows it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import picked, plain_delayed, turn
from testbed.estimators import Estimate, Observation, table
from testbed.estimators.data_elements import DataElements
from testbed.estimators.table import EstimatorLike
from testbed.waveform.format import FrameFormat
from testbed.waveform.grid import grid_rows


@dataclass(frozen=True, eq=False)
class Equalised:
    """The D data elements of S symbols, on the constellations' scale; zero for padding."""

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
    late: Reals  # (S,) the timing offset left in each window
    transmitter_image: complex | Complexes = 0  # b in X[k] + b conj(X[-k]); one, or (fft_size,)
    glimpse: tuple[Complexes, Reals] | None = None  # the first pass's spectra and `late`
    scale: float = 1.0  # by which the capture's samples were multiplied
    gains: Reals | None = None  # (S,) the change of gain that `response` holds, if any

    def equalise(self, estimate: Estimate | EstimatorLike) -> Equalised:
        """Apply an estimate, or an estimator's, then take the FFT and divide by the channel."""
        if not isinstance(estimate, Estimate):
            estimate = table.estimate(estimate, self.observation)
        return equalise_frames([self], [estimate])[0]

    def _divided(self, spectra: Complexes, estimate: Estimate) -> Equalised:
        response = self.response_after(estimate)
        if estimate.ici is not None:
            spectra -= estimate.ici
        layout, rows = self.layout, slice(len(spectra))
        symbols, weights = divide(
            spectra, response.reshape(-1, layout.fft_size), self.late, layout.data_bins[rows]
        )
        if np.count_nonzero(self.transmitter_image):
            symbols = self._without_image(symbols)
        if layout.gains is not None:
            symbols, weights = symbols / layout.gains[rows], weights * power(layout.gains[rows])
        if layout.ragged:
            symbols *= layout.data_mask[rows]
            weights *= layout.data_mask[rows]
        return Equalised(symbols, weights)

    def response_after(self, estimate: Estimate) -> Complexes:
        """Return `response`, with any channel that the estimate has in place of its mean."""
        if estimate.channel is None:
            return self.response
        refined = np.zeros(self.layout.fft_size, np.complex64)
        refined[self.layout.used_bins] = estimate.channel
        if self.response.ndim == 1 or self.observation.channel is None:
            return refined
        refined[self.layout.used_bins] -= self.observation.channel.response
        return self.response + (refined if self.gains is None else np.outer(self.gains, refined))

    def _without_image(self, symbols: Complexes) -> Complexes:
        layout = self.layout
        images = np.broadcast_to(np.asarray(self.transmitter_image, np.complex64), layout.fft_size)
        image, back = images[layout.data_bins], images[-layout.data_bins]
        grid = grid_rows(layout, np.arange(len(layout.data_rows)))
        grid[np.arange(len(grid))[:, None], layout.data_bins] += symbols * layout.data_mask
        mirror = np.take_along_axis(grid, -layout.data_bins % layout.fft_size, axis=1)
        return (symbols - image * mirror.conj()) / (1 - image * back.conj())


def equalise_frames(frames: Sequence[Symbols], estimates: Sequence[Estimate]) -> list[Equalised]:
    """Equalise frames of one size, each by its own estimate."""
    corrected = np.empty((len(frames), *frames[0].observation.samples.shape), np.complex64)
    for frame, estimate, out in zip(frames, estimates, corrected, strict=True):
        np.multiply(estimate.correction, frame.observation.samples, out=out, dtype=np.complex64)
    spectra = scipy.fft.fft(corrected, overwrite_x=True)
    return list(map(Symbols._divided, frames, spectra, estimates))


def data_elements(
    layout: FrameFormat, response: Complexes, late: Reals, image: Complexes | None = None
) -> DataElements | None:
    """Return what is known of the data in as many symbols as `late` has, if anything is."""
    if layout.bits is None:
        return None
    rows = slice(len(late))
    gains = None if layout.gains is None else layout.gains[rows]
    channel = response.reshape(-1, layout.fft_size)
    return DataElements(layout.data_bins[rows], layout.bits[rows], channel, late, gains, image)


def known_symbols(
    layout: FrameFormat, samples: Complexes, response: Complexes, noise_power: float | None = None
) -> Symbols:
    """Return symbols whose true timing and channel are given, as only a simulation can.

    `samples` (S, symbol_length) are a frame's first S data symbols behind the shortest CP, and
    `response` is (S, fft_size). `noise_power` is that of a subcarrier.
    """
    count, prefix = len(samples), layout.cyclic_prefix
    bins, response = layout.pilot_bins[:count], np.ascontiguousarray(response, np.complex64)
    observation = Observation(
        samples=np.ascontiguousarray(samples[:, prefix:]),
        pilot_bins=bins,
        pilots=layout.pilots[:count] * picked(response, bins),
        starts=layout.body_starts[layout.data_rows[:count]],
        prefix=samples[:, :prefix],
        empty_bins=layout.empty_bins,
        pilot_mask=None if layout.pilot_mask.all() else layout.pilot_mask[:count],
        data=data_elements(layout, response, np.zeros(count)),
        noise_power=noise_power,
    )
    return Symbols(layout, observation, response, np.zeros(count))


def plain_divide(
    spectra: Complexes, responses: Complexes, late: Reals, bins: Integers
) -> tuple[Complexes, Reals]:
    channel = np.take_along_axis(np.broadcast_to(responses, spectra.shape), bins, axis=1)
    delayed = plain_delayed(channel, bins, late, spectra.shape[1])
    return np.take_along_axis(spectra, bins, axis=1) / delayed, power(channel)


@kernel
def divide(
    spectra: Complexes, responses: Complexes, late: Reals, bins: Integers
) -> tuple[Complexes, Reals]:
    """Return `bins` (S, D) of `spectra` over the delayed channel, and the channel's power.

    `responses` has a row for each symbol, or one for all.
    """
    size = spectra.shape[1]
    symbols, weights = np.empty(bins.shape, np.complex64), np.empty(bins.shape, np.float32)
    inverse, divided = np.empty(size, np.complex64), np.empty(size, np.complex64)
    gains, signed = np.empty(size, np.float32), np.empty(size, np.float32)
    for k in range(size):
        signed[k] = k if 2 * k < size else k - size
    for row in range(len(bins)):
        if row < len(responses):
            for k in range(size):
                channel = responses[row, k]
                gains[k] = channel.real**2 + channel.imag**2
                inverse[k] = channel.conjugate() * (np.float32(1) / (gains[k] + np.float32(1e-30)))
        # Whole rows vectorise, where picking the bins first would not.
        step = np.float32(late[row] / size)
        for k in range(size):
            divided[k] = spectra[row, k] * inverse[k]
        if step:
            for k in range(size):
                divided[k] *= turn(step * signed[k])
        for d in range(bins.shape[1]):
            symbols[row, d], weights[row, d] = divided[bins[row, d]], gains[bins[row, d]]
    return symbols, weights
