"""The radios' own faults, from what the known blocks leave unexplained: DC and IQ imbalance."""

import numpy as np

from testbed.arrays import Complexes, Integers, energy, power
from testbed.receiver.cfo_correction import Alignment
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.training_fit import NOISE_FLOOR, TrainingFit, solve, transmitter_image

# The usual size of an image, at the receiver and the transmitter. With no CFO the two
# look alike, and then the receiver's is the better one to correct: that also cleans the pilots.
_USUAL_IMAGES = np.array([0.1, 0.02])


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
    offset = np.vdot(_turn(alignment, starts, fit), fit.residual) / (count * left)
    noise = energy(fit.residual) / count + NOISE_FLOOR
    apart = (layout.used_bins + alignment.cfo_cycles * size) * (layout.symbol_length / size)
    data_error = power(response[layout.used_bins]) @ np.sinc(apart) ** 2 / size**2
    mean_error = data_error / layout.symbol_count
    weight = mean_error / (mean_error + noise / (count * left))
    return alignment.dc + complex(weight * offset / alignment.scale)


def images(
    alignment: Alignment, starts: Integers, fit: TrainingFit, model: TapModel
) -> tuple[complex, complex]:
    """Return b in x + b conj(x), at the receiver and at the transmitter."""
    noise = energy(fit.residual) / model.known_count + NOISE_FLOOR
    shapes = (
        fit.model.conj() * _turn(alignment, starts, fit) ** 2,
        transmitter_image(fit.taps, model),
    )
    # The part of an image that looks like a channel is already in the taps.
    columns = np.array(
        [(shape - model.predict(solve(shape, model, noise)[0])).ravel() for shape in shapes],
        np.complex128,
    )
    gram = columns.conj() @ columns.T + np.diag(noise / _USUAL_IMAGES**2)
    at_receiver, at_transmitter = np.linalg.solve(gram, columns.conj() @ fit.residual.ravel())
    return complex(at_receiver), complex(at_transmitter)


def _turn(alignment: Alignment, starts: Integers, fit: TrainingFit) -> Complexes:
    """Return all that the known blocks have been turned by, shape (B, Nc)."""
    return fit.correction * alignment.carrier(starts)
