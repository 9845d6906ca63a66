"""Comparing what the receiver made of a frame with what was sent."""

import math
from functools import lru_cache

import numpy as np

from analysis.scoring.error_kernels import tally
from analysis.scoring.options import Options
from testbed.arrays import Complexes, Flags, Integers, energy
from testbed.coding import decode, interleaver, scramble
from testbed.coding.demapping import reordered
from testbed.estimators import Estimate, estimate
from testbed.receiver import Equalised, Symbols
from testbed.waveform import Payload


def score_symbols(
    symbols: Symbols, payload: Payload, options: Options, ideal: Complexes | None = None
) -> dict[str, list[float]]:
    """Run each estimator of fitted `options` on one frame, and return its row of `Counts`.

    `ideal` (S, Nc) is the true exp(-j theta), which only a simulation knows.
    """
    rows = {}
    for name in options.names:
        result = estimate(name, symbols.observation, options.n)
        gain = math.sqrt(energy(result.correction) / result.correction.size)
        *counts, weighted_error, weighted_sent = _count_errors(
            symbols.equalise(result), gain, payload, options.traceback_depth
        )
        rows[name] = [
            *counts,
            weighted_error / symbols.scale**2,  # So that a faded frame weighs less too.
            weighted_sent / symbols.scale**2,
            math.nan if result.certified is None else np.count_nonzero(result.certified),
            math.nan if ideal is None else _phase_error(symbols, result, ideal),
        ]
    return rows


def _count_errors(
    equalised: Equalised, gain: float, payload: Payload, depth: int | None
) -> list[float]:
    """Return the columns of `Counts` up to the energies, for the payload's first S symbols.

    The EVM is taken without `gain`, the correction's rms. Otherwise an estimator could lower it
    by shrinking signal and noise alike.
    """
    count, points = len(equalised.symbols), payload.constellation
    restored = equalised.symbols
    if abs(gain - 1) > 1e-4 and gain > 1e-9:
        restored = restored * np.float32(1 / gain)
    decided = points.decide(equalised.symbols)
    subcarriers, wrong, *energies = tally(
        restored, equalised.weights, decided, payload.symbols, payload.labels
    ).tolist()
    info = [math.nan] * 3
    if payload.info_bits is not None:
        missed = wrongly_decoded(equalised, payload, depth)
        errors = np.count_nonzero(missed)
        info = [missed.size, errors, errors and np.count_nonzero(missed.any(axis=1))]
    return [count, subcarriers * points.bits_per_symbol, wrong, *info, *energies]


def wrongly_decoded(equalised: Equalised, payload: Payload, depth: int | None) -> Flags:
    """Decode a coded payload's first S symbols, and flag the wrong bits; shape (S, B)."""
    assert payload.info_bits is not None
    soft = payload.constellation.soft_bits(equalised.symbols, equalised.weights)
    decoded = decode(reordered(soft, _deinterleaver(soft.shape[1])), depth)
    return scramble(decoded) != payload.info_bits[: len(decoded)]


@lru_cache(maxsize=8)
def _deinterleaver(raw_bits: int) -> Integers:
    return np.argsort(interleaver(raw_bits // 2 * 2)).astype(np.uint32)


def _phase_error(symbols: Symbols, result: Estimate, ideal: Complexes) -> float:
    """Return the sum over symbols of the mean |c - exp(-j theta)|^2."""
    if symbols.observation.channel is not None:
        # An estimated channel shares an arbitrary constant phase with the correction.
        ideal = ideal * np.exp(1j * np.angle(np.vdot(ideal, result.correction)))
    return energy(result.correction - ideal) / ideal.shape[1]
