"""The search for frames whose known samples are few, absent or ambiguous, as a chirp's are.

Cyclic prefixes give the symbol timing and the fraction of a subcarrier in the CFO.
Pilots, with whatever known samples there are, then tell which symbol is first and how many whole
subcarriers the offset holds. This is many times slower than the template search.
"""

import math
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from testbed.arrays import Complexes, Reals, energy, phasor, power
from testbed.errors import InputError
from testbed.receiver.detection import Detection, choose
from testbed.receiver.template import known_run, usual_advance
from testbed.waveform.format import FrameFormat

_PREFIX_EVIDENCE = 10.0
_KNOWN_EVIDENCE = 22.0
_MOST_SUBCARRIERS = 24


class CpSearch:
    """Finds symbols by their CPs, then tests each as the start of a frame."""

    def __init__(self, layout: FrameFormat) -> None:
        size, prefix = layout.fft_size, layout.cyclic_prefix
        if not prefix:
            raise InputError(
                "this waveform has neither a cyclic prefix nor enough distinctive known samples "
                "to be found. Add a preamble or training symbols of 128 noise-like samples or more."
            )
        self._layout = layout
        rows = min(len(layout.data_rows), max(16, 4096 // size))
        self._bodies = layout.body_starts[layout.data_rows[:rows]]
        self._prefixes = layout.body_starts[: layout.data_rows[rows - 1] + 1] - prefix
        most = min(_MOST_SUBCARRIERS, size // 4)
        self._shifts = np.arange(-most, most + 1)
        self._reach = min(max(prefix // 2, 1), 24)
        delays = np.arange(-self._reach, self._reach + 1) + prefix // 2
        bins, pilots = layout.pilot_bins[:rows], layout.pilots[:rows]
        self._places = (bins[:, None, :] + self._shifts[:, None]) % size
        unit = pilots / np.sqrt(power(pilots).sum(axis=1, keepdims=True) + 1e-30)
        ramps = np.exp(2j * np.pi / size * bins[:, :, None] * delays).astype(np.complex64)
        self._pilot_filters = unit.conj()[:, :, None] * ramps
        self._offset, template = known_run(layout).strongest(min(4 * size, 2048))
        turned = np.exp(-2j * np.pi / size * np.outer(self._shifts, np.arange(len(template))))
        self._template_filters = turned * template.conj() / math.sqrt(energy(template) + 1e-30)
        self.hop = layout.symbol_length
        self._extent = max(int(self._bodies[-1]) + size, self._offset + len(template))
        self.overhang = self._extent + 3 * self.hop

    def find(self, samples: Complexes) -> list[Detection]:
        """Return the frames that start in `samples`, short of its last `overhang`."""
        layout, length = self._layout, self.hop
        likeness = self._prefix_likeness(samples)
        independent = len(self._prefixes) * layout.cyclic_prefix * layout.occupancy
        evidence = -independent * np.log(np.maximum(1 - power(likeness), 1e-3))
        cell = length // 2
        edges = np.arange(length, len(evidence) - length - cell, cell)
        tops = edges + sliding_window_view(evidence, cell)[edges].argmax(axis=1)
        examined = {
            place: self._examine(samples, place, likeness[place], evidence)
            for place in tops[evidence[tops] > _PREFIX_EVIDENCE].tolist()
            if evidence[place] >= evidence[place - cell : place + cell].max()
        }
        found = {place: detection for place, detection in examined.items() if detection}
        scores = np.array([detection.score for detection in found.values()])
        apart = layout.frame_length - length // 2
        return choose(np.array(list(found)), scores, found.get, apart, 2 * layout.frame_length)

    def _prefix_likeness(self, samples: Complexes) -> Complexes:
        """Return the correlation of the CPs with the symbols' ends, for each frame start."""
        size, prefix = self._layout.fft_size, self._layout.cyclic_prefix
        count = (len(samples) - self._extent) // self.hop * self.hop
        early, late = samples[:-size].astype(np.complex128), samples[size:].astype(np.complex128)

        def over_prefixes(values: NDArray[Any]) -> NDArray[Any]:
            boxes = np.convolve(values, np.ones(prefix), "valid")
            return sum((boxes[at : at + count] for at in self._prefixes), np.zeros(count))

        terms = len(self._prefixes) * prefix
        mean = over_prefixes(early + late) / (2 * terms)
        spread = over_prefixes(power(early) + power(late)) / (2 * terms) - power(mean)
        product = over_prefixes(late * early.conj()) / terms - power(mean)
        return product / (spread + 1e-9 * power(mean) + 1e-300)

    def _examine(
        self, samples: Complexes, place: int, likeness: complex, prefix_evidence: Reals
    ) -> Detection | None:
        layout, reach = self._layout, self._reach
        size = layout.fft_size
        fraction = float(np.angle(likeness)) / (2 * np.pi)
        frame = samples[place - reach : place + self._extent + reach]
        frame = (frame - frame.mean()) / np.abs(frame).max()
        frame *= phasor(-2 * np.pi * fraction / size * np.arange(len(frame)))
        starts = self._bodies + reach - layout.cyclic_prefix // 2
        spectra = scipy.fft.fft(sliding_window_view(frame, size)[starts])
        picked = spectra[np.arange(len(spectra))[:, None, None], self._places]
        level = power(spectra).mean() / layout.occupancy + 1e-30
        match = power(picked @ self._pilot_filters).sum(axis=0) / level  # (shifts, delays)
        terms = len(spectra)
        if length := self._template_filters.shape[1]:
            delayed = sliding_window_view(frame, length)[self._offset :][: 2 * reach + 1]
            level = np.maximum(power(delayed).mean(axis=1) / layout.occupancy, level / size / 4)
            known = power(self._template_filters @ delayed.T) / level
            # Pilots that never change match at every symbol, so the known samples must agree.
            match = np.where(known > min(length / 8, 12), match + known, 0)
            terms += 1
        timing = prefix_evidence[place - reach : place + reach + 1]
        joint = match + 0.1 * timing
        shift, delay = np.unravel_index(joint.argmax(), joint.shape)
        # On other signals `match` is a sum of unit exponentials; this is its Chernoff bound.
        excess = max(float(match[shift, delay]) / terms, 1)
        if terms * (excess - 1 - math.log(excess)) < _KNOWN_EVIDENCE:
            return None
        cfo_cycles = (fraction + int(self._shifts[shift])) / size
        start = place + int(delay) - reach
        return Detection(start, usual_advance(layout), cfo_cycles, float(joint[shift, delay]))
