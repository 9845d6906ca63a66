"""The search for frames by their known samples, whatever their shape."""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbed.arrays import Complexes, Reals, energy, phasor, power
from testbed.receiver.detection import Detection, choose
from testbed.receiver.differential import Correlator
from testbed.receiver.known import known_stretch, usual_advance
from testbed.waveform.format import FrameFormat

# Longer templates gain nothing, because phase noise turns their ends against each other.
_LONGEST = 2048
# Noise reaches this evidence at one place and carrier offset with probability exp(-32), 1e-14.
_EVIDENCE = 32.0


class TemplateSearch:
    """Finds candidates by lagged products, then tests each coherently over all carrier offsets."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        self._offset, template = known_stretch(layout).strongest(_LONGEST)
        self._conjugate = (template / math.sqrt(energy(template))).conj().astype(np.complex64)
        self._correlator = Correlator(template, _lag(layout))
        self._doppler_size = scipy.fft.next_fast_len(2 * len(template))
        self._reach = min(max(layout.cyclic_prefix, 2), len(template) // 4, 160)
        self._resolver = _resolver(self._conjugate.conj(), self._reach)
        self._times = np.arange(len(template) + 2 * self._reach)
        self._advances, self._spill = _spill_costs(layout, self._reach)
        self.hop = self._correlator.hop
        self.overhang = self._offset + self._correlator.overhang + self.hop + self._reach

    @staticmethod
    def suits(layout: FrameFormat) -> bool:
        """Say whether the known samples alone fix time and frequency. A chirp's do not."""
        template = known_stretch(layout).strongest(_LONGEST)[1]
        if len(template) * layout.occupancy < 96 or len(template) < 8 * _lag(layout):
            return False
        products = Correlator(template, _lag(layout)).products
        likeness = np.abs(np.fft.ifft(power(np.fft.fft(products, 2 * len(products)))))
        return bool(likeness[0] > 0.5 and likeness[2 * _lag(layout) : len(products)].max() < 0.7)

    def find(self, samples: Complexes) -> list[Detection]:
        """Return the frames that start in `samples`, short of its last `overhang`."""
        places, strengths = self._correlator.peaks(samples[self._offset :])
        return choose(
            places,
            strengths,
            lambda place: self._examine(samples, place),
            len(self._conjugate) + self._reach,
            self._layout.frame_length,
        )

    def _examine(self, samples: Complexes, place: int) -> Detection | None:
        reach, first = self._reach, place + self._offset
        around = samples[max(first - reach, 0) : first + len(self._conjugate) + reach]
        if len(around) < len(self._times):
            return None
        around = around - around.mean()
        around /= max(np.abs(around.view(np.float32)).max(), np.float32(1e-35))
        segment = around[reach:-reach]
        total = energy(segment) + 1e-30
        doppler = power(scipy.fft.fft(segment * self._conjugate, self._doppler_size))
        peak = int(doppler.argmax())
        if self._evidence(doppler[peak] / total) < _EVIDENCE / 2:
            return None
        low, top, high = np.sqrt(doppler.take([peak - 1, peak, peak + 1], mode="wrap")).tolist()
        between = 0.5 * (high - low) / max(2 * top - low - high, 1e-30)
        cycles = ((peak + between) / self._doppler_size + 0.5) % 1 - 0.5
        around *= phasor(-2 * np.pi * cycles * self._times)
        profile = power(self._resolver @ segment)
        best = int(profile.argmax())
        matches = (around[at : at + len(segment)] @ self._conjugate for at in (best, reach))
        score = self._evidence(max(abs(match) ** 2 for match in matches) / total)
        if score < _EVIDENCE:
            return None
        path, advance = self._place_window(profile)
        return Detection(place + path, advance, cycles, score)

    def _evidence(self, explained: float) -> float:
        """Return -ln of the chance that noise in the used band matches the template so well."""
        independent = len(self._conjugate) * self._layout.occupancy
        return -independent * math.log(max(1 - float(explained), 1e-6))

    def _place_window(self, profile: Reals) -> tuple[int, int]:
        """Return the first strong path's delay, and the advance that lets least energy spill."""
        reach, top = self._reach, float(profile.max())
        floor = 12 * float(np.partition(profile, reach)[reach])  # Noise passes once in 4000.
        clear = np.where(profile > min(floor, top / 2), profile, 0)
        # The sidelobes of a single path stay 13 dB down.
        first = int(np.argmax(clear > top / 12))
        while first + 1 < len(profile) and profile[first + 1] > profile[first]:
            first += 1
        window = int(self._advances[np.argmin(self._spill @ clear)])
        path = first - reach
        return path, min(max(window + path, 0), self._layout.cyclic_prefix)


def _lag(layout: FrameFormat) -> int:
    """Return a lag beyond the signal's own correlation."""
    return math.ceil(2 / layout.occupancy)


def _resolver(template: Complexes, reach: int) -> Complexes:
    """Return the matrix from a received template to the paths at delays -reach to reach.

    A matched filter would show a repetitive preamble's own sidelobes as paths. This removes them.
    """
    delayed = sliding_window_view(np.pad(template, reach), len(template))[::-1]
    gram = delayed.conj() @ delayed.T + 0.1 * np.eye(2 * reach + 1)
    return np.linalg.solve(gram, delayed.conj()).astype(np.complex64)


def _spill_costs(layout: FrameFormat, reach: int) -> tuple[np.ndarray, Reals]:
    """Return candidate advances, and for each the cost of unit energy at each delay."""
    prefix = layout.cyclic_prefix
    advances = np.arange(-reach, min(prefix, 2 * reach) + reach + 1)
    delays = advances[:, None] + np.arange(-reach, reach + 1)
    outside = np.maximum(-delays, 0) + np.maximum(delays - prefix, 0)
    preference = 0.02 * ((delays - usual_advance(layout)) / max(prefix, 1)) ** 2
    return advances, (outside + preference).astype(np.float32)
