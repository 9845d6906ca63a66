"""The search for frames by their pilots alone, where the CFO is already known.

Cyclic prefixes show the timing and CFO of the strongest transmitter, which need not be ours. A
filter matched to our pilots finds ours well under the others.
"""

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.receiver.cp_search import Candidate, CpSearch, Finder
from testbed.waveform.format import FrameFormat

_PARTS = 4  # Of the first symbols, each matched with a phase of its own.
_EVIDENCE = 16.0  # Noise gives the sum of the parts so much at one place in 10,000.
_TRIED = 3  # In each frame's length.


class PilotSearch(CpSearch):
    """Tests the places at which the matched filter peaks."""

    def __init__(self, layout: FrameFormat) -> None:
        super().__init__(layout, most_shift=0)
        assert layout.expected_cfo_hz is not None
        self._cfo_cycles = layout.expected_cfo_hz / layout.sample_rate_hz
        known = layout.modulate(layout.known_grid)[: self._extent]
        known *= phasor(2 * np.pi * self._cfo_cycles * np.arange(len(known)))
        self._parts = np.array_split(known, _PARTS)

    def _finder(self, samples: Complexes) -> Finder:
        from scipy.ndimage import maximum_filter1d

        layout, count = self._layout, len(samples) - self._extent
        spectrum = scipy.fft.fft(samples - samples.mean(), scipy.fft.next_fast_len(len(samples)))
        levels = _running_sums(power(samples - samples.mean()).astype(float), len(self._parts[0]))
        evidence, first = np.zeros(count), 0
        for part in self._parts:
            matched = scipy.fft.ifft(spectrum * scipy.fft.fft(part, len(spectrum)).conj())
            expected = levels[first:][:count] * power(part).mean() / layout.occupancy
            evidence += power(matched[first:][:count]) / (
                expected + 1e-6 * expected.mean() + 1e-300
            )
            first += len(part)
        places = np.flatnonzero(
            evidence >= np.maximum(maximum_filter1d(evidence, self.hop), _EVIDENCE)
        )
        places = places[(places >= self.hop) & (places < count - self.hop)]
        places = places[_strongest(places, evidence[places], layout.frame_length // 2)]
        prefix = layout.cyclic_prefix
        unseen = np.zeros(3 * prefix + 1, np.float32)

        def between(low: int, high: int) -> dict[int, Candidate]:
            return {
                p: Candidate(self._cfo_cycles, evidence[p - prefix // 2 :][: prefix + 1], unseen)
                for p in places[slice(*np.searchsorted(places, [low, high]))].tolist()
            }

        return between


def _strongest(places: Integers, strengths: Reals, reach: int) -> Integers:
    """Return which of the ascending `places` have few stronger ones within `reach`."""
    lows, highs = np.searchsorted(places, [places - reach, places + reach])
    stronger = [
        np.count_nonzero(strengths[a:b] > own)
        for a, b, own in zip(lows, highs, strengths, strict=True)
    ]
    return np.flatnonzero(np.array(stronger) < _TRIED)


def _running_sums(values: Reals, length: int) -> Reals:
    """Return the sums of every `length` successive values.

    Each is the end of one block plus the start of the next, so a loud passage leaves no rounding
    error in a quiet one.
    """
    blocks = np.pad(values, (0, -len(values) % length + length)).reshape(-1, length)
    starts = np.cumsum(blocks, axis=1)
    sums = np.cumsum(blocks[:-1, ::-1], axis=1)[:, ::-1]
    sums[:, 1:] += starts[1:, :-1]
    return sums.ravel()
