"""The search for frames by their known samples, whatever their shape."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Flags, Integers, Reals, energy, power
from testbed.batches import product
from testbed.dsp import toeplitz
from testbed.receiver.cfo_correction import Alignment, mean_and_spread
from testbed.receiver.detection import Detection, choose, sure_to_be_examined
from testbed.receiver.differential_correlator import Correlator
from testbed.receiver.long_template import match_parts
from testbed.receiver.template import known_run
from testbed.receiver.window_placement import place_windows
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
        self._at_once = 2**15 // len(template)
        self.hop = self._correlator.hop
        self.overhang = self._offset + self._correlator.overhang + self.hop + self._reach
        self.overhang += self._span * bool(self._parts)

    @staticmethod
    def suits(layout: FrameFormat) -> bool:
        """Say whether the known samples alone fix time and frequency. A chirp's do not."""
        return _template(layout) is not None

    def find(self, samples: Complexes, latest: float = math.inf) -> list[Detection]:
        """Return the frames that start in `samples`, short of its last `overhang`.

        Those that start after `latest` may be left out.
        """
        stream, length = samples[self._offset :], self._layout.frame_length
        edges = self.hop * np.arange(self._correlator.block_count(stream))
        clear = self._span + self._reach
        waiting = edges <= latest + clear
        peaks: list[tuple[Integers, Reals]] = []
        examined: dict[int, Detection | None] = {}

        def examine(*places: int) -> Detection | None:
            new = [place for place in places if place not in examined]
            for first in range(0, len(new), self._at_once):
                some = new[first : first + self._at_once]
                examined.update(dict.fromkeys(some) | self._examine(samples, np.array(some)))
            return examined[places[0]] if places else None

        def search(wanted: Flags) -> list[Detection]:
            peaks.append(self._correlator.peaks(stream, np.flatnonzero(wanted & waiting)))
            waiting[wanted] = False
            places, strengths = map(np.concatenate, zip(*peaks, strict=True))
            examine(*sure_to_be_examined(places, strengths, length).tolist())
            return choose(places, strengths, examine, clear, length)

        # Most captures loop one frame. So look where the first frame's successors would be,
        # and leave out what lies between two frames that follow each other exactly.
        found = search(edges < 2 * length)
        if found and waiting.any():
            found = search(
                (edges + self.hop + clear - found[0].start) % length < self.hop + 2 * clear
            )
            for first, stop in _whole_frames(found, length):
                waiting[-(-(first + clear) // self.hop) : (stop - clear) // self.hop] = False
        if waiting.any():
            found = search(waiting.copy())
        return _without_inner(found, length)

    def _examine(self, samples: Complexes, places: Integers) -> dict[int, Detection]:
        """Return the frames that start near any of `places`."""
        reach, length = self._reach, len(self._conjugate)
        firsts = places + self._offset
        firsts = firsts[(firsts >= reach) & (firsts + length + reach <= len(samples))]
        if not len(firsts):
            return {}
        segments = samples[firsts[:, None] + np.arange(length)]
        dc, spread = map(np.array, zip(*map(mean_and_spread, segments), strict=True))
        zero = np.zeros(len(firsts), np.int64)
        alone = Alignment(
            self._layout,
            segments,
            zero,
            0.0,
            1 / np.sqrt(spread * length),
            dc,
            0.0 * zero,
            0.0 * zero,
        )
        products = alone.cut(zero[:, None], length)[:, 0] * self._conjugate
        doppler = power(scipy.fft.fft(products, self._doppler_size))
        peak = doppler.argmax(axis=1)
        near = (peak + np.arange(-1, 2)[:, None]) % self._doppler_size
        low, top, high = np.sqrt(doppler[np.arange(len(peak)), near], dtype=float)
        between = 0.5 * (high - low) / np.maximum(2 * top - low - high, 1e-30)
        alone = replace(alone, cfo_cycles=((peak + between) / self._doppler_size + 0.5) % 1 - 0.5)
        matches = toeplitz.adjoint_times(*self._delays, alone.cut(zero[:, None], length))
        levels = power(matches)
        scores = self._evidence(levels.max(axis=1))
        paths, advances, _ = place_windows(power(product(self._resolver, matches)), self._layout)
        places, found = firsts - self._offset, {}
        rows = (places + paths).tolist(), advances.tolist(), alone.cfo_cycles.tolist()
        each = list(map(Detection, *rows, scores.tolist()))
        passed = (self._evidence(top**2) >= _EVIDENCE / 2) & (scores >= _EVIDENCE)
        for n in np.flatnonzero(passed).tolist():
            found[int(places[n])] = each[n]
            if self._parts:
                around = replace(alone[n], samples=samples, origin=firsts[n])
                strongest = int(places[n] + levels[n].argmax()) - reach
                found[int(places[n])] = self._with_all_parts(each[n], around, strongest)
        return found

    def _with_all_parts(self, found: Detection, alignment: Alignment, start: int) -> Detection:
        whole = match_parts(alignment, start, self._parts)
        # The receiver counts the SFO from the middle of the known samples.
        later = round(whole.sfo * (self._offset - (self._parts[0][0] + self._parts[-1][0]) / 2))
        return Detection(
            found.start + later,
            found.advance,
            found.cfo_cycles + whole.cfo_cycles,
            found.score + float(self._evidence(whole.explained).sum()),
            whole.sfo,
        )

    def _evidence(self, explained: Reals) -> Reals:
        """Return -ln of the chance that noise in the used band matches the template so well."""
        independent = len(self._conjugate) * self._layout.occupancy
        return -independent * np.log(np.maximum(1 - explained, 1e-6))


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


def _without_inner(found: list[Detection], length: int) -> list[Detection]:
    """Leave out each detection that is alone between two that are one frame apart."""
    outer = set(_whole_frames(found, length, 2))
    threes = zip(found, found[1:], found[2:], strict=False)
    inner = {one.start for before, one, after in threes if (before.start, after.start) in outer}
    return [one for one in found if one.start not in inner]
