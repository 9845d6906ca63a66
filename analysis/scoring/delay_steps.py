"""A loss of so few samples that it passes for a change of channel: a step in all paths' delays.

The frame is cut into segments, and each is correlated with what was sent to give its impulse
response. A channel changes its paths' gains, and does so gradually. After a loss, a segment has the
very response of the one before last, but earlier.
"""

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Reals, energy, power, signed_bins
from testbed.batches import dots, energies, in_parts
from testbed.dsp.phasors import delayed
from testbed.receiver import ReceivedFrame
from testbed.receiver.cfo_correction import Alignment

_SEGMENTS = (128, 512)  # The fewest and most samples.
_CLEAR = 12  # A path, over the median of a response.
_ALIKE = 0.75  # The squared correlation of two responses that are the same.
_MOVED = 0.4  # The most that is left of it at their old delay, once one has moved.


def has_delay_step(frame: ReceivedFrame, sent: Complexes, full_power: float, part: slice) -> bool:
    """Say whether the delay steps within a `part` of the samples of the frame `sent`."""
    assert frame.alignment is not None
    alignment, layout = frame.alignment, frame.alignment.layout
    # Pilots alone have a small share of the `full_power`, and need longer segments.
    share = energy(sent[part]) / len(sent[part]) / full_power
    length = int(np.clip(layout.fft_size, *_SEGMENTS)) // (2 if share > 0.5 else 1)
    reach = min(max(layout.cyclic_prefix, 8) + 8, 3 * length // 2)
    first = part.start // length * length
    times = np.arange(first, min(part.stop, len(sent)) - length + 1, length)
    exact = alignment.origin + frame.advance + times - alignment.sfo * (times - alignment.anchor)
    inside = (np.rint(exact) >= reach) & (np.rint(exact) + length + reach <= len(alignment.samples))
    if np.count_nonzero(inside) < 3:
        return False
    known, kept = sent[first:][: len(times) * length].reshape(-1, length), np.flatnonzero(inside)
    responses = np.empty((len(kept), 2 * reach + 1), np.complex64)
    parts = in_parts(len(kept), 2 * (length + 2 * reach))
    for some in parts:
        responses[some] = _responses(alignment, exact[kept[some]], known[kept[some]], reach)
    totals = energies(responses) + 1e-30
    usual = float(np.median(totals))
    overlapping = (slice(some.start, some.stop + 2) for some in parts if some.start < len(kept) - 1)
    return any(_steps(responses[some], totals[some], usual) for some in overlapping)


def _responses(alignment: Alignment, exact: Reals, known: Complexes, reach: int) -> Complexes:
    """Return the clear paths of the segments `known` at `exact`, at delays of up to +-`reach`."""
    starts, known = np.rint(exact).astype(np.int64), known.astype(np.complex64, copy=False)
    seen = alignment.cut(starts - reach, known.shape[1] + 2 * reach)
    size = scipy.fft.next_fast_len(seen.shape[1])
    spectra = scipy.fft.fft(seen, size) * scipy.fft.fft(known, size).conj()
    spectra = delayed(spectra, signed_bins(size)[None], starts - exact, size)
    responses = scipy.fft.ifft(spectra, overwrite_x=True)[:, : 2 * reach + 1]
    responses = responses * (1 / (energies(known)[:, None] + 1e-30)).astype(np.float32)
    levels = power(responses)
    peaks, floors = levels.max(axis=1, keepdims=True), np.partition(levels, reach)[:, reach, None]
    clear = levels > np.maximum(0.4 * _CLEAR * floors, 0.05 * peaks)
    return responses * (clear & (peaks > 2 * _CLEAR * floors))


def _steps(responses: Complexes, totals: Reals, usual: float) -> bool:
    """Say whether a response is the last but earlier, or the one before; `totals` are energies."""
    reach = responses.shape[1] // 2
    early = np.r_[: len(totals) - 1, : len(totals) - 2]
    late = np.r_[1 : len(totals), 2 : len(totals)]
    both = totals[early] * totals[late]
    in_place = power(dots(responses[late].conj(), responses[early])) / both
    steady = abs(np.log(totals[late] / totals[early])) < np.log(2.5)
    changed = steady & (totals[late] > 0.25 * usual) & (in_place < _MOVED)
    if not changed.any():
        return False
    size = scipy.fft.next_fast_len(4 * reach + 2)
    before, after = (scipy.fft.fft(responses[own[changed]], size) for own in (early, late))
    likeness = power(scipy.fft.ifft(after.conj() * before))[:, 1 : 2 * reach]
    earlier = likeness.max(axis=1) / both[changed]
    return bool(np.any((earlier > _ALIKE) & (in_place[changed] < _MOVED * earlier)))
