"""The search for frames by their known samples, whatever their shape."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Flags, Integers, Reals, energy, power
from testbed.dsp import toeplitz
from testbed.receiver.cfo_correction import Alignment, mean_and_spread
from testbed.receiver.detection import Detection, choose
from testbed.receiver.differential_correlator import Correlator
from testbed.receiver.long_template import match_parts
from testbed.receiver.template import known_run
from testbed.receiver.window_placement import place_window
from testbed.waveform.format import FrameFormat

# Longer templates gain nothing, because phase noise turns their ends against each other.
_LONGEST = 2048
_MOST_PARTS = 32  # Of a longer run of known samples.
# Noise reaches this evidence at one place and CFO with probability exp(-32), 1e-14.
_EVIDENCE = 32.0


class TemplateSearch:
    """Finds candidates by lagged products, then tests each coherently over all CFOs."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        run, chosen = known_run(layout), _template(layout)
        assert chosen is not None
        self._offset, template = chosen
        self._parts = run.parts(_LONGEST, _MOST_PARTS)
        self._span = len(run.samples) if self._parts else len(template)
        self._conjugate = (template / math.sqrt(energy(template))).conj().astype(np.complex64)
        self._correlator = Correlator(template, _lag(layout))
        self._doppler_size = scipy.fft.next_fast_len(2 * len(template))
        self._reach = min(max(layout.cyclic_prefix, 2), len(template) // 4, 160)
        shifts = np.arange(2 * self._reach, -1, -1)
        self._delays = np.pad(self._conjugate.conj(), self._reach)[None, None], 0 * shifts, shifts
        # A matched filter would show a repetitive preamble's own sidelobes as paths.
        delayed = toeplitz.plain_matrix(*self._delays, len(template))[0].astype(np.complex128)
        self._resolver = np.linalg.inv(delayed.conj().T @ delayed + 0.1 * np.eye(len(shifts)))
        self.hop = self._correlator.hop
        self.overhang = self._offset + self._correlator.overhang + self.hop + self._reach
        self.overhang += self._span * bool(self._parts)

    @staticmethod
    def suits(layout: FrameFormat) -> bool:
        """Say whether the known samples alone fix time and frequency. A chirp's do not."""
        return _template(layout) is not None

    def find(self, samples: Complexes) -> list[Detection]:
        """Return the frames that start in `samples`, short of its last `overhang`."""
        stream, length = samples[self._offset :], self._layout.frame_length
        edges = self.hop * np.arange(self._correlator.block_count(stream))
        waiting, clear = np.ones(len(edges), bool), self._span + self._reach
        examine = cache(partial(self._examine, samples))
        peaks: list[tuple[Integers, Reals]] = []

        def search(wanted: Flags) -> list[Detection]:
            peaks.append(self._correlator.peaks(stream, np.flatnonzero(wanted & waiting)))
            waiting[wanted] = False
            places, strengths = map(np.concatenate, zip(*peaks, strict=True))
            return choose(places, strengths, examine, clear, length)

        # Most captures loop one frame. So look where the first frame's successors would be,
        # and leave out what lies between two frames that follow each other exactly.
        found = search(edges < 2 * length)
        if found:
            found = search(
                (edges + self.hop + clear - found[0].start) % length < self.hop + 2 * clear
            )
            for first, stop in _whole_frames(found, length):
                waiting[-(-(first + clear) // self.hop) : (stop - clear) // self.hop] = False
        if waiting.any():
            found = search(waiting.copy())
        inner = [range(first + 1, stop) for first, stop in _whole_frames(found, length, 2)]
        return [one for one in found if not any(one.start in span for span in inner)]

    def _examine(self, samples: Complexes, place: int) -> Detection | None:
        reach, length = self._reach, len(self._conjugate)
        first = place + self._offset
        if first < reach or first + length + reach > len(samples):
            return None
        dc, spread = mean_and_spread(samples[first : first + length])
        alignment = Alignment(self._layout, samples, first, 0.0, (spread * length) ** -0.5, dc, 0.0)
        segment = alignment.cut(np.array([first]), length)[0]
        doppler = np.abs(scipy.fft.fft(segment * self._conjugate, self._doppler_size))
        peak = int(doppler.argmax())
        low, top, high = doppler.take([peak - 1, peak, peak + 1], mode="wrap").tolist()
        if self._evidence(top**2) < _EVIDENCE / 2:
            return None
        between = 0.5 * (high - low) / max(2 * top - low - high, 1e-30)
        cfo_cycles = ((peak + between) / self._doppler_size + 0.5) % 1 - 0.5
        alignment = replace(alignment, cfo_cycles=cfo_cycles)
        matches = toeplitz.adjoint_times(*self._delays, alignment.cut(np.array([first]), length))
        score = self._evidence(float(np.abs(matches).max()) ** 2)
        if score < _EVIDENCE:
            return None
        path, advance, _ = place_window(power(self._resolver @ matches), self._layout)
        if not self._parts:
            return Detection(place + path, advance, cfo_cycles, score)
        whole = match_parts(alignment, place + int(np.abs(matches).argmax()) - reach, self._parts)
        score += sum(map(self._evidence, whole.explained))
        # The receiver counts the SFO from the middle of the known samples.
        path += round(whole.sfo * (self._offset - (self._parts[0][0] + self._parts[-1][0]) / 2))
        return Detection(place + path, advance, cfo_cycles + whole.cfo_cycles, score, whole.sfo)

    def _evidence(self, explained: float) -> float:
        """Return -ln of the chance that noise in the used band matches the template so well."""
        independent = len(self._conjugate) * self._layout.occupancy
        return -independent * math.log(max(1 - float(explained), 1e-6))


def _template(layout: FrameFormat) -> tuple[int, Complexes] | None:
    """Return the offset and samples of the strongest known part, or else of any distinctive one."""
    run = known_run(layout)
    for offset, part in (run.strongest(_LONGEST), *run.parts(_LONGEST, _MOST_PARTS)[::-1]):
        if len(part) * layout.occupancy >= 96 and len(part) >= 8 * _lag(layout):
            products = Correlator(part, _lag(layout)).products
            likeness = np.abs(np.fft.ifft(power(np.fft.fft(products, 2 * len(products)))))
            if likeness[0] > 0.5 and likeness[2 * _lag(layout) : len(products)].max() < 0.7:
                return offset, part
    return None


def _lag(layout: FrameFormat) -> int:
    """Return a lag beyond the signal's own correlation."""
    return math.ceil(2 / layout.occupancy)


def _whole_frames(found: list[Detection], length: int, apart: int = 1) -> list[tuple[int, int]]:
    """Return the starts of detections, so many `apart` in the list, that are one frame apart."""
    pairs = zip(found, found[apart:], strict=False)
    slack = 8 + length // 5000
    return [(a.start, b.start) for a, b in pairs if abs(b.start - a.start - length) <= slack]
