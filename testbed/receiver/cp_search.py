"""The search for frames whose known samples are few, absent or ambiguous, as a chirp's are.

Cyclic prefixes (CPs) give the symbol timing and the fraction of a subcarrier in the CFO.
Pilots, with whatever known samples there are, then tell which symbol is first and how many whole
subcarriers the offset holds. This is several times slower than the template search.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from testbed.arrays import Complexes, Integers, Reals, energy, phasor, power
from testbed.errors import InputError
from testbed.receiver.cfo_correction import Alignment, mean_and_spread
from testbed.receiver.cp_correlation import cp_likeness, largest_near, local_maxima
from testbed.receiver.detection import Detection, choose
from testbed.receiver.pilot_match import (
    Paths,
    PilotGroups,
    delay_profile,
    find_paths,
    first_pilot_rows,
    resolves_echoes,
)
from testbed.receiver.template import known_run, usual_advance
from testbed.receiver.window_placement import place_window
from testbed.waveform.format import FrameFormat

_PREFIX_EVIDENCE = 10.0
_KNOWN_EVIDENCE = 22.0
_MOST_SUBCARRIERS = 24

_Test = Callable[[int], Detection | None]


@dataclass(frozen=True, eq=False)
class Candidates:
    """Places that are worth testing, ascending, and what was seen at every sample."""

    places: Integers
    cfo_cycles: Reals  # at each place, but for whole subcarriers
    likeness: Complexes  # of the CPs to their copies
    evidence: Callable[[slice], Reals]  # for the timing


class CpSearch:
    """Finds symbols by their CPs, then tests each as the start of a frame."""

    def __init__(self, layout: FrameFormat, most_shift: int = _MOST_SUBCARRIERS) -> None:
        size, prefix = layout.fft_size, layout.cyclic_prefix
        most = min(most_shift, size // 4)
        self._layout, self._shifts = layout, np.arange(-most, most + 1)
        self._offset, template = known_run(layout).strongest(min(4 * size, 2048))
        if not prefix or layout.zero_guard:
            raise InputError(
                "this waveform has neither a cyclic prefix nor enough distinctive known samples "
                "to be found. Add a preamble or training symbols of 128 noise-like samples or more."
            )
        self._groups = PilotGroups(layout, self._shifts)
        if not self._groups.count and not len(template):
            raise InputError(
                "nothing in this waveform shows where a frame starts. Add a preamble, a training "
                "symbol, or two pilots or more to a symbol."
            )
        self._rows = layout.data_rows[first_pilot_rows(layout)]
        self._resolves = resolves_echoes(layout)
        self._prefixes = layout.body_starts[: max(16, 4096 // size)] - prefix
        turned = np.exp(-2j * np.pi / size * np.outer(self._shifts, np.arange(len(template))))
        filters = turned * template.conj() / math.sqrt(energy(template) + 1e-30)
        self._template_filters = filters.astype(np.complex64)
        self._early_ramp = phasor(2 * np.pi / size * (prefix // 2) * layout.bins)
        self._known = layout.known_grid[self._rows].astype(np.complex64).conj()
        self.hop = layout.symbol_length
        last = max(self._prefixes[-1] + prefix, layout.body_starts[self._rows].max(initial=0))
        self._extent = max(int(last) + size, self._offset + len(template))
        self.overhang = self._extent + 3 * self.hop

    def find(self, samples: Complexes) -> list[Detection]:
        """Return the frames that start in `samples`, short of its last `overhang`."""
        layout, seen = self._layout, self._candidates(samples)
        cfos = dict(zip(seen.places.tolist(), seen.cfo_cycles.tolist(), strict=True))

        @cache
        def examine(place: int) -> Detection | None:
            return self._examine(samples, place, cfos[place], seen.evidence)

        @cache
        def confirm(place: int) -> Detection | None:
            found = examine(place)
            return (
                self._by_its_paths(samples, found, seen.likeness)
                if found and self._resolves
                else found
            )

        starts = np.array(self._scan(list(cfos), examine, confirm), np.int64)
        scores = np.array([one.score for one in map(confirm, starts.tolist()) if one])
        apart = layout.frame_length - self.hop // 2
        return choose(starts, scores, confirm, apart, 2 * layout.frame_length)

    def _candidates(self, samples: Complexes) -> Candidates:
        """Return where the CPs show a symbol to start."""
        layout, length, prefix = self._layout, self.hop, self._layout.cyclic_prefix
        count = (len(samples) - self._extent) // length * length
        likeness = cp_likeness(samples, layout.fft_size, prefix, self._prefixes, count)
        sizes, independent = np.abs(likeness), len(self._prefixes) * prefix * layout.occupancy

        def evidence(size: Reals) -> Reals:
            return -independent * np.log(np.maximum(1 - size.astype(float) ** 2, 1e-3))

        least = math.sqrt(-math.expm1(-_PREFIX_EVIDENCE / independent))
        np.minimum(sizes, math.sqrt(1 - 1e-3), out=sizes)
        places = local_maxima(sizes, min(max(3 * prefix, length // 4), length), least)
        places = places[(places >= length) & (places < count - length)]
        # A weaker peak between two others may be ours, beside a neighbouring transmitter's.
        places = places[
            evidence(sizes[places]) > 0.2 * evidence(largest_near(sizes, places, length))
        ]
        places = places[np.diff(places, prepend=-length) > prefix]  # The first of a plateau.
        # A tone correlates at any time, and so shows where the symbols have no prefix.
        tones = likeness[places[:, None] + length // 2 + np.arange(length // 8)].mean(axis=1)
        turns = np.angle(likeness[places] - tones * (3 * prefix < length)) / (2 * np.pi)
        return Candidates(
            places, turns / layout.fft_size, likeness, lambda part: evidence(sizes[part])
        )

    def _scan(self, places: list[int], examine: _Test, confirm: _Test) -> list[int]:
        """Return the best of `places` in each frame's length, and those that follow on exactly."""
        length, passed, index = self._layout.frame_length, list[int](), 0
        slack = self._layout.cyclic_prefix + length // 5000

        def score(place: int) -> float:
            return found.score if (found := examine(place)) else 0

        while index < len(places):
            if not score(places[index]):
                index += 1
                continue
            stop = max(bisect_left(places, places[index] + length - slack), index + 1)
            rivals, index = sorted(places[index:stop], key=score, reverse=True), stop
            near_best = (place for place in rivals if score(place) > 0.5 * score(rivals[0]))
            best = next(filter(confirm, near_best), None)
            while best is not None:
                passed.append(best)
                index = max(index, bisect_left(places, best + 1))
                first, stop = (bisect_left(places, best + length + s) for s in (-slack, slack))
                bar = 0.8 * score(best)
                best = next((p for p in places[first:stop] if score(p) > bar and confirm(p)), None)
        return passed

    def _aligned(self, samples: Complexes, start: int, cfo_cycles: float) -> Alignment:
        dc, spread = mean_and_spread(samples[start : start + self._extent])
        return Alignment(self._layout, samples, start, 0.0, spread**-0.5, dc, cfo_cycles)

    def _examine(
        self,
        samples: Complexes,
        place: int,
        rough_cycles: float,
        prefix_evidence: Callable[[slice], Reals],
    ) -> Detection | None:
        layout, groups = self._layout, self._groups
        size, prefix, early = layout.fft_size, layout.cyclic_prefix, layout.cyclic_prefix // 2
        first = place - early  # Where the frame would start at the least delay that is tried.
        alignment = self._aligned(samples, place, rough_cycles)
        starts = first + layout.body_starts[layout.data_rows[groups.rows]]
        pilots = groups.likeness(scipy.fft.fft(alignment.cut(starts, size)))
        match, terms = groups.evidence(pilots), groups.count  # (shifts, delays)
        if length := self._template_filters.shape[1]:
            around = alignment.cut(np.array([first + self._offset]), length + prefix)[0]
            delayed = sliding_window_view(around, length)
            level = np.maximum(power(delayed).mean(axis=1), 0.25) / layout.occupancy
            known = power(self._template_filters @ delayed.T) / level
            # Pilots that never change match at every symbol, so the known samples must agree.
            match = np.where(known > min(length / 8, 12), match + known, 0)
            terms += 1
        joint = match + 0.1 * prefix_evidence(slice(first, first + prefix + 1))
        # Half of the pilots may match at another shift, where a second antenna sends them.
        for shift in np.argsort(-joint.max(axis=1))[:3].tolist():
            delay = int(joint[shift].argmax())
            # On other signals `match` is a sum of unit exponentials; this is its Chernoff bound.
            excess = max(float(match[shift, delay]) / terms, 1)
            if terms * (excess - 1 - math.log(excess)) < _KNOWN_EVIDENCE:
                return None
            if length or len(self._shifts) == 1 or groups.matches_throughout(pilots, shift, delay):
                break
        else:
            return None
        cfo_cycles = rough_cycles + int(self._shifts[shift]) / size
        return Detection(
            first + delay, usual_advance(layout), cfo_cycles, float(joint[shift, delay])
        )

    def _by_its_paths(
        self, samples: Complexes, found: Detection, likeness: Complexes
    ) -> Detection | None:
        """Return the detection with its echoes and a first SFO, unless the markers deny it."""
        layout, size, prefix = self._layout, self._layout.fft_size, self._layout.cyclic_prefix
        alignment = self._aligned(samples, found.start, found.cfo_cycles)
        times, early = layout.body_starts[self._rows], layout.cyclic_prefix // 2
        spectra = scipy.fft.fft(alignment.cut(found.start - early + times, size))
        spectra *= self._early_ramp
        known, ages = self._known, (times - times[0]).astype(float)
        paths = find_paths(spectra * known, ages, prefix)
        if layout.markers is not None and not self._marked(spectra, paths, ages):
            return None
        around = likeness.take(found.start + np.arange(-prefix, prefix + 1), mode="clip")
        path, advance, delays = place_window(
            delay_profile(paths, power(known), np.abs(around)), layout
        )
        return replace(
            found, start=found.start + path, advance=advance, sfo=paths.sfo, delays=delays.tolist()
        )

    @cached_property
    def _markers(self) -> tuple[Integers, Complexes]:
        """The subcarriers that have markers, and those of the first symbols there."""
        markers = self._layout.markers
        assert markers is not None
        markers = markers[:, self._rows[self._rows < markers.shape[1]]]
        bins = self._layout.bins[markers.any(axis=(0, 1))]
        return bins, markers[..., bins]

    def _marked(self, spectra: Complexes, paths: Paths, ages: Reals) -> bool:
        """Say whether, for some sync word, each symbol has the sign that the others give it."""
        layout = self._layout
        assert layout.markers is not None
        own = self._rows < layout.markers.shape[1]
        bins, markers = self._markers
        ramps = phasor(-2 * np.pi / layout.fft_size * paths.sfo * np.outer(ages[own], bins))
        products = spectra[:, bins][own] * ramps * paths.turns[own, None].conj() * markers.conj()
        others = products.sum(axis=1, keepdims=True) - products
        return bool(((products * others.conj()).sum(axis=2).real > 0).all(axis=1).any())
