"""Telling frames that were not received as sent from frames that were received badly.

Noise, interference and phase noise add to a symbol, and what was sent is still in it. After lost
samples, or with another payload, it is gone. Counting bit errors then would measure nothing.
Every test here allows for the symbol's own noise, so that a bad link is never mistaken for a fault.
"""

import numpy as np

from testbed.arrays import Reals, energy, power
from testbed.receiver import ReceivedFrame
from testbed.waveform import Payload

LOST_SAMPLES = "samples were lost within it"
OTHER_PAYLOAD = "its pilots match the waveform but its data do not"
OTHER_WAVEFORM = "its preamble matches the waveform but its symbols do not"
NOT_FINITE = "it holds NaN or infinite samples"

_CARRIERS = 128  # So many tell as much as all.


def fault(frame: ReceivedFrame, payload: Payload) -> str | None:
    """Return why the frame cannot be scored, or None if it can."""
    layout = frame.symbols.layout
    columns = slice(None, None, -(-payload.symbols.shape[1] // _CARRIERS))
    received, channel = frame.symbols.uncorrected(columns)
    expected = channel * payload.symbols[:, columns]
    levels, turned = power(expected), received * expected.conj()
    energies = levels.sum(axis=1) + 1e-30
    common = turned.sum(axis=1)
    gains = np.abs(common) / energies
    totals = power(received).sum(axis=1) / energies
    noises = np.maximum(totals - gains**2, 1e-7)
    spreads = noises / (2 * levels.shape[1])  # The variance of each gain.

    if gains.mean() + 3 * np.sqrt(spreads.mean() / len(gains)) < 0.4:
        return OTHER_PAYLOAD if _pilots_match(frame) else OTHER_WAVEFORM
    if _fades_for_good(gains, spreads) or totals.min() < 0.1 * min(_median(totals), 1):
        return LOST_SAMPLES
    # Samples lost late in the last symbol spoil little of it, but bring the next frame early.
    if frame.overlapped and noises[-1] > 2 * _median(noises):
        return LOST_SAMPLES

    omegas = layout.data_bins[:, columns].astype(np.float32) * (2 * np.pi / layout.fft_size)
    omegas -= omegas.mean()
    leverage = (levels * omegas**2).sum(axis=1) + 1e-30
    late = ((turned * omegas).sum(axis=1) * common.conj()).imag / (gains * energies + 1e-30)
    late, variances = late / leverage, spreads * energies / leverage
    steps = np.abs(late[2:] - late[:-2])
    if np.any(steps > np.maximum(0.5, 7 * np.sqrt(variances[2:] + variances[:-2]))):
        return LOST_SAMPLES
    return None


def _fades_for_good(gains: Reals, spreads: Reals) -> bool:
    """Say whether the sent signal is absent from some symbol to the frame's end."""
    lengths = np.arange(1, len(gains))
    tails = np.cumsum(gains[:0:-1]) / lengths
    errors = np.sqrt(np.cumsum(spreads[:0:-1])) / lengths
    heads = np.cumsum(gains[:-1])[::-1] / lengths[::-1]
    # Violent phase noise also makes the gain wander, but from the start.
    wander = _median(np.abs(np.diff(gains))) if len(gains) > 4 else 0
    margins = np.maximum(3 * errors, 4 * wander / np.sqrt(lengths))
    return bool(np.any(tails + margins < 0.6 * np.minimum(heads, 1)))


def _pilots_match(frame: ReceivedFrame) -> bool:
    observation = frame.symbols.observation
    received = observation.pilot_spectrum()
    match = power((received * observation.pilots.conj()).sum(axis=1)).mean()
    return bool(match * len(received) ** 2 > 0.6 * energy(received) * energy(observation.pilots))


def _median(values: Reals) -> float:
    return float(np.sort(values)[len(values) // 2])
