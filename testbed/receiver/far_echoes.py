"""Echoes beyond the taps, as those beyond the cyclic prefix (CP) are.

Such an echo still carries most of each symbol into its own window, so it is a part of the channel.
It shows as a peak where the known blocks' residual is correlated with them at every delay.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Flags, Integers, Reals, energy, power
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.training_fit import TrainingFit
from testbed.receiver.window_placement import place_window
from testbed.waveform.format import FrameFormat

_CLEAR = 14  # Times the correlation's mean power, which noise reaches once in a million.
_FAINTEST = 1e-5  # Of the signal's power.


def far_echoes(layout: FrameFormat, model: TapModel, fit: TrainingFit) -> Reals | None:
    """Return the power at each delay from -Nc/2 up, if some path lies where there is no tap."""
    known, outside = _reference(layout, model)
    if model.known_count < 3 * len(model.delays) or not outside.any():
        return None  # More taps would take more noise than echo.
    found = power(scipy.fft.ifft((scipy.fft.fft(fit.residual) * known).sum(axis=0)))
    noise = energy(fit.residual) / (model.known_count * layout.occupancy) ** 2 * layout.occupancy
    tapless = found[outside]
    if (top := tapless.max()) <= max(_CLEAR * noise, _FAINTEST):
        return None
    floor = max(_CLEAR * max(float(np.median(tapless[::3])) / np.log(2), noise), _FAINTEST)
    if not top > floor:
        return None
    profile = np.where(outside & (found > max(floor, found.max() / 30)), found, 0)
    response = np.zeros(layout.fft_size, np.complex64)
    response[layout.used_bins] = model.used_basis @ fit.taps * np.hanning(len(layout.used_bins))
    near = power(scipy.fft.ifft(response)) * (2 / layout.occupancy) ** 2
    return np.fft.fftshift(profile + near * (near > near.max() / 100))


def window_for(profile: Reals, layout: FrameFormat) -> tuple[int, int, Integers]:
    """Return how much later the window should start, its advance then, and the paths' delays."""
    path, advance, delays = place_window(np.append(profile, 0)[: len(profile) | 1], layout)
    return path - advance, advance, delays


@lru_cache(maxsize=8)
def _reference(layout: FrameFormat, model: TapModel) -> tuple[Complexes, Flags]:
    """Return the blocks' conjugate spectra, scaled to give a tap's gain, and the tapless delays."""
    at = int(np.argmin(np.abs(model.delays - np.median(model.delays[:64]))))
    spectra = scipy.fft.fft(model.predict(np.eye(1, len(model.delays), at, complex)[0]))
    spectra *= model.basis[:, at].conj() * (power(spectra).sum() / layout.fft_size) ** -1
    nearest = np.abs(layout.bins[:, None] - model.delays).min(axis=1)
    return spectra.conj(), nearest > 2
