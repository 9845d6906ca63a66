"""Echoes beyond the taps, as those beyond the cyclic prefix (CP) are.

Such an echo still carries most of each symbol into its own window, so it is a part of the channel.
It shows as a peak where the known blocks' residual is correlated with them at every delay.
"""

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Flags, Integers, Reals, power
from testbed.receiver.channel_taps import TapModel, kept_with_model
from testbed.receiver.training_fit import TrainingFit
from testbed.receiver.window_placement import place_window
from testbed.waveform.format import FrameFormat

_CLEAR = 14  # Times the correlation's mean power, which noise reaches once in a million.
_FAINTEST = 1e-5  # Of the signal's power.


def far_echoes(layout: FrameFormat, model: TapModel, fit: TrainingFit) -> dict[int, Reals]:
    """Return the power at each delay from -Nc/2 up, for the frames with a path where no tap is."""
    known, outside = _reference(layout, model)
    if model.known_count < 3 * len(model.delays) or not outside.any():
        return {}  # More taps would take more noise than echo.
    found = power(scipy.fft.ifft((scipy.fft.fft(fit.residual) * known).sum(axis=1)))
    tapless = found.compress(outside, axis=1)
    some = np.sort(tapless[:, ::3])
    usual = (some[:, some.shape[1] // 2] + some[:, (some.shape[1] - 1) // 2]) / (2 * np.log(2))
    noise = np.maximum(usual, fit.misfit / (model.known_count * layout.occupancy))
    floors, profiles = np.maximum(_CLEAR * noise, _FAINTEST), {}
    for frame in np.flatnonzero(tapless.max(axis=1) > floors).tolist():
        own, taper = found[frame], np.hanning(len(layout.used_bins))
        far = np.where(outside & (own > max(floors[frame], own.max() / 30)), own, 0)
        response = np.zeros(layout.fft_size, np.complex64)
        response[layout.used_bins] = model.used_basis @ fit.taps[frame] * taper
        near = power(scipy.fft.ifft(response)) * (2 / layout.occupancy) ** 2
        profiles[frame] = np.fft.fftshift(far + near * (near > near.max() / 100))
    return profiles


def window_for(profile: Reals, layout: FrameFormat) -> tuple[int, int, Integers]:
    """Return how much later the window should start, its advance then, and the paths' delays."""
    path, advance, delays = place_window(np.append(profile, 0)[: len(profile) | 1], layout)
    return path - advance, advance, delays


@kept_with_model
def _reference(layout: FrameFormat, model: TapModel) -> tuple[Complexes, Flags]:
    """Return the blocks' conjugate spectra, scaled to give a tap's gain, and the tapless delays."""
    at = int(np.argmin(np.abs(model.delays - np.median(model.delays[:64]))))
    spectra = scipy.fft.fft(model.predict(np.eye(1, len(model.delays), at, complex)[0]))
    spectra *= (
        model.responses(np.array([at]))[:, 0].conj()
        * (power(spectra).sum() / layout.fft_size) ** -1
    )
    nearest = np.abs(layout.bins[:, None] - model.delays).min(axis=1)
    return spectra.conj(), nearest > 2
