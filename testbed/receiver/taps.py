"""The channel as a row of taps, and all that can be worked out before a frame arrives."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.receiver.known import known_stretch, usual_advance
from testbed.waveform.format import FrameFormat

_MOST_TAPS = 400


@dataclass(frozen=True, eq=False)
class TapModel:
    """L taps, and their effect on B wholly known blocks of Nc samples each.

    Delays count from the FFT window's start. They reach past the prefix on both sides, so that
    ringing and late echoes are estimated too.
    """

    prior: Reals  # (L,) the share of the power expected in each tap
    basis: Complexes  # (Nc, L) each tap's frequency response, in FFT order
    used_basis: Complexes  # (U, L) the same on the used carriers
    block_times: Integers  # (B,) where the blocks start in the frame
    known: Reals  # (B, Nc) 1 for the samples of a block that are known, else 0
    regressors: Complexes  # (B, Nc, L) each block as each tap delays it
    pilot_gram: Complexes  # (L, L) of all the pilots
    anchor: float  # the time at which the channel is first estimated

    @cached_property
    def known_count(self) -> float:
        return float(self.known.sum())

    @cached_property
    def gram(self) -> Complexes:
        """X^H X, in double precision because empty carriers leave it nearly singular."""
        regressors = self.regressors.reshape(-1, len(self.prior)).astype(np.complex128)
        return regressors.conj().T @ regressors

    @cached_property
    def modes(self) -> tuple[Reals, Complexes]:
        """Strengths (L,) and modes (L, L) that diagonalise `gram` and the prior together."""
        root = np.sqrt(self.prior)
        strengths, vectors = np.linalg.eigh(root[:, None] * self.gram * root)
        return np.maximum(strengths, 0), root[:, None] * vectors


@lru_cache(maxsize=4)
def tap_model(layout: FrameFormat) -> TapModel:
    """Prepare channel estimation for `layout`."""
    size = layout.fft_size
    delays = _delays(layout)
    width = max(2.0, layout.cyclic_prefix / 8)
    prior = (1 + ((delays - usual_advance(layout)) / width) ** 2) ** -2.0 + 1e-3
    prior /= prior.sum()
    basis = phasor(-2 * np.pi / size * np.outer(layout.bins, delays))
    times, known, regressors = _blocks(layout, delays, basis)
    pilot_power = np.bincount(layout.pilot_bins.ravel() % size, power(layout.pilots).ravel(), size)
    at_pilots = basis[pilot_power > 0].astype(np.complex128)
    first_data = layout.body_starts[layout.data_rows[0]]
    return TapModel(
        prior=prior,
        basis=basis,
        used_basis=basis[layout.used_bins],
        block_times=times,
        known=known,
        regressors=regressors,
        pilot_gram=(at_pilots.conj().T * pilot_power[pilot_power > 0]) @ at_pilots,
        anchor=float(times.mean() if len(times) else first_data) + size / 2,
    )


@lru_cache(maxsize=4)
def without_block(model: TapModel, block: int) -> TapModel:
    """Return `model` with one of its known blocks left out."""
    kept = np.arange(len(model.block_times)) != block
    return replace(
        model,
        block_times=model.block_times[kept],
        known=model.known[kept],
        regressors=model.regressors[kept],
    )


def _delays(layout: FrameFormat) -> Reals:
    """Return the taps' delays, closer than a sample where the carriers nearly fill the band."""
    prefix, advance = layout.cyclic_prefix, usual_advance(layout)
    band = 2 * np.abs(layout.used_bins).max() / layout.fft_size
    spacing = 1.0 if band < 0.85 else 0.8
    before = advance + min(prefix // 8, 16) + 4
    after = prefix - advance + min(prefix // 2, 32) + 4
    steps = np.arange(-math.ceil(before / spacing), math.ceil(after / spacing) + 1)
    return advance + spacing * steps[:_MOST_TAPS]


def _blocks(
    layout: FrameFormat, delays: Reals, basis: Complexes
) -> tuple[Integers, Reals, Complexes]:
    """Return the known blocks' times, masks and regressors: training first, then preamble."""
    size, stretch = layout.fft_size, known_stretch(layout)
    most = max(3, min(8, 4096 // size))
    blocks = [
        (layout.body_starts[row], np.ones(size), _delayed(layout.known_grid[row], basis))
        for row in stretch.rows[:most]
    ]
    # The preamble's first samples hold echoes of whatever came before it.
    first = min(layout.cyclic_prefix, len(layout.preamble) // 2)
    levels = power(layout.preamble)
    stop = len(levels) if stretch.offset == 0 else 0
    while len(blocks) < most and stop - first >= (size if len(blocks) > 1 else 8):
        start = max(stop - size, first)
        if levels[start:stop].mean() > 0.01 * levels.mean():
            known = np.arange(size) < stop - start
            blocks.append((start, known, _shifted(stretch.samples, start, delays, known)))
        stop = start
    times = np.array([block[0] for block in blocks], np.int64)
    known = np.array([block[1] for block in blocks], np.float32).reshape(-1, size)
    regressors = np.array([block[2] for block in blocks], np.complex64)
    return times, known, regressors.reshape(-1, size, len(delays))


def _delayed(spectrum: Complexes, basis: Complexes) -> Complexes:
    """Return a symbol cyclically delayed by each tap, shape (Nc, L)."""
    return scipy.fft.ifft(spectrum[:, None] * basis, axis=0)


def _shifted(samples: Complexes, start: int, delays: Reals, known: np.ndarray) -> Complexes:
    """Return Nc of `samples` from `start`, delayed by each tap, shape (Nc, L)."""
    margin = int(np.abs(delays).max()) + 64
    length = scipy.fft.next_fast_len(len(known) + 2 * margin)
    segment = np.pad(samples, (margin, length))[start : start + length]
    basis = phasor(-2 * np.pi * np.outer(np.fft.fftfreq(length), delays))
    return _delayed(scipy.fft.fft(segment), basis)[margin : margin + len(known)] * known[:, None]
