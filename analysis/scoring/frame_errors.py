"""Comparing what the receiver made of a frame with what was sent."""

import math

import numpy as np

from analysis.scoring.error_kernels import tally
from analysis.scoring.options import Options
from testbed.arrays import Complexes, Flags, energy
from testbed.coding import scramble
from testbed.coding.codes import CODES, DEFAULT_CODE
from testbed.estimators import Estimate, estimate
from testbed.receiver import Equalised, Symbols
from testbed.waveform import FrameFormat, Payload
from testbed.waveform.payload import DECISIONS, HELD_OUT, PAYLOAD


def score_symbols(
    symbols: Symbols, payload: Payload, options: Options, ideal: Complexes | None = None
) -> dict[str, list[float]]:
    """Run each estimator of fitted `options` on one frame, and return its row of `Counts`.

    `ideal` (S, Nc) is the true exp(-j theta), which only a simulation knows.
    """
    rows = {}
    for name in options.names:
        result = estimate(name, symbols.observation, options.n)
        *counts, weighted_error, weighted_sent = _count_errors(
            symbols.equalise(result), result, symbols.layout, payload, options.traceback_depth
        )
        if payload.scored_against == HELD_OUT:
            # No data are divided by the channel, so the error is that of predicting the pilots.
            counts[-2:] = weighted_error / symbols.scale**2, weighted_sent / symbols.scale**2
        rows[name] = [
            *counts,
            weighted_error / symbols.scale**2,  # So that a faded frame weighs less too.
            weighted_sent / symbols.scale**2,
            math.nan if result.certified is None else np.count_nonzero(result.certified),
            math.nan if ideal is None else _phase_error(symbols, result, ideal),
            math.nan if result.n is None else result.n * len(result.correction),
        ]
    return rows


def _count_errors(
    equalised: Equalised, found: Estimate, layout: FrameFormat, payload: Payload, depth: int | None
) -> list[float]:
    """Return the columns of `Counts` up to the energies, for the payload's first S symbols."""
    count, restored = len(equalised.symbols), without_gain(equalised.symbols, found, layout)
    known, expected = payload.scored_against == PAYLOAD, expected_symbols(restored, layout, payload)
    demapper = layout if layout.constellations else payload.constellation
    decided = demapper.decide(equalised.symbols) if known else payload.labels
    elements, wrong, *energies = tally(
        restored, equalised.weights, decided, expected, payload.labels
    ).tolist()
    raw, info = [elements * payload.constellation.bits_per_symbol, wrong], [math.nan] * 3
    if not known:
        raw = [math.nan] * 2
    elif layout.bits is not None and len(layout.constellations) > 1:
        raw[0] = int(layout.bits[:count][expected != 0].sum())
    if known and payload.info_bits is not None:
        missed = wrongly_decoded(equalised, payload, depth, layout.code)
        errors = np.count_nonzero(missed)
        info = [missed.size, errors, errors and np.count_nonzero(missed.any(axis=1))]
    return [count, *raw, *info, *energies]


def without_gain(equalised: Complexes, found: Estimate, layout: FrameFormat) -> Complexes:
    """Return the symbols over the correction's rms, as EVM is taken.

    Otherwise an estimator could lower it by shrinking signal and noise alike. Symbols without
    pilots, in which it has nothing to fit, are left as they are.
    """
    rows = layout.pilot_rows[layout.pilot_rows < len(equalised)]
    own = rows if 0 < len(rows) < len(equalised) else slice(None)
    gain = math.sqrt(energy(found.correction[own]) / found.correction[own].size)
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
    """Decode a coded payload's first S symbols, and flag the wrong bits; shape (S, B)."""
    assert payload.info_bits is not None
    soft = payload.constellation.soft_bits(equalised.symbols, equalised.weights)
    decoded = CODES[code or DEFAULT_CODE].decode(soft, depth)
    return scramble(decoded) != payload.info_bits[: len(decoded)]


def _phase_error(symbols: Symbols, result: Estimate, ideal: Complexes) -> float:
    """Return the sum over symbols of the mean |c - exp(-j theta)|^2."""
    if symbols.observation.channel is not None:
        # An estimated channel shares an arbitrary constant phase with the correction.
        ideal = ideal * np.exp(1j * np.angle(np.vdot(ideal, result.correction)))
    return energy(result.correction - ideal) / ideal.shape[1]
