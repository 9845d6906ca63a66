"""What a run of known samples shows that is too long for one correlation.

Phase noise, the CFO and the SFO turn its ends against each other, so it is matched in parts. Their
evidence tells a preamble's repeats apart. From one part's impulse response to the next, the phase
step is what is left of the CFO, and the step in delay is the SFO.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Reals, power
from testbed.receiver.cfo_correction import Alignment

_MOST_SFO = 150e-6
_SFO_PARTS = 5  # Fewer say less of the SFO than is known beforehand.


@dataclass(frozen=True, eq=False)
class PartsMatch:
    """The share of each part that the known samples explain, and both offsets."""

    explained: Reals
    cfo_cycles: float  # beyond the alignment's
    sfo: float


def match_parts(alignment: Alignment, start: int, parts: list[tuple[int, Complexes]]) -> PartsMatch:
    """Match `parts`, each an offset and samples of unit energy, to the frame at `start`."""
    length, reach = len(parts[0][1]), 16 + int(_MOST_SFO * (parts[-1][0] - parts[0][0]))
    room = len(alignment.samples) - length - reach
    parts = [(offset, part) for offset, part in parts if reach <= start + offset <= room]
    if len(parts) < 2:
        return PartsMatch(np.zeros(0), 0.0, 0.0)
    offsets, known = map(np.array, zip(*parts, strict=True))
    seen = alignment.cut(start + offsets - reach, length + 2 * reach)
    size = scipy.fft.next_fast_len(seen.shape[1])
    responses = scipy.fft.ifft(scipy.fft.fft(seen, size) * scipy.fft.fft(known, size).conj())
    responses = responses[:, : 2 * reach + 1]
    explained = power(responses).max(axis=1) / (power(seen).sum(axis=1) + 1e-30)

    spectra, steps = scipy.fft.fft(responses), np.diff(offsets)
    turns = (spectra[1:] * spectra[:-1].conj())[steps < steps.min() + 2]
    if (step := float(steps.min())) > 2 * length:  # Too far apart to follow the phase.
        return PartsMatch(explained, 0.0, 0.0)
    # Noise-free phases add up to the run's whole turn, where a sum of phasors would not.
    sums = turns.sum(axis=1)
    mean_rad = np.angle(sums.sum())
    mean_rad += np.average(np.angle(sums * np.exp(-1j * mean_rad)), weights=np.abs(sums) + 1e-30)
    slopes, omegas = np.exp(-1j * np.angle(sums)) @ turns, 2 * np.pi * np.fft.fftfreq(2 * reach + 1)
    omegas -= np.average(omegas, weights=np.abs(slopes) + 1e-30)
    earlier = (np.abs(slopes) * np.angle(slopes)) @ omegas / (np.abs(slopes) @ omegas**2 + 1e-30)
    sfo = float(np.clip(earlier / step, -2 * _MOST_SFO, 2 * _MOST_SFO)) * (len(parts) >= _SFO_PARTS)
    return PartsMatch(explained, float(mean_rad) / (2 * np.pi * step), sfo)
