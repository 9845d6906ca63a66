"""The noise behind a frame's SNR.

Phase noise moves a sample only across its own direction, so the part of the training residual that
lies along it measures the white noise.
"""

import numpy as np
import scipy.fft

from testbed.arrays import Integers, Reals
from testbed.batches import dots, energies
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.training_fit import NOISE_FLOOR, TrainingFit


def subcarrier_noise(fit: TrainingFit, tap_model: TapModel, used: Integers) -> tuple[Reals, Reals]:
    """Return each frame's whole misfit and its white part, as powers on a subcarrier.

    Both are taken on the `used` subcarriers, because real receivers' noise is not white outside.
    """
    size = fit.residual.shape[-1]
    values = tap_model.known_count * len(used) / size
    misfit = energies(scipy.fft.fft(fit.residual).take(used, axis=-1), 2) / values
    direction = fit.model * (1 / (np.abs(fit.model) + np.float32(1e-6)))
    turned = direction.conj() * fit.residual
    # What the phase tracker has left over, or has taken of the noise, and the white remainder.
    left_over = -dots(turned, turned, 2).real * size / values
    if_white = fit.misfit * size - left_over * len(used) / size
    if_white -= np.maximum(left_over, 0) * fit.absorbed / values  # That much went into the taps.
    # Left-over phase noise spills out of the band by an unknown share. Where it outweighs the
    # white noise, that doubt is worse than the one about the noise's shape.
    doubt = np.maximum(left_over, 0) ** 2
    share = doubt / (doubt + (0.5 * if_white) ** 2 + 1e-40)
    white = np.maximum(share * if_white + (1 - share) * (misfit - left_over), misfit / 100)
    left, floor = np.maximum(1 - fit.absorbed / values, 0.1), NOISE_FLOOR * size
    return np.maximum(misfit, white) / left + floor, white / left + floor
