"""From a resource grid, as standards and toolboxes draw it, to a frame's format.

Grids here have shape (symbols, fft_size), in FFT order, so a signed bin indexes its own column.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from testbed.arrays import Bits, Complexes, Flags, Integers
from testbed.errors import InputError
from testbed.waveform.format import UNKNOWN_MODULATION, FrameFormat

_HELD_OUT = 4  # One pilot in so many.


def from_grid(
    sample_rate_hz: float,
    known: Complexes,
    bits: Bits,
    prefixes: ArrayLike,
    *,
    gaps: ArrayLike = 0,
    gains: Complexes | None = None,
    preamble: ArrayLike = (),
    training_rows: Sequence[int] | Integers | None = None,
    **more: Any,
) -> FrameFormat:
    """Return the format of a grid.

    Args:
        known: pilots and training, and zero elsewhere.
        bits: what each data element carries, or `UNKNOWN_MODULATION`, and zero elsewhere.
        prefixes: the CP in samples, and `gaps` what comes before it: one, or a list that repeats.
        gains: the factor on each data element's point, if any is not 1.
        training_rows: wholly known symbols; by default those that come first. Any other symbol
            without data is taken as one of pilots.
        more: further fields of `FrameFormat`.
    """
    count, size = known.shape
    if not bits.any():
        raise InputError("every element is known or empty, so nothing is left to score.")
    if training_rows is None:
        training_rows = range(int(np.argmin(known.any(axis=1) & ~bits.any(axis=1))))
    training = np.array(training_rows, np.int64)
    rows, ascending = np.setdiff1d(np.arange(count), training), np.arange(size) - size // 2
    is_pilot, is_data = known[rows][:, ascending] != 0, bits[rows][:, ascending] > 0
    is_used = (is_pilot | is_data).any(axis=0)
    # Padding lies where a reader that takes no notice of it comes to least harm: a pilot of zero
    # on an empty subcarrier is the truth, and a data element needs a channel.
    pilot_places, pilot_mask = _packed(is_pilot, is_used)
    data_places, data_mask = _packed(is_data, ~is_used)
    pilot_bins, data_bins = ascending[pilot_places], ascending[data_places]
    lengths, pauses = (np.resize(np.array(one, np.int64), count) for one in (prefixes, gaps))
    return FrameFormat(
        sample_rate_hz=sample_rate_hz,
        fft_size=size,
        cyclic_prefix=int(lengths.min()),
        preamble=np.asarray(preamble, np.complex64),
        used_bins=ascending[is_used],
        training_rows=training,
        training=known[training].astype(np.complex64),
        data_rows=rows,
        pilot_bins=pilot_bins,
        pilots=(known[rows[:, None], pilot_bins] * pilot_mask).astype(np.complex64),
        data_bins=data_bins,
        bits=(bits[rows[:, None], data_bins] * data_mask).astype(np.uint8),
        gains=None
        if gains is None
        else np.where(data_mask, gains[rows[:, None], data_bins], 1).astype(np.complex64),
        prefixes=lengths if np.ptp(lengths) else None,
        gaps=pauses if pauses.any() else None,
        **more,
    )


def _packed(wanted: Flags, avoided: Flags) -> tuple[Integers, Flags]:
    """Return each row's `wanted` columns, padded with others, and where they are no padding."""
    order = np.argsort(np.where(wanted, np.uint8(0), avoided + np.uint8(1)), axis=1, kind="stable")
    places = order[:, : wanted.sum(axis=1).max()]
    return places, np.take_along_axis(wanted, places, axis=1)


def data_of(layout: FrameFormat, grid: NDArray[Any]) -> NDArray[Any]:
    """Return a grid's data elements, shape (S, D), with zero as padding."""
    return np.where(layout.data_mask, grid[layout.data_rows[:, None], layout.data_bins], 0)


def grid_rows(layout: FrameFormat, rows: Integers, symbols: Complexes | None = None) -> Complexes:
    """Return the `rows` of the S data symbols, (R, fft_size): pilots, and any `symbols` (S, D)."""
    grid, own = np.zeros((len(rows), layout.fft_size), np.complex64), np.arange(len(rows))[:, None]
    grid[own, layout.pilot_bins[rows]] = layout.pilots[rows]
    if symbols is not None:
        sent = symbols[rows] if layout.gains is None else symbols[rows] * layout.gains[rows]
        grid[own, layout.data_bins[rows]] += sent * layout.data_mask[rows]
    return grid


def hold_out(known: Complexes, bits: Bits) -> tuple[Complexes, Bits, Complexes]:
    """Hide one in four of the data symbols' pilots from the receiver, to be scored in their place.

    Return `known` without them, `bits` with them as data, and their values. They take turns, so
    that the receiver sees each of their subcarriers in other symbols.
    """
    size, held = known.shape[1], np.zeros_like(known)
    ascending = np.arange(size) - size // 2
    rows = np.flatnonzero((np.count_nonzero(known, axis=1) > 1) & bits.any(axis=1))
    for number, row in enumerate(rows):
        pilots = ascending[known[row, ascending] != 0]
        chosen = pilots[(number // 2 + 2 * number) % _HELD_OUT :: _HELD_OUT]
        held[row, chosen] = known[row, chosen]
    if not held.any():
        raise InputError(
            "nothing is known of the data, and no data symbol has pilots to spare for scoring. "
            "Give the data's modulation."
        )
    return known - held, np.where(held != 0, UNKNOWN_MODULATION, bits).astype(np.uint8), held
