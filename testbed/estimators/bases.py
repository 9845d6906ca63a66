"""The paper's two models of the correction, each with N unknowns x.

In either, the corrected pilots are A x, and the cost is |A x - w|^2 with w the pilots times
the channel. The functions here return A transposed, shape (S, N, K).
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, phasor
from testbed.batches import in_parts
from testbed.estimators.observation import Observation

_PILOTS_PER_FFT = 32  # A matrix product for so many bins costs as much as an FFT for all.


def block_edges(fft_size: int, n: int) -> Integers:
    """Return the N + 1 edges of N blocks whose lengths differ by one sample at most.

    >>> block_edges(64, 5).tolist()
    [0, 13, 26, 39, 52, 64]
    """
    return -(-np.arange(n + 1) * fft_size // n)


def block_columns_plain(observation: Observation, n: int) -> Complexes:
    """Column i of A is the pilot bins of the FFT of a symbol with all but block i zeroed."""
    size = observation.fft_size
    masks = np.arange(size) * n // size == np.arange(n)[:, None]
    spectra = np.fft.fft(observation.samples[:, None] * masks)
    return np.take_along_axis(spectra, observation.pilot_indices()[:, None], axis=2)


def block_columns(observation: Observation, n: int) -> Complexes:
    """Return what `block_columns_plain` does, transforming each block at the pilots only.

    A symbol's columns are the same to the last bit, whatever other symbols there are.
    """
    blocks = _blocks(np.asarray(observation.samples, np.complex64), n)
    bins = np.asarray(observation.pilot_bins, np.int64)
    if bins.ndim == 1 or (bins == bins[0]).all():
        return _transform(blocks, np.atleast_2d(bins)[0].tobytes(), observation.fft_size)
    patterns = defaultdict(list)
    for row, pattern in enumerate(bins):
        patterns[pattern.tobytes()].append(row)
    columns = np.empty((len(bins), n, bins.shape[1]), np.complex64)
    for key, rows in patterns.items():
        columns[rows] = _transform(blocks[rows], key, observation.fft_size)
    return columns


def from_blocks(x: Complexes, fft_size: int) -> Complexes:
    """Hold each of x (S, N) over its block; shape (S, Nc)."""
    count, n = x.shape
    x = x.astype(np.complex64)
    if fft_size % n:
        return x.take(np.arange(fft_size) * n // fft_size, axis=1)
    held = np.empty((count, n, fft_size // n), np.complex64)
    held[:] = x[:, :, None]
    return held.reshape(count, fft_size)


def tone_columns(observation: Observation, n: int) -> Complexes:
    """Column i of A is the pilot bins of the spectrum moved up by i - N // 2 subcarriers."""
    samples, places = observation.samples, observation.pilot_indices()
    columns = np.empty((len(samples), n, places.shape[1]), np.complex64)
    for rows in in_parts(len(samples), max(samples.shape[1], n * places.shape[1])):
        bins = (places[rows, None] - (np.arange(n) - n // 2)[:, None]) % observation.fft_size
        columns[rows] = np.take_along_axis(np.fft.fft(samples[rows])[:, None], bins, axis=2)
    return columns


def from_tones(x: Complexes, fft_size: int) -> Complexes:
    """Sum the N lowest tones with amplitudes x (S, N); shape (S, Nc)."""
    return x.astype(np.complex64) @ _tones(fft_size, x.shape[1])


def _blocks(samples: Complexes, n: int) -> Complexes:
    """Cut symbols into blocks, shape (S, N, longest), padding the shorter ones with a zero."""
    count, size = samples.shape
    if size % n == 0:
        return samples.reshape(count, n, size // n)
    edges = block_edges(size, n)
    blocks = np.zeros((count, n, size // n + 1), np.complex64)
    for i in range(n):
        blocks[:, i, : edges[i + 1] - edges[i]] = samples[:, edges[i] : edges[i + 1]]
    return blocks


def _transform(blocks: Complexes, pattern: bytes, fft_size: int) -> Complexes:
    plan = _plan(pattern, fft_size, *blocks.shape[1:])
    # One product for each symbol, since BLAS rounds a row by its place in the matrix.
    columns = blocks @ plan.matrix
    if plan.combs:
        parts = [
            scipy.fft.fft(blocks * ramp, plan.comb_size, overwrite_x=True).take(teeth, axis=2)
            for ramp, teeth in plan.combs
        ]
        columns = np.concatenate([columns, *parts], axis=2).take(plan.order, axis=2)
    columns *= plan.between
    return columns


@dataclass(frozen=True, eq=False)
class _Plan:
    """The DFT at the pilots, factored into the time within a block and the block's start.

    The bins r + m Nc / L are a comb. On it, the DFT of a block of up to L samples is their FFT of
    size L, after a shift by r bins. Pilots on combs that hold few are left to a matrix.
    """

    matrix: Complexes  # (length, pilots left)
    comb_size: int  # L
    combs: list[tuple[Complexes, Integers]]  # the shift (length,), and its pilots' m
    order: Integers  # (K,) each pilot's place among those of the matrix and then of the combs
    between: Complexes  # (N, K)


@lru_cache(maxsize=64)
def _plan(pattern: bytes, fft_size: int, n: int, length: int) -> _Plan:
    bins, step_rad = np.frombuffer(pattern, np.int64), -2 * np.pi / fft_size
    spacing = max(d for d in range(1, max(fft_size // length, 1) + 1) if fft_size % d == 0)
    teeth, shifts = np.divmod(bins % fft_size, spacing)
    full, times = np.bincount(shifts) >= _PILOTS_PER_FFT, np.arange(length)
    return _Plan(
        phasor(np.outer(step_rad * bins[~full[shifts]], times)).T,
        fft_size // spacing,
        [(phasor(step_rad * r * times), teeth[shifts == r]) for r in np.flatnonzero(full)],
        np.where(full[shifts], shifts, -1).argsort(kind="stable").argsort(),
        phasor(np.outer(block_edges(fft_size, n)[:-1], step_rad * bins)),
    )


@lru_cache(maxsize=8)
def _tones(fft_size: int, n: int) -> Complexes:
    return phasor(np.outer(np.arange(n) - n // 2, np.arange(fft_size)) * (2 * np.pi / fft_size))
