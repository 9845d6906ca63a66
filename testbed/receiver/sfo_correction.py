"""Correcting the SFO, by resampling FFT windows to the transmitter's clock.

Within a window the clocks drift apart by a small fraction of a sample, so a Taylor series about
its centre serves. It is cut off where its terms pass -60 dB.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals
from testbed.batches import PerFrame, by_kind, column
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import delayed
from testbed.receiver.cfo_correction import Alignment
from testbed.waveform.format import FrameFormat

SLIGHT_DRIFT = 0.06
"""Samples gained within a window. Its ICI is 27 dB down at the edge of a usual band."""
_ERROR, _ROUGH = 1e-3, 0.02
_QUICK, _AS_CUT = -1, -2  # In place of a number of terms: the differentiator, or no resampling.
_REACH = 6  # Samples on each side from which the short differentiator works.
_WIDEST_BAND = 0.82  # Up to this share of the sample rate, it is right to about 1%.


def cut_symbols(alignment: Alignment, starts: Integers, extra: int) -> tuple[Complexes, ...]:
    """Return the windows (..., R, Nc) at `starts`, and `extra` samples before each, resampled."""
    terms = _terms(alignment)

    def cut(terms: int, frames: Any) -> tuple[Complexes, ...]:
        own = starts[frames]
        if terms == _QUICK:
            return _differentiated(alignment[frames], own, np.zeros(own.shape), extra)
        return plain_cut_symbols(alignment[frames], own, extra, terms)

    quick = (terms == 1) & _suits_differentiator(alignment, starts, extra)
    return by_kind(np.where(quick, _QUICK, terms), cut)


def cut_roughly(alignment: Alignment, starts: Integers) -> Complexes:
    """Return the windows (..., R, Nc) at `starts`, resampled only if the pilots would suffer."""
    layout = alignment.layout

    def cut(terms: int, frames: Any) -> tuple[Complexes, ...]:
        if not terms:
            return (alignment[frames].cut(starts[frames], layout.fft_size),)
        if terms < 0:
            return cut_symbols(alignment[frames], starts[frames], 0)[:1]
        return plain_cut_symbols(alignment[frames], starts[frames], 0, terms)[:1]

    # Beside known samples these pilots give the channel too, and are resampled in earnest.
    terms = -1 if len(layout.preamble) + len(layout.training_rows) else _terms(alignment, _ROUGH)
    return by_kind(terms * (np.abs(alignment.sfo) * layout.fft_size >= SLIGHT_DRIFT), cut)[0]


def cut_on_time(alignment: Alignment, starts: Integers, timing_offset: Reals) -> Complexes:
    """Return the windows (..., R, Nc) at `starts`, resampled and rid of their timing offsets."""
    layout = alignment.layout
    if not np.any(alignment.sfo):
        return alignment.cut(starts, layout.fft_size)

    def cut(terms: int, frames: Any) -> tuple[Complexes, ...]:
        own = alignment[frames], starts[frames], timing_offset[frames]
        if terms == _AS_CUT:
            return (own[0].cut(own[1], layout.fft_size),)
        if terms == _QUICK:
            return _differentiated(*own, 0)[:1]
        return (plain_cut_on_time(*own, terms),)

    terms = _terms(alignment)
    slight = (terms <= 1) & (np.abs(timing_offset).max(axis=-1) * math.pi * _band(layout) < 0.07)
    terms = np.where(slight & _suits_differentiator(alignment, starts, 0), _QUICK, terms)
    return by_kind(np.where(alignment.sfo == 0, _AS_CUT, terms), cut)[0]


def plain_cut_on_time(
    alignment: Alignment, starts: Integers, timing_offset: Reals, terms: int
) -> Complexes:
    layout = alignment.layout
    spectra = scipy.fft.fft(alignment.cut(starts, layout.fft_size))
    spectra = delayed(spectra, layout.bins[None], -timing_offset, layout.fft_size)
    return scipy.fft.ifft(spectra) + _change(alignment, spectra, 0, terms)


def plain_cut_symbols(
    alignment: Alignment, starts: Integers, extra: int, terms: int
) -> tuple[Complexes, Complexes]:
    """The same with derivatives from the spectrum, which hold even where it fills the band."""
    windows = alignment.cut(starts, alignment.layout.fft_size)
    before = alignment.cut(starts - extra, extra)
    if terms:
        change = _change(alignment, scipy.fft.fft(windows), extra, terms)
        before += change[..., :extra]
        windows += change[..., extra:]
    return windows, before


def _change(alignment: Alignment, spectra: Complexes, extra: int, terms: int) -> Complexes:
    """Return what resampling adds to the windows with `spectra`, shape (..., R, extra + Nc)."""
    layout, size = alignment.layout, alignment.layout.fft_size
    shifts = _offsets(layout)[-2 * (extra + size) :] * column(alignment.sfo, 2).astype(np.float32)
    change = np.zeros((*spectra.shape[:-1], 2 * (extra + size)), np.float32)  # I and Q in turn.
    factors = shifts
    for order in range(1, terms + 1):
        derivative = scipy.fft.ifft(spectra * _slopes(layout, order), overwrite_x=True)
        derivative = derivative.view(np.float32)
        if extra:
            change[..., : 2 * extra] += derivative[..., -2 * extra :] * factors[..., : 2 * extra]
        derivative *= factors[..., 2 * extra :]
        change[..., 2 * extra :] += derivative
        factors = factors * shifts
    return change.view(np.complex64)


def _suits_differentiator(alignment: Alignment, starts: Integers, extra: int) -> PerFrame:
    room = alignment.samples.shape[-1] - alignment.layout.fft_size - _REACH
    inside = (extra + _REACH <= starts.min(axis=-1)) & (starts.max(axis=-1) <= room)
    return inside & (_band(alignment.layout) < _WIDEST_BAND)


def _differentiated(
    alignment: Alignment, starts: Integers, timing_offset: Reals, extra: int
) -> tuple[Complexes, Complexes]:
    layout, lead, size = alignment.layout, extra + _REACH, alignment.layout.fft_size
    wide = alignment.cut(starts - lead, lead + size + _REACH).reshape(starts.size, -1)
    lines = np.array([timing_offset, 0 * timing_offset + column(alignment.sfo)], np.float32)
    windows, before = (np.empty((*starts.shape, count), np.complex64) for count in (size, extra))
    for out, first in ((before, 0), (windows, extra)):
        parts = out.view(np.float32).reshape(starts.size, 2 * out.shape[-1])
        offsets = _offsets(layout)[2 * (layout.cyclic_prefix - extra + first) :]
        _first_order(
            wide.view(np.float32),
            first,
            _differentiator(layout),
            offsets,
            lines.reshape(2, -1),
            parts,
        )
    return windows, before


def _terms(alignment: Alignment, error: float = _ERROR) -> PerFrame:
    """Return how many terms of the series pass `error`."""
    layout = alignment.layout
    worst_rad = np.abs(alignment.sfo) * (math.pi * _band(layout) * layout.fft_size / 2)
    return _thresholds_rad(error).searchsorted(worst_rad)


@cache
def _thresholds_rad(error: float) -> Reals:
    return np.array([(error * math.factorial(n) * (2 * n + 1)) ** (1 / n) for n in range(1, 8)])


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
    wide: Reals, first: int, weights: Reals, offsets: Reals, lines: Reals, result: Reals
) -> None:
    """Resample each row of `wide` from sample `first` + _REACH on. Rows hold I and Q in turn.

    `lines` holds the rows' timing offsets, and their SFOs.
    """
    for row in range(len(wide)):
        x, out = wide[row, 2 * first :], result[row]
        for n in range(len(out)):
            out[n] = 0
        for k in range(0, _REACH, 2):  # Slices, two taps at a time: this form vectorises.
            near, far = weights[k], weights[k + 1]
            ahead, behind = x[2 * (_REACH + k + 1) :], x[2 * (_REACH - k - 2) :]
            for n in range(len(out)):
                out[n] += near * (ahead[n] - behind[n + 2]) + far * (ahead[n + 2] - behind[n])
        centre, timing_offset, sfo = x[2 * _REACH :], lines[0, row], lines[1, row]
        for n in range(len(out)):
            out[n] = centre[n] + (offsets[n] * sfo + timing_offset) * out[n]
