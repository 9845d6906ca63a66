"""Comparing what the receiver made of a frame with what was sent."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.scoring.error_kernels import tally
from analysis.scoring.options import Options
from testbed.arrays import Complexes, Flags, Reals, energy
from testbed.batches import in_parts, stacked
from testbed.coding import scramble
from testbed.coding.codes import CODES, DEFAULT_CODE
from testbed.estimators import Estimate
from testbed.estimators.table import estimate_frames
from testbed.receiver import Equalised, Symbols
from testbed.receiver.equaliser import equalise_frames
from testbed.waveform import FrameFormat, Payload
from testbed.waveform.payload import DECISIONS, HELD_OUT, PAYLOAD


def score_symbols(
    symbols: Symbols, payload: Payload, options: Options, ideal: Complexes | None = None
) -> dict[str, list[float]]:
    """Run each estimator of fitted `options` on one frame, and return its row of `Counts`.

    `ideal` (S, Nc) is the true exp(-j theta), which only a simulation knows.
    """
    tables = score_frames([symbols], payload, options, None if ideal is None else [ideal])
    return {name: table[0].tolist() for name, table in tables.items()}


def score_frames(
    frames: Sequence[Symbols],
    payload: Payload,
    options: Options,
    ideals: Sequence[Complexes] | None = None,
) -> dict[str, Reals]:
    """Return the same for frames of one size and payload, as tables of `Counts`."""
    return {name: _table(name, frames, payload, options, ideals) for name in options.names}


def _table(
    name: str,
    frames: Sequence[Symbols],
    payload: Payload,
    options: Options,
    ideals: Sequence[Complexes] | None,
) -> Reals:
    found = estimate_frames(name, [frame.observation for frame in frames], options.n)
    equalised = equalise_frames(frames, found)
    counts = _count_errors(equalised, found, frames[0].layout, payload, options.traceback_depth)
    counts[:, -2:] /= [[frame.scale**2] for frame in frames]  # So that a faded frame weighs less.
    if payload.scored_against == HELD_OUT:
        # No data are divided by the channel, so the error is that of predicting the pilots.
        counts[:, -4:-2] = counts[:, -2:]
    rest = [
        (
            math.nan if one.certified is None else np.count_nonzero(one.certified),
            math.nan if ideals is None else _phase_error(frames[n], one, ideals[n]),
            math.nan if one.n is None else one.n * len(one.correction),
        )
        for n, one in enumerate(found)
    ]
    return np.concatenate([counts, rest], axis=1)


def _count_errors(
    frames: list[Equalised],
    found: list[Estimate],
    layout: FrameFormat,
    payload: Payload,
    depth: int | None,
) -> Reals:
    """Return the columns of `Counts` up to the energies, for the payload's first S symbols."""
    symbols, weights = [one.symbols for one in frames], [one.weights for one in frames]
    both = Equalised(stacked(symbols), stacked(weights))
    count, known = both.symbols.shape[1], payload.scored_against == PAYLOAD
    decided: Any = [payload.labels] * len(frames)
    if known and len(layout.constellations) > 1:
        decided = [layout.decide(one.symbols) for one in frames]
    elif known:
        decided = (layout.constellations or [payload.constellation])[0].decide(both.symbols)
    sums = np.empty((len(frames), 6))
    for row, frame, estimate, labels in zip(sums, frames, found, decided, strict=True):
        restored = without_gain(frame.symbols, estimate, layout)
        expected = expected_symbols(restored, layout, payload)
        row[:] = tally(restored, frame.weights, labels, expected, payload.labels)
    raw, info = np.full((len(frames), 2), math.nan), np.full((len(frames), 3), math.nan)
    if known:
        raw = sums[:, :2] * [payload.constellation.bits_per_symbol, 1]
        if layout.bits is not None and len(layout.constellations) > 1:
            raw[:, 0] = layout.bits[:count][payload.expected[:count] != 0].sum()
    if known and payload.info_bits is not None:
        missed = wrongly_decoded(both, payload, depth, layout.code)
        info[:, 0], info[:, 1] = missed[0].size, [np.count_nonzero(one) for one in missed]
        info[:, 2] = missed.any(axis=2).sum(axis=1) if info[:, 1].any() else 0
    return np.column_stack([np.full(len(frames), count), raw, info, sums[:, 2:]])


def without_gain(equalised: Complexes, found: Estimate, layout: FrameFormat) -> Complexes:
    """Return the symbols over the correction's rms, as EVM is taken.

    Otherwise an estimator could lower it by shrinking signal and noise alike. Symbols without
    pilots, in which it has nothing to fit, are left as they are.
    """
    rows = layout.pilot_rows[: layout.pilot_rows.searchsorted(len(equalised))]
    own = rows if 0 < len(rows) < len(equalised) else slice(None)
    gain = math.sqrt(energy(fitted := found.correction[own]) / fitted.size)
    if abs(gain - 1) < 1e-4 or gain < 1e-9:
        return equalised
    restored = equalised.copy()
    restored[own] *= np.float32(1 / gain)
    return restored


def expected_symbols(equalised: Complexes, layout: FrameFormat, payload: Payload) -> Complexes:
    """Return what a frame's first S symbols (S, D) are scored against; zero where they are not."""
    if payload.scored_against == DECISIONS:
        return layout.points(layout.decide(equalised))
    return payload.expected[: len(equalised)]


def best_expected(symbols: Symbols, payload: Payload) -> Complexes:
    """Return `expected_symbols`, with any decisions taken after the best estimator."""
    if payload.scored_against != DECISIONS:
        return payload.expected[: len(symbols.late)]
    equalised = symbols.equalise("smoother" if symbols.layout.pilot_count else "none")
    return expected_symbols(equalised.symbols, symbols.layout, payload)


def wrongly_decoded(
    equalised: Equalised, payload: Payload, depth: int | None, code: str | None = None
) -> Flags:
    """Decode a coded payload's first S symbols, and flag the wrong bits; shape (..., S, B)."""
    assert payload.info_bits is not None
    *frames, count, width = equalised.symbols.shape
    symbols, weights = equalised.symbols.reshape(-1, width), equalised.weights.reshape(-1, width)
    bits = np.empty((len(symbols), payload.info_bits.shape[1]), np.uint8)
    for rows in in_parts(*symbols.shape):
        soft = payload.constellation.soft_bits(symbols[rows], weights[rows])
        bits[rows] = scramble(CODES[code or DEFAULT_CODE].decode(soft, depth))
    return bits.reshape(*frames, count, -1) != payload.info_bits[:count]


def _phase_error(symbols: Symbols, result: Estimate, ideal: Complexes) -> float:
    """Return the sum over symbols of the mean |c - exp(-j theta)|^2."""
    if symbols.observation.channel is not None:
        # An estimated channel shares an arbitrary constant phase with the correction.
        ideal = ideal * np.exp(1j * np.angle(np.vdot(ideal, result.correction)))
    return energy(result.correction - ideal) / ideal.shape[1]
