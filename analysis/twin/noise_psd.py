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

    shape = _pooled_shape(fits, scattered, layout)
    shape -= _flicker(shape, fits, layout)[1]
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
    cfo = np.mean([fit.place.cfo_hz for fit in fits]) / layout.sample_rate_hz
    places = (np.linspace(-0.5, 0.5, cells + 1) - cfo) * layout.fft_size  # As the receiver has it.
    levels = smooth.take(np.rint(places).astype(int), mode="wrap")
    scatter = _scatter(fits, layout) * math.sqrt(cells / layout.fft_size)
    if np.mean((levels - 1) ** 2) < 3 * scatter**2 + 0.02**2:
        return ()
    return tuple(np.round(10 * np.log10(levels), 3))


def flicker_corner_hz(fits: Sequence[FrameFit], scattered: float, layout: FrameFormat) -> float:
    """Return where 1/f noise about the receiver's DC is as dense as the frames' mean noise."""
    return _flicker(_pooled_shape(fits, scattered, layout), fits, layout)[0]


def _pooled_shape(fits: Sequence[FrameFit], scattered: float, layout: FrameFormat) -> Reals:
    shape = np.zeros(layout.fft_size)
    for fit in fits:
        own, gains = fit.noise_shape.copy(), power(fit.response).astype(float)
        own[layout.used_bins] -= scattered * fit.signal_power * gains / gains.mean()
        shape += own / fit.noise_power
    shape /= max(float(shape[layout.used_bins].mean()), _FAINTEST)
    return shape


def _flicker(shape: Reals, fits: Sequence[FrameFit], layout: FrameFormat) -> tuple[float, Reals]:
    """Fit floor + corner / |f| near DC. Return the corner in Hz, or 0, and that term's shape."""
    size, spacing_hz = layout.fft_size, layout.sample_rate_hz / layout.fft_size
    centre = -float(np.mean([fit.place.cfo_hz for fit in fits])) / spacing_hz
    # The fit has taken the frame's own DC, and the window spreads the rest over its neighbours.
    lowest = 0.5 * size / max(fit.sample_count for fit in fits)
    offsets = np.geomspace(lowest, size / 2, 400)
    apart = layout.bins[:, None] - centre - np.r_[-offsets, offsets]
    window = (np.sinc(apart - 0.5) + np.sinc(apart + 0.5)) ** 2 / 2
    unit = window.sum(axis=1) * np.log(offsets[1] / offsets[0])
    unit = np.where(
        abs(layout.bins - centre) > 4, 1 / np.maximum(abs(layout.bins - centre), 4), unit
    )
    near = abs(layout.bins - centre) < max(size / 16, 6)
    if near.sum() < 6:
        return 0.0, np.zeros(size)
    design, weights = np.c_[np.ones(size), unit][near], 1 / np.maximum(shape[near], _FAINTEST)
    design *= weights[:, None]
    floor, level = np.linalg.lstsq(design, np.ones(near.sum()), None)[0]
    scatter = _scatter(fits, layout)
    error = scatter * math.sqrt(np.linalg.inv(design.T @ design)[1, 1])
    misfit = np.mean((design @ [floor, level] - 1) ** 2)
    if floor <= 0 or level < max(6 * error, 0.03 * floor) or misfit > 4 * scatter**2 + 0.02:
        return 0.0, np.zeros(size)
    return float(level * spacing_hz), level * unit


def _cells(layout: FrameFormat) -> int:
    return min(max(layout.fft_size // 8, 4), 64)


def _scatter(fits: Sequence[FrameFit], layout: FrameFormat) -> float:
    """Return the relative standard error of one subcarrier's noise, allowing for the window."""
    return math.sqrt(2.3 * layout.fft_size / sum(fit.sample_count for fit in fits))
