"""When a frame is set aside: it was not received as sent, rather than received badly.

Noise, interference and phase noise add to a symbol, and what was sent is still in it. After lost
samples, or with another payload, it is gone. Counting bit errors then would measure nothing.
Every test here allows for the symbol's own noise, so that a bad link is never mistaken for a fault.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from analysis.scoring.error_kernels import match_symbols
from testbed.arrays import Complexes, Reals, energy, power
from testbed.dsp.phasors import delayed
from testbed.receiver import Symbols
from testbed.waveform import Waveform

LOST_SAMPLES = "samples were lost within it"
OTHER_PAYLOAD = "its pilots match the waveform but its data do not"
OTHER_WAVEFORM = "its preamble matches the waveform but its symbols do not"
NOT_FINITE = "it holds NaN or infinite samples"

_SUBCARRIERS = 96  # So many tell as much as all.
_ENDS = (32, 64, 128)  # The stretches of the last symbol that are tested, in samples.


@dataclass(frozen=True)
class _Match:
    """How well each of S symbols matches what was sent, over `subcarriers`; shapes (S,)."""

    subcarriers: int
    gains: Reals  # of the sent signal, 1 when all is well
    gain_variances: Reals
    totals: Reals  # received over expected power
    timing: Reals  # timing offset, in samples
    timing_variances: Reals


def reason_to_set_aside(symbols: Symbols, waveform: Waveform) -> str | None:
    """Return why a frame's symbols cannot be scored, or None if they can."""
    match = _match(symbols, waveform)
    if _fades_for_good(match.gains, match.gain_variances):
        return LOST_SAMPLES
    if _absent(match):
        return OTHER_PAYLOAD if _pilots_match(symbols) else OTHER_WAVEFORM
    weakest = match.totals.min()
    drops_out = weakest < 0.1 and weakest < 0.1 * _median(match.totals)
    if drops_out or _timing_jumps(match) or _ends_early(symbols, waveform):
        return LOST_SAMPLES
    return None


def _match(symbols: Symbols, waveform: Waveform) -> _Match:
    sent = waveform.payload.symbols
    spectra, late = symbols.glimpse or (scipy.fft.fft(symbols.observation.samples), symbols.late)
    step = -(-sent.shape[1] // _SUBCARRIERS)
    table = match_symbols(spectra, symbols.response, late, symbols.layout.data_bins, sent, step)
    return _Match(len(range(0, sent.shape[1], step)), *table)


def _absent(match: _Match) -> bool:
    """Say whether the payload is clearly not there, or shows no more than chance would."""
    count = len(match.gains)
    if match.gains.sum() + 3 * math.sqrt(match.gain_variances.sum()) < 0.4 * count:
        return True
    # By chance, each symbol's likeness is exponential with mean 1.
    likeness = match.subcarriers * (match.gains @ (match.gains / match.totals)) / count
    return bool(likeness - 1 < min(6 / math.sqrt(count), (match.subcarriers - 1) / 8))


def _timing_jumps(match: _Match) -> bool:
    steps = np.abs(match.timing[2:] - match.timing[:-2])
    if steps.max(initial=0) <= 0.5:
        return False
    errors = np.sqrt(match.timing_variances[2:] + match.timing_variances[:-2])
    return bool(np.any(steps > np.maximum(0.5, 7 * errors)))


def _ends_early(symbols: Symbols, waveform: Waveform) -> bool:
    """Say whether the last symbol's end is another signal, which its subcarriers barely show."""
    layout = symbols.layout
    last = (waveform.grid[layout.data_rows[-1]] * symbols.response)[None]
    last = delayed(last, layout.bins[None], symbols.late[-1:], layout.fft_size)
    expected = scipy.fft.ifft(last[0])
    window = symbols.observation.samples[-1]
    return any(_missing(window[-count:], expected[-count:], layout.occupancy) for count in _ENDS)


def _missing(received: Complexes, expected: Complexes, occupancy: float) -> bool:
    level = energy(expected) + 1e-30
    gain = abs(complex(np.vdot(expected, received))) / level
    variance = (energy(received) / level - gain**2) / (2 * len(received) * occupancy)
    return gain < 0.7 and (1 - gain) ** 2 > 36 * variance


def _fades_for_good(gains: Reals, spreads: Reals) -> bool:
    """Say whether the sent signal is absent from some symbol to the frame's end."""
    if gains.min() >= 0.6:
        return False
    lengths = np.arange(1, len(gains))
    tails = np.cumsum(gains[:0:-1]) / lengths
    errors = np.sqrt(np.cumsum(spreads[:0:-1])) / lengths
    heads = np.cumsum(gains[:-1])[::-1] / lengths[::-1]
    # Violent phase noise also makes the gain wander, but from the start.
    wander = _median(np.abs(np.diff(gains))) if len(gains) > 4 else 0
    margins = np.maximum(3 * errors, 4 * wander / np.sqrt(lengths))
    return bool(np.any(tails + margins < 0.6 * np.minimum(heads, 1)))


def _pilots_match(symbols: Symbols) -> bool:
    observation = symbols.observation
    received = observation.pilot_spectrum()
    match = power((received * observation.pilots.conj()).sum(axis=1)).mean()
    return bool(match * len(received) ** 2 > 0.6 * energy(received) * energy(observation.pilots))


def _median(values: Reals) -> float:
    return float(np.sort(values)[len(values) // 2])
