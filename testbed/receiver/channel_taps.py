"""The channel as a row of taps, and all that can be worked out before a frame arrives."""

import math
import threading
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, wraps
from typing import Any, cast

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.batches import in_parts, product
from testbed.dsp import toeplitz
from testbed.dsp.jit import Function
from testbed.receiver.template import known_run, usual_advance
from testbed.waveform.format import FrameFormat

_MOST_TAPS = 400
_CELL, _MOST_CELLS = 16, 16  # Of taps beyond those.
_KEPT_VALUES = 2**22  # Of the models' bases. With all that is kept beside it, each takes 20 bytes.
_MODELS: dict[tuple[FrameFormat, tuple[int, ...]], "TapModel"] = {}
_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class TapModel:
    """L taps, and their effect on B wholly known blocks of Nc samples each.

    Delays count from the FFT window's start. They reach past the CP on both sides, so that
    ringing and late echoes are estimated too.
    """

    delays: Reals  # (L,) ascending
    prior: Reals  # (L,) the share of the power expected in each tap
    table: Complexes  # (Nc, L) each tap's frequency response, the used subcarriers first
    table_rows: Integers  # (Nc,) each bin's row in that
    used_basis: Complexes  # (U, L) those first rows
    block_times: Integers  # (B,) where the blocks start in the frame
    known: Reals  # (B, Nc) 1 for the samples of a block that are known, else 0
    sequences: Complexes  # with `kinds` and `shifts`, X: each block as each tap delays it
    kinds: Integers
    shifts: Integers
    anchor: float  # the time at which the channel is first estimated
    shared: dict[Any, Any] = field(default_factory=dict)  # see `kept_with_taps`

    @cached_property
    def own(self) -> dict[Any, Any]:
        """See `kept_with_model`."""
        return {}

    @cached_property
    def known_count(self) -> float:
        return float(self.known.sum())

    @cached_property
    def gram(self) -> Complexes:
        """X^H X, in double precision because empty subcarriers leave it nearly singular."""
        gram = np.zeros((len(self.prior),) * 2, np.complex128)
        for sequences, known in zip(self.sequences, self.known, strict=True):
            block = toeplitz.plain_matrix(
                sequences[None], self.kinds, self.shifts, int(known.sum())
            )
            block = block[0].astype(np.complex128)
            gram += block.conj().T @ block
        return gram

    def predict(self, taps: Complexes) -> Complexes:
        """Return X taps, shape (..., B, Nc)."""
        size = self.known.shape[1]
        return self.masked(toeplitz.times(self.sequences, self.kinds, self.shifts, size, taps))

    def correlate(self, blocks: Complexes) -> Complexes:
        """Return X^H blocks, shape (..., L)."""
        return toeplitz.adjoint_times(self.sequences, self.kinds, self.shifts, self.masked(blocks))

    def masked(self, blocks: Complexes) -> Complexes:
        """Return `blocks` with zeros where their samples are not known."""
        return blocks if self.known_count == self.known.size else blocks * self.known

    def response(self, taps: Complexes) -> Complexes:
        """Return the channel on every bin, shape (..., Nc)."""
        return product(self.table, taps.astype(np.complex64)).take(self.table_rows, axis=-1)

    def responses(self, taps: Integers) -> Complexes:
        """Return the frequency responses of the taps with these numbers, (Nc, M) in FFT order."""
        return self.table[:, taps][self.table_rows]

    @cached_property
    def modes(self) -> tuple[Reals, Complexes, Complexes]:
        """Strengths (L,), columns that diagonalise `gram` and the prior together, and adjoint."""
        root = np.sqrt(self.prior)
        strengths, vectors = np.linalg.eigh(root[:, None] * self.gram * root)
        modes = root[:, None] * vectors
        return np.maximum(strengths, 0), modes, modes.conj().T


def _kept_in(place: str, function: Function) -> Function:
    @wraps(function)
    def cached(layout: FrameFormat, model: TapModel, *rest: Hashable) -> Any:
        store, key = getattr(model, place), (function, *rest)
        if key not in store:
            store[key] = function(layout, model, *rest)
        return store[key]

    return cast(Function, cached)


def kept_with_model(function: Function) -> Function:
    """Cache a function of a format, a model of it and so on, for as long as that model lives."""
    return _kept_in("own", function)


def kept_with_taps(function: Function) -> Function:
    """The same, for all models that differ only in their prior or their blocks."""
    return _kept_in("shared", function)


def tap_model(layout: FrameFormat, paths: Sequence[int] = ()) -> TapModel:
    """Prepare channel estimation for `layout`.

    `paths` are the delays that have been seen, the strongest first. There are taps around each of
    them, and along the CP, or the start of a very long one. Without known blocks the prior peaks
    near the strongest, as one symbol's pilots cannot tell it from its aliases.
    """
    if not len(paths):
        return _tap_model(layout, ())
    later, usual = 0, _delays(layout)
    if not len(layout.preamble) + len(layout.training_rows):
        step = max(4, layout.cyclic_prefix // 4)
        later = step * round((paths[0] - usual_advance(layout)) / step)
    around = np.add.outer(paths, [-_CELL // 2, 0, _CELL // 2]).ravel()
    cells = dict.fromkeys((around[(around < usual[0]) | (around > usual[-1])] // _CELL).tolist())
    model = _tap_model(layout, tuple(sorted(list(cells)[:_MOST_CELLS])))
    return _peaking_later(layout, model, later) if later else model


@kept_with_model
def _peaking_later(layout: FrameFormat, model: TapModel, later: int) -> TapModel:
    return replace(model, prior=_prior(layout, model.delays - later))


def _prior(layout: FrameFormat, delays: Reals) -> Reals:
    width = max(2.0, layout.cyclic_prefix / 8)
    prior = (1 + ((delays - usual_advance(layout)) / width) ** 2) ** -2.0 + 1e-3
    return prior / prior.sum()


def _tap_model(layout: FrameFormat, far_cells: tuple[int, ...]) -> TapModel:
    """Keep the models last used: fewer of the large ones, which a fading echo keeps asking for."""
    with _LOCK:
        if (model := _MODELS.pop((layout, far_cells), None)) is None:
            delays = _delays(layout, far_cells)
            room = _KEPT_VALUES - layout.fft_size * len(delays)
            while _MODELS and (
                len(_MODELS) >= 8 or sum(one.table.size for one in _MODELS.values()) > room
            ):
                del _MODELS[next(iter(_MODELS))]
            model = _new_model(layout, delays)
        _MODELS[layout, far_cells] = model
    return model


def _new_model(layout: FrameFormat, delays: Reals) -> TapModel:
    size = layout.fft_size
    bins = np.concatenate([layout.used_bins, layout.empty_bins])
    table = np.empty((size, len(delays)), np.complex64)
    for rows in in_parts(*table.shape):
        table[rows] = phasor(-2 * np.pi / size * np.outer(bins[rows], delays))
    whole = np.floor(delays + 1e-6).astype(np.int64)
    fractions, kinds = np.unique(np.round(delays - whole, 6) + 0.0, return_inverse=True)
    times, known, sequences = _blocks(layout, fractions, range(-whole[-1], size - whole[0]))
    first_data = layout.body_starts[layout.data_rows[np.argmax(layout.pilot_mask.any(axis=1))]]
    return TapModel(
        delays=delays,
        prior=_prior(layout, delays),
        table=table,
        table_rows=np.argsort(bins % size),
        used_basis=table[: len(layout.used_bins)],
        block_times=times,
        known=known,
        sequences=sequences,
        kinds=kinds,
        shifts=whole[-1] - whole,
        anchor=float(times.mean() if len(times) else first_data) + size / 2,
    )


def basis_on(layout: FrameFormat, model: TapModel, bins: Integers) -> Complexes:
    """Return the taps' responses on P `bins`, (P, L). All who ask for the same bins share them."""
    return _basis_on(layout, model, bins.astype(np.int64).tobytes())


@kept_with_taps
def _basis_on(layout: FrameFormat, model: TapModel, bins: bytes) -> Complexes:
    return model.table[model.table_rows[np.frombuffer(bins, np.int64)]]


@dataclass(frozen=True, eq=False)
class PilotTaps:
    """The taps as the K pilots of R data symbols see them, on the P subcarriers that hold any."""

    bins: Integers  # (P,)
    basis: Complexes  # (P, L)
    columns: Integers  # (R, K) each pilot's place among those
    gram: Complexes  # (L, L)


@kept_with_taps
def pilot_taps(layout: FrameFormat, model: TapModel, rows: int) -> PilotTaps:
    """Return the taps' effect on the pilots of the first so many data symbols."""
    used, columns = np.unique(layout.pilot_bins[:rows], return_inverse=True)
    levels = np.bincount(columns.ravel(), power(layout.pilots[:rows]).ravel())
    basis, gram = basis_on(layout, model, used), np.zeros((len(model.delays),) * 2, complex)
    for part in in_parts(*basis.shape):
        exact = basis[part].astype(complex)
        gram += (exact.conj().T * levels[part]) @ exact
    return PilotTaps(used, basis, columns.reshape(rows, -1), gram)


@kept_with_model
def without_block(layout: FrameFormat, model: TapModel, block: int) -> TapModel:
    """Return `model` with one of its known blocks left out."""
    kept = np.arange(len(model.block_times)) != block
    return replace(
        model,
        block_times=model.block_times[kept],
        known=model.known[kept],
        sequences=model.sequences[kept],
    )


@lru_cache(maxsize=16)
def _delays(layout: FrameFormat, far_cells: tuple[int, ...] = ()) -> Reals:
    """Return the taps' delays, closer than a sample where the subcarriers nearly fill the band."""
    prefix, advance = layout.cyclic_prefix, usual_advance(layout)
    band = 2 * np.abs(layout.used_bins).max() / layout.fft_size
    spacing = 1.0 if band < 0.85 else 0.8
    before = advance + min(prefix // 8, 16) + 4
    after = prefix - advance + min(prefix // 2, 32) + 4
    steps = np.arange(-math.ceil(before / spacing), math.ceil(after / spacing) + 1)
    every = np.arange(-layout.fft_size, 2 * layout.fft_size)
    far = every[np.isin((advance + spacing * every) // _CELL, far_cells)]
    return advance + spacing * np.union1d(steps[:_MOST_TAPS], far).astype(np.float64)


def _blocks(
    layout: FrameFormat, fractions: Reals, extent: range
) -> tuple[Integers, Reals, Complexes]:
    """Return the known blocks' times and masks, training first and then preamble.

    Return also each block over `extent`, delayed by each of `fractions` of a sample.
    """
    size, run = layout.fft_size, known_run(layout)
    most = max(3, min(8, 4096 // size))
    training = dict(zip(layout.training_rows.tolist(), layout.training, strict=True))
    blocks = [
        (layout.body_starts[row], size, _delayed(training[row], fractions, extent))
        for row in run.rows[:most].tolist()
    ]
    # The preamble's first samples hold echoes of whatever came before it.
    first = min(layout.cyclic_prefix, len(layout.preamble) // 2)
    levels, margin = power(layout.preamble), 64 - extent.start
    stop = len(levels) if run.offset == 0 else 0
    while len(blocks) < most and stop - first >= (size if len(blocks) > 1 else 8):
        start = max(stop - size, first)
        if levels[start:stop].mean() > 0.01 * levels.mean():
            length = scipy.fft.next_fast_len(len(extent) + 128)
            around = np.pad(run.samples, (margin, length))[start : start + length]
            shifted = range(64, 64 + len(extent))
            blocks.append(
                (start, stop - start, _delayed(scipy.fft.fft(around), fractions, shifted))
            )
        stop = start
    times, counts = (np.array([block[at] for block in blocks], np.int64) for at in (0, 1))
    sequences = np.array([block[2] for block in blocks], np.complex64)
    known = (np.arange(size) < counts[:, None]).astype(np.float32)
    return times, known, sequences.reshape(-1, len(fractions), len(extent))


def _delayed(spectrum: Complexes, fractions: Reals, extent: range) -> Complexes:
    """Return `extent` of the periodic signal with `spectrum`, delayed by each fraction."""
    ramps = phasor(-2 * np.pi * np.outer(fractions, np.fft.fftfreq(len(spectrum))))
    return scipy.fft.ifft(spectrum * ramps).take(np.array(extent), axis=1, mode="wrap")
