"""A loss of so few samples that it passes for a change of channel: a step in all paths' delays.

The frame is cut into segments, and each is correlated with what was sent to give its impulse
response. A channel changes its paths' gains, and does so gradually. After a loss, a segment has the
very response of the one before last, but earlier.
"""

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, energy, power, signed_bins
from testbed.dsp.phasors import delayed
from testbed.receiver import ReceivedFrame

_SEGMENTS = (128, 512)  # The fewest and most samples.
_CLEAR = 12  # A path, over the median of a response.
_ALIKE = 0.75  # The squared correlation of two responses that are the same.


def has_delay_step(frame: ReceivedFrame, sent: Complexes, part: slice) -> bool:
    """Say whether the delay steps within a `part` of the samples of the frame `sent`."""
    assert frame.alignment is not None
    alignment, layout = frame.alignment, frame.alignment.layout
    share = (
        energy(sent[part]) / len(sent[part]) / layout.data_power
    )  # Pilots alone need longer segments.
    length = int(np.clip(layout.fft_size, *_SEGMENTS)) // (2 if share > 0.5 else 1)
    reach = min(max(layout.cyclic_prefix, 8) + 8, 3 * length // 2)
    first = part.start // length * length
    times = np.arange(first, min(part.stop, len(sent)) - length + 1, length)
    exact = alignment.origin + frame.advance + times - alignment.sfo * (times - alignment.anchor)
    starts = np.rint(exact).astype(np.int64)
    inside = (starts >= reach) & (starts + length + reach <= len(alignment.samples))
    if np.count_nonzero(inside) < 3:
        return False
    seen = alignment.cut(starts[inside] - reach, length + 2 * reach)
    known = sent[first:][: len(times) * length].reshape(-1, length)[inside].astype(np.complex64)
    size = scipy.fft.next_fast_len(seen.shape[1])
    spectra = scipy.fft.fft(seen, size) * scipy.fft.fft(known, size).conj()
    bins = np.tile(signed_bins(size), (len(spectra), 1))
    spectra = delayed(spectra, bins, (starts - exact)[inside], size)
    responses = scipy.fft.ifft(spectra, overwrite_x=True)[:, : 2 * reach + 1]
    responses = responses * (1 / (power(known).sum(axis=1, keepdims=True) + np.float32(1e-30)))

    levels = power(responses)
    peaks, floors = levels.max(axis=1, keepdims=True), np.partition(levels, reach)[:, reach, None]
    responses *= (levels > np.maximum(0.4 * _CLEAR * floors, 0.05 * peaks)) & (
        peaks > 2 * _CLEAR * floors
    )
    energies = power(responses).sum(axis=1, dtype=float) + 1e-30
    spectra = scipy.fft.fft(responses, scipy.fft.next_fast_len(4 * reach + 2))
    for apart in (1, 2):
        likeness = power(scipy.fft.ifft(spectra[:-apart] * spectra[apart:].conj()))
        likeness = likeness[:, : 2 * reach] / (energies[:-apart] * energies[apart:])[:, None]
        earlier, ratios = (
            likeness[:, 1 : 2 * reach].max(axis=1),
            energies[apart:] / energies[:-apart],
        )
        steady = (abs(np.log(ratios)) < np.log(2.5)) & (
            energies[apart:] > 0.25 * np.median(energies)
        )
        if np.any(steady & (earlier > _ALIKE) & (likeness[:, 0] < 0.4 * earlier)):
            return True
    return False
