"""Removing the lines that a radio adds to a tone: DC, the IQ image, harmonics and their aliases.

Each is a multiple of exp(j k theta), where theta is the tone's whole phase: k is 0 for DC and -1
for the image. One line alone puts equal power into phase and amplitude, and cancels from L(f). But
k = 1 - m and k = 1 + m lie either side of the tone, and together can pass for phase modulation.
So each pair is fitted, as AM and PM at m theta, and subtracted along with its own phase noise.
"""

import numpy as np

from analysis.oscillator import phase_tracking
from testbed.arrays import Complexes, Reals, phasor, power

HIGHEST_MULTIPLE = 8
_MULTIPLES = np.arange(1, HIGHEST_MULTIPLE + 1)
_MEMORIES = (32.0, 512.0)  # The least and the most with which theta is tracked for a fit.
_LEAST_UNTRACKED = 0.2  # Of a pair's PM. Any nearer the tone, theta follows the pair.
_REFITS = 2
_PARTS = 32  # Whose scatter gives the error of a fit.
_LIKELY_SIGMAS, _CLEAR_SIGMAS = 4, 6
_HARMLESS = 0.001  # Of the amplitude's variance.
_PM_OVER_AM = 3


def aliased(cycles: Reals) -> Reals:
    """Return the offsets, from 0 to 0.5 cycles a sample, at which these frequencies appear."""
    return np.abs((cycles + 0.5) % 1 - 0.5)


def without_radio_lines(run: Complexes, cycles: float) -> tuple[Complexes, set[int]]:
    """Clean a tone that was mixed down from `cycles` a sample.

    Also return each m at which nearly pure PM was removed: a true spur there looks the same.
    """
    memory = float(np.clip(1 / (np.pi * abs(cycles)), *_MEMORIES))
    phase_rad = phase_tracking.acquire(run, memory)
    depths, errors = _fit(run, phase_rad, cycles, memory)
    clear = np.abs(depths) > _CLEAR_SIGMAS * errors
    # What may be only a fit to strong phase noise is subtracted only if that can do no harm.
    faint = power(depths) < _HARMLESS * (run * phasor(-phase_rad)).real.var()
    wanted = (np.abs(depths) > _LIKELY_SIGMAS * errors).any(axis=0) | faint.all(axis=0)
    depths *= wanted
    cleaned = run - _lines(depths, phase_rad, cycles)
    for _ in range(_REFITS if clear.any() else 0):
        # The lines disturbed theta. Without them it can be followed as fast as the noise allows.
        phase_rad = phase_tracking.acquire(cleaned, memory)
        depths += wanted * _fit(cleaned, phase_rad, cycles, memory)[0]
        unit = cleaned / (cleaned * phasor(-phase_rad)).real.mean()
        best = phase_tracking.memories(unit, np.ones(len(run), np.float32), phase_rad, memory)[1]
        cleaned = run - _lines(depths, phase_tracking.acquire(cleaned, best), cycles)
    am, pm = np.abs(depths)
    return cleaned, set(_MULTIPLES[clear[1] & (pm > _PM_OVER_AM * am)].tolist())


def _fit(run: Complexes, phase_rad: Reals, cycles: float, memory: float) -> tuple[Complexes, Reals]:
    """Return the AM and the PM at each multiple, and their standard errors, shape (2, M) each."""
    count = len(run)
    residual = run * phasor(-phase_rad)
    residual -= residual.real.mean()
    window = np.hanning(count).astype(np.float32)
    rows = np.stack([residual.real, residual.imag]) * (2 * window / window.sum())
    rows = rows.astype(np.complex64)
    step = phasor(-phase_rad - 2 * np.pi * cycles * np.arange(count))
    parts = np.zeros((2, len(_MULTIPLES), _PARTS), complex)
    offsets = _MULTIPLES * (cycles + (phase_rad[-1] - phase_rad[0]) / (2 * np.pi * count))
    for index, offset in enumerate(offsets):
        rows *= step
        untracked = 1 - 1 / (1 + (2 * memory * np.sin(np.pi * offset)) ** 2)
        # Multiples that alias to one offset, or to half the rate, must not be counted twice.
        others = np.r_[-offsets[: index + 1], offsets[:index]]
        is_alone = aliased(offset - others).min() * count > 2
        if untracked > _LEAST_UNTRACKED and is_alone:
            parts[:, index] = np.add.reduceat(rows, np.arange(_PARTS) * count // _PARTS, axis=1)
            parts[1, index] /= untracked
    return parts.sum(axis=2), np.sqrt(power(np.diff(parts)).sum(axis=2) / 2)


def _lines(depths: Complexes, phase_rad: Reals, cycles: float) -> Complexes:
    """Return the lines of a tone that has this phase."""
    step = phasor(phase_rad + 2 * np.pi * cycles * np.arange(len(phase_rad)))
    harmonic, lines = np.ones_like(step), np.zeros_like(step)
    for am, pm in depths.T.tolist():
        harmonic *= step
        lines.real += (am * harmonic).real
        lines.imag += (pm * harmonic).real
    return lines * phasor(phase_rad)
