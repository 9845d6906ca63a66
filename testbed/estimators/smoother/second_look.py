"""What a first smoothing shows it should have had: more modes, or a better start.

The modes that are left out act as noise, so their number follows the phase noise over the noise.
Gauss-Newton steps from the CPEs fail once the phase swings by radians within a symbol. Then they
start from the phases of `gls`, which does not linearise.
"""

from dataclasses import replace

import numpy as np

from testbed.arrays import Reals
from testbed.estimators.gls import gls
from testbed.estimators.observation import Observation
from testbed.estimators.smoother.modes import cosines
from testbed.estimators.smoother.prior import shapes
from testbed.estimators.smoother.runs import Smoothed, SymbolRun
from testbed.estimators.smoother.unwrapping import unwrapped

_LEFT_OUT = 0.15  # The variance that the modes may leave out, over the noise.
_WIDE_RAD2 = 0.12  # Within a symbol. A free-running oscillator has it at 0.11 of a subcarrier.
_MOST_BLOCKS = 16


def mode_range(pilots: int) -> tuple[int, int]:
    """Return the fewest and the most modes for so many pilots a symbol.

    They are one less than a power of two, so that the modes and the data fill whole vectors.
    """
    return (15, 31) if pilots < 12 else (31, 127) if pilots < 96 else (63, 255)


def second_look(run: SymbolRun, found: Smoothed, most: int) -> Smoothed | None:
    """Return where to start again, with up to `most` modes; None if `found` will do."""
    layout, learnt, modes = run.layout, found.learnt, found.modes
    known = shapes(layout)
    left_out = float(learnt.weights @ known.beyond_rad2)
    allowed, count = _LEFT_OUT * (2 * learnt.noise - left_out), layout.modes
    # What is left out goes as one over the modes, and each doubling must earn twice as much.
    while left_out * (layout.modes / count) ** 2 > allowed and 2 * count < min(
        most, layout.fft_size
    ):
        count = 2 * count + 1
    wide = learnt.weights @ known.mode_variances[:, 1:].sum(axis=1) > _WIDE_RAD2
    if wide and run.pilot_count >= 6:
        modes, learnt = _from_blocks(run), replace(learnt, jumps=np.zeros(3))
    elif count == layout.modes:
        return None
    return replace(found, modes=np.pad(modes, ((0, 0), (0, count - layout.modes))), learnt=learnt)


def _from_blocks(run: SymbolRun) -> Reals:
    """Return the modes (S, m) of the phases that `gls` finds, as one continuous track."""
    size, blocks = run.layout.fft_size, min(round(run.pilot_count / 3), _MOST_BLOCKS)
    centres, turns = (2 * np.arange(blocks) + 1) * size // (2 * blocks), []
    for samples, known in zip(run.split(run.samples), run.known, strict=True):
        present, starts = known.present > 0, np.arange(len(samples))
        seen = Observation(samples, known.bins, known.expected, starts, pilot_mask=present)
        turns.append(gls(seen, blocks).correction[:, centres].conj() * present.any(axis=1)[:, None])
    places = run.slots[:, None] * blocks + np.arange(blocks)
    phases_rad = unwrapped(np.concatenate(turns).ravel(), places.ravel()).reshape(-1, blocks)
    modes = np.zeros((len(phases_rad), run.layout.modes))
    fitted = min(blocks, run.layout.modes)
    modes[:, :fitted] = phases_rad @ cosines(fitted, blocks).T / blocks
    return modes
