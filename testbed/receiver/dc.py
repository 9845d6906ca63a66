"""The receiver's DC, from what the known blocks leave unexplained."""

import numpy as np

from testbed.arrays import Complexes, Integers, energy, power
from testbed.receiver.cfo_correction import Alignment
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.training_fit import NOISE_FLOOR, TrainingFit


def refined_dc(
    alignment: Alignment, starts: Integers, fit: TrainingFit, model: TapModel, response: Complexes
) -> complex:
    """Return the receiver's DC, given that `alignment.dc` is the frame's mean.

    A CFO puts a data subcarrier on DC, and the mean of its data would stay behind as an
    error floor. The known blocks are fewer but hold no data; the two are weighed by their errors.
    """
    layout = alignment.layout
    size, count = layout.fft_size, model.known_count
    left = max(1 - fit.absorbed / (count * layout.occupancy), 0.1)
    offset = np.vdot(turn_of_blocks(alignment, starts, fit), fit.residual) / (count * left)
    noise = energy(fit.residual) / count + NOISE_FLOOR
    apart = (layout.used_bins + alignment.cfo_cycles * size) * (layout.symbol_length / size)
    data_error = power(response[layout.used_bins]) @ np.sinc(apart) ** 2 / size**2
    mean_error = data_error / layout.symbol_count
    weight = mean_error / (mean_error + noise / (count * left))
    return alignment.dc + complex(weight * offset / alignment.scale)


def turn_of_blocks(alignment: Alignment, starts: Integers, fit: TrainingFit) -> Complexes:
    """Return all that the known blocks have been turned by, shape (B, Nc)."""
    return fit.correction * alignment.carrier(starts)
