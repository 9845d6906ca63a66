"""The phase noise within wholly known blocks, by a Wiener smoother fitted to them.

Each block is cut into parts, each with a measured phase. In the basis of cosines a random walk's
modes are independent, so smoothing is a gain on each mode. The walk's speed is the likeliest of
a few trial values. The blocks' mean phase is left in, for the channel to take.
"""

from functools import cache

import numpy as np

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import turn

# The phase's variance from part to part, over that of its measurement.
_TRIALS = np.r_[0, np.logspace(-3, 4, 15)]


def phase_correction(blocks: Complexes, model: Complexes) -> Complexes:
    """Return exp(-j theta), where `blocks` (..., B, Nc) are `model` exp(j theta), plus noise."""
    shape = -1, *blocks.shape[-2:]
    found = _correction(blocks.reshape(shape), model.reshape(shape), *_smoother(shape[-1]))
    return found.reshape(blocks.shape)


def plain_phase_correction(blocks: Complexes, model: Complexes) -> Complexes:
    edges, cosines, leftovers, penalties = _smoother(blocks.shape[1])
    turned, levels = blocks * model.conj(), power(model)
    parts, energies = (np.add.reduceat(x, edges[:-1], axis=1) for x in (turned, levels))
    common = np.angle(parts.sum(axis=1, keepdims=True))
    parts = parts * np.exp(-1j * common)
    # A part that has the right size may have turned far. Noise alone is not believed to do that.
    clean = np.abs(np.abs(parts) - energies) < 0.2 * energies
    phases = np.arctan2(
        parts.imag, np.where(clean, parts.real, np.maximum(parts.real, 0.3 * energies))
    )
    # The magnitudes' errors know nothing of the phase.
    variance = np.mean((np.abs(turned) - levels) ** 2) / levels.mean() / energies.mean()
    modes = phases @ cosines.T
    best = np.argmin(leftovers @ np.mean(modes**2, axis=0) / variance + penalties)
    track = common + (modes * (1 - leftovers[best])) @ cosines - np.angle(turned.sum())
    return np.repeat(np.exp(-1j * track), np.diff(edges), axis=1)


@cache
def _smoother(size: int) -> tuple[Integers, Reals, Reals, Reals]:
    """Return the parts' edges, the modes, and each trial's share of noise and log determinant."""
    count = min(64, size // 4)
    orders = np.arange(1, count)
    cosines = np.sqrt(2 / count) * np.cos(np.pi / count * np.outer(orders, np.arange(count) + 0.5))
    variances = 1 + _TRIALS[:, None] / (2 * np.sin(np.pi * orders / (2 * count))) ** 2
    return np.arange(count + 1) * size // count, cosines, 1 / variances, np.log(variances).sum(1)


@kernel
def _correction(
    blocks: Complexes,
    model: Complexes,
    edges: Integers,
    cosines: Reals,
    leftovers: Reals,
    penalties: Reals,
) -> Complexes:
    frames, rows, size = blocks.shape
    orders, count = cosines.shape
    turned, levels = np.empty(size, np.complex64), np.empty(size, np.float32)
    commons, modes = np.empty(rows, np.complex128), np.empty((rows, orders))
    phases, spreads = np.empty(count), np.zeros((frames, orders))
    correction = np.empty(blocks.shape, np.complex64)
    for frame in range(frames):
        along = level = np.float64(1e-20)
        overall = np.complex128(0)
        for row in range(rows):
            seen, expected = blocks[frame, row], model[frame, row]
            total, row_along, row_level = np.complex64(0), np.float32(0), np.float32(0)
            for n in range(size):
                turned[n] = seen[n] * expected[n].conjugate()
                levels[n] = expected[n].real ** 2 + expected[n].imag ** 2
                total, row_level = total + turned[n], row_level + levels[n]
                row_along += (np.sqrt(turned[n].real ** 2 + turned[n].imag ** 2) - levels[n]) ** 2
            along, level, overall = along + row_along, level + row_level, overall + total
            commons[row] = total / (abs(total) + 1e-30)
            for part in range(count):
                phasor, energy = 0j, 1e-20
                for n in range(edges[part], edges[part + 1]):
                    phasor, energy = phasor + turned[n], energy + levels[n]
                phasor *= commons[row].conjugate()
                if phasor.real < 0.3 * energy and abs(abs(phasor) - energy) < 0.2 * energy:
                    phases[part] = np.arctan2(phasor.imag, phasor.real)
                else:
                    phases[part] = np.arctan(phasor.imag / max(phasor.real, 0.3 * energy))
            for order in range(orders):
                modes[row, order] = _dot(cosines[order], phases)
                spreads[frame, order] += modes[row, order] ** 2 / rows

        variance, best, least = (along / level + 1e-9) / (level / (rows * count)), 0, np.inf
        for trial in range(len(penalties)):
            cost = _dot(leftovers[trial], spreads[frame]) / variance + penalties[trial]
            if cost < least:
                best, least = trial, cost
        for row in range(rows):
            start = commons[row] * overall.conjugate()
            start_rad = np.arctan2(start.imag, start.real)
            for part in range(count):
                phases[part] = start_rad
            for order in range(orders):
                weight = modes[row, order] * (1 - leftovers[best, order])
                for part in range(count):
                    phases[part] += weight * cosines[order, part]
            for part in range(count):
                back = turn(np.float32(phases[part] / (-2 * np.pi)))
                for n in range(edges[part], edges[part + 1]):
                    correction[frame, row, n] = back
    return correction


@kernel
def _dot(first: Reals, second: Reals) -> float:
    total = 0.0
    for n in range(len(first)):
        total += first[n] * second[n]
    return total
