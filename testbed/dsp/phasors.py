"""Phase ramps, by a sine and cosine that vectorise inside compiled loops."""

import math

import numpy as np

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.jit import kernel

_ONE = np.float32(1)
_COS = tuple(np.float32(x) for x in (1 / 2, 1 / 12, 1 / 30, 1 / 56, 1 / 90, 1 / 132))
_SIN = tuple(np.float32(x) for x in (1 / 6, 1 / 20, 1 / 42, 1 / 72, 1 / 110))


@kernel
def turn(turns: np.float32) -> complex:
    """Return exp(j 2 pi turns) in single precision, from Taylor series of the half angle."""
    half = (turns - np.rint(turns)) * np.float32(np.pi)
    q = half * half
    cos = _ONE - q * _COS[3] * (_ONE - q * _COS[4] * (_ONE - q * _COS[5]))
    cos = _ONE - q * _COS[0] * (_ONE - q * _COS[1] * (_ONE - q * _COS[2] * cos))
    sin = _ONE - q * _SIN[2] * (_ONE - q * _SIN[3] * (_ONE - q * _SIN[4]))
    sin = half * (_ONE - q * _SIN[0] * (_ONE - q * _SIN[1] * sin))
    return complex(cos * cos - sin * sin, (sin + sin) * cos)


def delayed(values: Complexes, bins: Integers, timing_offset: Reals, fft_size: int) -> Complexes:
    """Return `values` (..., R, K) on `bins` (R, K), delayed by `timing_offset` (..., R) samples.

    One frame's `values` serve for all frames, and one row of `bins` for all rows.
    """
    shape = *timing_offset.shape, values.shape[-1]
    values = values.reshape(math.prod(values.shape[:-1]), shape[-1])
    return delayed_rows(values, bins, timing_offset.ravel(), fft_size).reshape(shape)


@kernel
def delayed_rows(
    values: Complexes, bins: Integers, timing_offset: Reals, fft_size: int
) -> Complexes:
    """As `delayed`, in two dimensions. The rows of `values` and of `bins` repeat as needed."""
    result, at, place = np.empty((len(timing_offset), values.shape[1]), np.complex64), 0, 0
    for row in range(len(result)):
        step = np.float32(-timing_offset[row] / fft_size)
        for k in range(values.shape[1]):
            result[row, k] = values[at, k] * turn(step * np.float32(np.int32(bins[place, k])))
        at, place = at + 1 if at + 1 < len(values) else 0, place + 1 if place + 1 < len(bins) else 0
    return result


def plain_delayed(
    values: Complexes, bins: Integers, timing_offset: Reals, fft_size: int
) -> Complexes:
    return values * np.exp(-2j * np.pi * timing_offset[:, None] * bins / fft_size)


def picked(spectra: Complexes, bins: Integers) -> Complexes:
    """Return the signed `bins` (R, K) of `spectra` (..., R, Nc), or of one row that serves all."""
    frames = spectra.reshape(math.prod(spectra.shape[:-2]), *spectra.shape[-2:])
    return _picked(frames, bins).reshape(*spectra.shape[:-2], *bins.shape)


@kernel
def _picked(spectra: Complexes, bins: Integers) -> Complexes:
    result = np.empty((len(spectra), len(bins), bins.shape[1]), np.complex64)
    for frame in range(len(spectra)):
        for row in range(len(bins)):
            spectrum = spectra[frame, min(row, spectra.shape[1] - 1)]
            for k in range(bins.shape[1]):
                result[frame, row, k] = spectrum[bins[row, k]]
    return result


@kernel
def rotation(phase_rad: Reals) -> Complexes:
    """Return exp(j `phase_rad`), of shape (R, N), in single precision however large the phase."""
    result = np.empty(phase_rad.shape, np.complex64)
    for row in range(len(result)):
        for n in range(result.shape[1]):
            turns = phase_rad[row, n] * (0.5 / np.pi)
            result[row, n] = turn(np.float32(turns - np.rint(turns)))
    return result
