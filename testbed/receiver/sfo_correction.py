"""Correcting the SFO, by resampling FFT windows to the transmitter's clock.

Within a window the clocks drift apart by a small fraction of a sample, so a Taylor series about
its centre serves. It is cut off where its terms pass -60 dB.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import delayed
from testbed.receiver.cfo_correction import Alignment
from testbed.waveform.format import FrameFormat

SLIGHT_DRIFT = 0.06
"""Samples gained within a window. Its ICI is 27 dB down at the edge of a usual band."""
_ERROR, _ROUGH_ERROR = 1e-3, 0.02
_REACH = 6  # Samples on each side from which the short differentiator works.
_WIDEST_BAND = 0.82  # Up to this share of the sample rate, it is right to about 1%.


def cut_symbols(alignment: Alignment, starts: Integers, extra: int) -> tuple[Complexes, Complexes]:
    """Return the windows (R, Nc) at `starts`, and the `extra` samples before each, resampled."""
    if _terms(alignment) == 1 and _suits_differentiator(alignment, starts, extra):
        return _differentiated(alignment, starts, np.zeros(len(starts)), extra)
    return plain_cut_symbols(alignment, starts, extra)


def cut_roughly(alignment: Alignment, starts: Integers) -> Complexes:
    """Return the windows (R, Nc) at `starts`, resampled only if the pilots would suffer."""
    if abs(alignment.sfo) * alignment.layout.fft_size < SLIGHT_DRIFT:
        return alignment.cut(starts, alignment.layout.fft_size)
    layout = alignment.layout
    if len(layout.preamble) + len(layout.training_rows):  # Then these pilots give the channel too.
        return cut_symbols(alignment, starts, 0)[0]
    return plain_cut_symbols(alignment, starts, 0, _ROUGH_ERROR)[0]


def cut_on_time(alignment: Alignment, starts: Integers, timing_offset: Reals) -> Complexes:
    """Return the windows (R, Nc) at `starts`, resampled and also rid of their timing offsets."""
    layout = alignment.layout
    if not alignment.sfo:
        return alignment.cut(starts, layout.fft_size)
    slight = _terms(alignment) <= 1 and np.abs(timing_offset).max() * math.pi * _band(layout) < 0.07
    if slight and _suits_differentiator(alignment, starts, 0):
        return _differentiated(alignment, starts, timing_offset, 0)[0]
    return plain_cut_on_time(alignment, starts, timing_offset)


def plain_cut_on_time(alignment: Alignment, starts: Integers, timing_offset: Reals) -> Complexes:
    layout = alignment.layout
    bins = layout.bins[None].repeat(len(starts), axis=0)
    spectra = scipy.fft.fft(alignment.cut(starts, layout.fft_size))
    spectra = delayed(spectra, bins, -timing_offset, layout.fft_size)
    return scipy.fft.ifft(spectra) + _change(alignment, spectra, 0, _terms(alignment))


def plain_cut_symbols(
    alignment: Alignment, starts: Integers, extra: int, error: float = _ERROR
) -> tuple[Complexes, Complexes]:
    """The same with derivatives from the spectrum, which hold even where it fills the band."""
    windows = alignment.cut(starts, alignment.layout.fft_size)
    before = alignment.cut(starts - extra, extra)
    if terms := _terms(alignment, error):
        change = _change(alignment, scipy.fft.fft(windows), extra, terms)
        before += change[:, :extra]
        windows += change[:, extra:]
    return windows, before


def _change(alignment: Alignment, spectra: Complexes, extra: int, terms: int) -> Complexes:
    """Return what resampling adds to the windows with `spectra`, shape (R, extra + Nc)."""
    layout, size = alignment.layout, alignment.layout.fft_size
    shifts = _offsets(layout)[-2 * (extra + size) :] * np.float32(alignment.sfo)
    change = np.zeros((len(spectra), 2 * (extra + size)), np.float32)  # I and Q interleaved.
    for order in range(1, terms + 1):
        derivative = scipy.fft.ifft(spectra * _slopes(layout, order), overwrite_x=True)
        derivative, factors = derivative.view(np.float32), shifts**order
        if extra:
            change[:, : 2 * extra] += derivative[:, -2 * extra :] * factors[: 2 * extra]
        derivative *= factors[2 * extra :]
        change[:, 2 * extra :] += derivative
    return change.view(np.complex64)


def _suits_differentiator(alignment: Alignment, starts: Integers, extra: int) -> bool:
    room = len(alignment.samples) - alignment.layout.fft_size - _REACH
    inside = extra + _REACH <= starts.min() and starts.max() <= room
    return bool(inside and _band(alignment.layout) < _WIDEST_BAND)


def _differentiated(
    alignment: Alignment, starts: Integers, timing_offset: Reals, extra: int
) -> tuple[Complexes, Complexes]:
    layout, lead = alignment.layout, extra + _REACH
    wide = alignment.cut(starts - lead, lead + layout.fft_size + _REACH)
    shifts = _offsets(layout)[-2 * (extra + layout.fft_size) :] * np.float32(alignment.sfo)
    return _first_order(wide, _differentiator(layout), shifts, timing_offset, extra)


def _terms(alignment: Alignment, error: float = _ERROR) -> int:
    layout = alignment.layout
    worst_rad = abs(alignment.sfo) * math.pi * _band(layout) * layout.fft_size / 2
    order = 1
    while order < 8 and worst_rad**order / math.factorial(order) / (2 * order + 1) > error:
        order += 1
    return order - 1


@lru_cache(maxsize=8)
def _band(layout: FrameFormat) -> float:
    return 2 * float(np.abs(layout.used_bins).max()) / layout.fft_size


@lru_cache(maxsize=32)
def _slopes(layout: FrameFormat, order: int) -> Complexes:
    """Return the response that gives a derivative over its order's factorial."""
    slopes = 2j * np.pi / layout.fft_size * layout.bins
    return (slopes**order / math.factorial(order)).astype(np.complex64)


@lru_cache(maxsize=8)
def _offsets(layout: FrameFormat) -> Reals:
    """Return how far each sample of CP and window lies before the centre, for I and for Q."""
    size = layout.fft_size
    return ((size - 1) / 2 - np.arange(-layout.cyclic_prefix, size)).astype(np.float32).repeat(2)


@lru_cache(maxsize=8)
def _differentiator(layout: FrameFormat) -> Reals:
    """Return the weights of x[n + k] - x[n - k] that best give x'[n] on the used band."""
    omegas = np.linspace(0, np.pi * max(_band(layout), 0.5), 100)
    responses = 2 * np.sin(np.outer(omegas, np.arange(1, _REACH + 1)))
    return np.linalg.lstsq(responses, omegas, rcond=None)[0].astype(np.float32)


@kernel
def _first_order(
    wide: Complexes, weights: Reals, shifts: Reals, timing_offset: Reals, extra: int
) -> tuple[Complexes, Complexes]:
    rows, size = len(wide), len(shifts) // 2 - extra
    windows, before = np.empty((rows, size), np.complex64), np.empty((rows, extra), np.complex64)
    for row in range(rows):
        x, own = wide[row].view(np.float32), np.float32(timing_offset[row])
        _add_slope(x, weights, shifts, own, before[row].view(np.float32))
        _add_slope(x[2 * extra :], weights, shifts[2 * extra :], own, windows[row].view(np.float32))
    return windows, before


@kernel
def _add_slope(
    x: Reals, weights: Reals, shifts: Reals, timing_offset: np.float32, out: Reals
) -> None:
    """All but `weights` hold I and Q interleaved, and `x` starts _REACH samples early."""
    out[:] = 0
    for k in range(0, _REACH, 2):  # Slices, two taps at a time: this form vectorises.
        first, second = weights[k], weights[k + 1]
        ahead, behind = x[2 * (_REACH + k + 1) :], x[2 * (_REACH - k - 2) :]
        for n in range(len(out)):
            out[n] += first * (ahead[n] - behind[n + 2]) + second * (ahead[n + 2] - behind[n])
    centre = x[2 * _REACH :]
    for n in range(len(out)):
        out[n] = centre[n] + (shifts[n] + timing_offset) * out[n]
