"""Least-squares taps between a known frame and its reception."""

import numpy as np
from scipy import fft, linalg

from testbed.arrays import Complexes, Integers, energy, power

_MOST_TAPS = 1024
_ECHO_RATIO = 20


def first_lags(cyclic_prefix: int) -> Integers:
    """Return the delays to start from: the CP, and room for pulses to ring on both sides."""
    return np.arange(-min(cyclic_prefix // 2, 20) - 4, min(cyclic_prefix, 64) + 5)


def widened(lags: Integers, correlation: Complexes, reach: int, count: int) -> Integers:
    """Return `lags`, stretched over any echo that the residual's `correlation` shows.

    Echoes are looked for within `reach` samples, as far as a frame of `count` can support.
    """
    tried = np.arange(-reach // 2, reach)
    levels = power(correlation[tried])
    threshold = max(_ECHO_RATIO * np.median(levels) / np.log(2), levels.max() / 100)
    # An echo 70 dB down matters to no one.
    echoes = tried[levels > max(threshold, 1e-7 * count**2)]
    if not len(echoes) or (echoes[0] >= lags[0] and echoes[-1] <= lags[-1]):
        return lags
    wider = np.arange(min(lags[0], echoes[0] - 8), max(lags[-1], echoes[-1] + 8) + 1)
    return wider if len(wider) <= min(_MOST_TAPS, count // 6) else lags


def gram(sent: Complexes, spectrum: Complexes, lags: Integers, count: int) -> Complexes:
    """Return A^H A for the delayed copies of a frame, over the samples where all lie inside it.

    `sent` is the frame's `count` samples and then zeros, and `spectrum` its FFT.
    """
    whole = linalg.toeplitz(fft.ifft(power(spectrum))[: len(lags)].astype(np.complex128))
    edges = np.concatenate([lags[:-1], count + lags[:-1]])
    rows = sent[edges[:, None] - lags].astype(np.complex128)
    return whole - rows.conj().T @ rows


def tap_step(matrix: Complexes, correlation: Complexes, taps: Complexes, noise: float) -> Complexes:
    """Return the change to `taps` that explains `correlation`, for a signal of unit power.

    A weak prior keeps the response in hand at frequencies where next to nothing was sent.
    """
    prior = noise * len(taps) / max(energy(taps), 0.1)
    ridge = prior + 2e-6 * matrix[0, 0].real  # The second part covers rounding.
    return np.linalg.solve(matrix + ridge * np.eye(len(taps)), correlation - prior * taps)


def response(taps: Complexes, lags: Integers, size: int) -> Complexes:
    """Return the response of `taps` on an FFT of `size`."""
    impulse = np.zeros(size, np.complex64)
    impulse[lags] = taps
    return fft.fft(impulse, overwrite_x=True)


def tail_responses(delays: tuple[float, ...], lags: Integers, size: int) -> Complexes:
    """Return the responses (paths, size) of paths between samples, less their part at `lags`.

    When a signal fills its band such a path rings too long for any number of taps.
    """
    whole = np.exp(-2j * np.pi * np.outer(delays, fft.fftfreq(size)))
    impulses = fft.ifft(whole.astype(np.complex64))
    impulses[:, lags] = 0
    return fft.fft(impulses, overwrite_x=True)
