"""Spectra of a recording, from a bounded part of it."""

from dataclasses import dataclass

import numpy as np

from testbed.arrays import Complexes, Reals, power
from testbed.recordings.recording import Recording


@dataclass(frozen=True)
class Spectrogram:
    """Power in each bin, shape (rows, bins), lowest frequency first; a row sums to its mean power.

    `frequencies` is in cycles a sample. Row n is taken from the nth of equal parts of the file.
    """

    frequencies: Reals
    power: Reals


def spectrogram(recording: Recording, bins: int = 1024, rows: int = 400) -> Spectrogram:
    """Average up to eight Hann-windowed periodograms for each row. What is not finite is zero."""
    count = recording.sample_count
    bins = min(bins, count)
    rows = max(min(rows, 2 * count // bins - 1), 1)
    length = min(max(count // rows, bins), 8 * bins)
    starts = np.linspace(0, count - length, rows)
    pieces = (finite(recording.read(int(start), length)) for start in starts)
    return Spectrogram(
        np.fft.fftshift(np.fft.fftfreq(bins)), np.array([periodogram(p, bins) for p in pieces])
    )


def periodogram(samples: Complexes, bins: int) -> Reals:
    """Return Welch's estimate of the power in each bin, shape (bins,), lowest frequency first."""
    window = np.hanning(bins + 2)[1:-1]
    segments = np.lib.stride_tricks.sliding_window_view(samples, bins)[:: max(bins // 2, 1)]
    spectra = power(np.fft.fft(segments * window)).mean(axis=0)
    return np.fft.fftshift(spectra) / (bins * np.sum(window**2))


def finite(samples: Complexes) -> Complexes:
    """Return the samples in double precision, with zero for NaN and infinity."""
    return np.where(np.isfinite(samples), samples, 0).astype(np.complex128)
