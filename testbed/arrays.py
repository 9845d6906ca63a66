"""Names for the arrays that pass between modules. Docstrings give their shapes."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complexfloating[Any, Any]]
Reals = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Bits = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Item = TypeVar("Item")


def phasor(phase_rad: Reals) -> Complexes:
    """Return exp(j phase) as complex64, several times faster than `np.exp`.

    Double-precision phases are first reduced to one turn, so large ones lose nothing.
    """
    if phase_rad.dtype != np.float32:
        turns = phase_rad * (0.5 / np.pi)
        phase_rad = ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)
    result = np.empty(phase_rad.shape, np.complex64)
    result.real = np.cos(phase_rad)
    result.imag = np.sin(phase_rad)
    return result


def energy(values: Complexes) -> float:
    """Return the sum of squared magnitudes."""
    return float(np.vdot(values, values).real)


def power(values: Complexes) -> Reals:
    """Return the squared magnitude of each value."""
    return values.real**2 + values.imag**2


def decibels(ratio: float) -> float:
    """Return a ratio of powers in dB; -300 for nothing."""
    return 10 * math.log10(max(ratio, 1e-30))


def evenly_spaced(items: Sequence[Item], most: int) -> list[Item]:
    """Return `most` evenly spaced items, or all if there are no more."""
    if len(items) <= most:
        return list(items)
    return [items[int(place)] for place in (np.arange(most) + 0.5) * len(items) / most]


def signed_bins(fft_size: int) -> Integers:
    """Return the signed bin at each place of an FFT.

    >>> signed_bins(4).tolist()
    [0, 1, -2, -1]
    """
    return np.rint(np.fft.fftfreq(fft_size) * fft_size).astype(np.int64)
