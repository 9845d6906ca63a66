"""The receiver's DC, from what the known blocks leave unexplained."""

import numpy as np

from testbed.arrays import Complexes, Integers, power
from testbed.batches import PerFrame, column, dots
from testbed.receiver.cfo_correction import Alignment
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.training_fit import NOISE_FLOOR, TrainingFit


def refined_dc(
    alignment: Alignment, starts: Integers, fit: TrainingFit, model: TapModel, response: Complexes
) -> PerFrame:
    """Return the receiver's DC, given that `alignment.dc` is the frame's mean.

    A CFO puts a data subcarrier on DC, and the mean of its data would stay behind as an
    error floor. The known blocks are fewer but hold no data; the two are weighed by their errors.
    """
    layout = alignment.layout
    size, count = layout.fft_size, model.known_count
    left = np.maximum(1 - fit.absorbed / (count * layout.occupancy), 0.1)
    offset = dots(turn_of_blocks(alignment, starts, fit).conj(), fit.residual, 2) / (count * left)
    apart = (layout.used_bins + column(alignment.cfo_cycles) * size) * (layout.symbol_length / size)
    levels = power(response.take(layout.used_bins, axis=-1))
    mean_error = dots(levels, np.sinc(apart) ** 2) / (size**2 * layout.symbol_count)
    weight = mean_error / (mean_error + (fit.misfit + NOISE_FLOOR) / (count * left))
    return alignment.dc + weight * offset / alignment.scale


def turn_of_blocks(alignment: Alignment, starts: Integers, fit: TrainingFit) -> Complexes:
    """Return all that the known blocks have been turned by, shape (..., B, Nc)."""
    return fit.correction * alignment.carrier(starts)
