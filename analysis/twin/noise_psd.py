"""The additive noise's spectrum. A real receiver's filter shapes it along with the signal."""

import math
from collections.abc import Sequence

import numpy as np

from analysis.twin.frame_fit import FrameFit
from testbed.arrays import Flags, Reals, power
from testbed.waveform import FrameFormat

_FAINTEST = 0.01


def noise_psd(
    fits: Sequence[FrameFit], scattered: float, layout: FrameFormat
) -> tuple[Reals, Reals, Flags]:
    """Return each subcarrier's noise, a smooth curve through it, and those far above that.

    All have shape (fft_size,), in FFT order, and the used subcarriers' mean is 1. `scattered` is
    the transmitter's phase noise, which follows the channel, per unit of signal.
    """
    from scipy.ndimage import median_filter, uniform_filter1d

    shape = np.zeros(layout.fft_size)
    for fit in fits:
        own, gains = fit.noise_shape.copy(), power(fit.response).astype(float)
        own[layout.used_bins] -= scattered * fit.signal_power * gains / gains.mean()
        shape += own / fit.noise_power
    shape /= max(float(shape[layout.used_bins].mean()), _FAINTEST)
    width = layout.fft_size // _cells(layout)
    usual = np.maximum(median_filter(shape, max(2 * width, 8) + 1, mode="wrap"), _FAINTEST)
    raised = shape > 1.5 * usual + 5 * _scatter(fits, layout) * np.sqrt(usual)
    smooth = uniform_filter1d(np.where(raised, usual, shape), width | 1, mode="wrap")
    return shape, np.maximum(smooth, _FAINTEST), raised


def noise_shape_db(
    fits: Sequence[FrameFit], scattered: float, layout: FrameFormat
) -> tuple[float, ...]:
    """Return the smooth curve as `Link` takes it; nothing if the noise passes for white."""
    smooth, cells = noise_psd(fits, scattered, layout)[1], _cells(layout)
    levels = smooth[np.rint(np.linspace(-0.5, 0.5, cells + 1) * layout.fft_size).astype(int)]
    scatter = _scatter(fits, layout) * math.sqrt(cells / layout.fft_size)
    if np.mean((levels - 1) ** 2) < 3 * scatter**2 + 0.02**2:
        return ()
    return tuple(np.round(10 * np.log10(levels), 3))


def _cells(layout: FrameFormat) -> int:
    return min(max(layout.fft_size // 8, 4), 64)


def _scatter(fits: Sequence[FrameFit], layout: FrameFormat) -> float:
    """Return the relative standard error of one subcarrier's noise, allowing for the window."""
    return math.sqrt(2.3 * layout.fft_size / sum(fit.sample_count for fit in fits))
