"""The search for frames whose known samples are few, absent or ambiguous, as a chirp's are.

Cyclic prefixes (CPs) give the symbol timing and the fraction of a subcarrier in the CFO.
Pilots, with whatever known samples there are, then tell which symbol is first and how many whole
subcarriers the offset holds. This is slower than the template search.
"""

import math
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
from testbed.receiver.pilot_match import PilotGroups, first_pilot_rows
from testbed.receiver.pilot_paths import PathFinder, Paths, resolves_echoes
from testbed.receiver.template import known_run, usual_advance
from testbed.receiver.window_placement import place_window
from testbed.waveform.format import FrameFormat

_PREFIX_EVIDENCE = 10.0
_KNOWN_EVIDENCE = 22.0
_MOST_SUBCARRIERS = 24

_Test = Callable[[int], Detection | None]


@dataclass(frozen=True, eq=False)
class Candidate:
    """A place that is worth testing, and what was seen around it."""

    cfo_cycles: float  # but for whole subcarriers
    evidence: Reals  # for the timing, at the CP's length and one more starts from half a CP early
    likeness: Reals  # of the CPs to their copies, from one and a half CPs early to as late


Finder = Callable[[int, int], dict[int, Candidate]]
"""Returns the candidates from one place to before another, by their ascending places."""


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
        self._paths = PathFinder(layout) if resolves_echoes(layout) else None
        self._prefixes = layout.body_starts[: max(16, 4096 // size)] - prefix
        self._independent = len(self._prefixes) * prefix * layout.occupancy  # Samples in those.
        turned = np.exp(-2j * np.pi / size * np.outer(self._shifts, np.arange(len(template))))
        filters = turned * template.conj() / math.sqrt(energy(template) + 1e-30)
        self._template_filters = filters.astype(np.complex64)
        self.hop = layout.symbol_length
        self._apart = layout.frame_length - self.hop // 2  # Nearer starts are rivals.
        last = max(self._prefixes[-1] + prefix, layout.body_starts[self._rows].max(initial=0))
        self._extent = max(int(last) + size, self._offset + len(template))
        self.overhang = self._extent + 3 * self.hop

    def find(self, samples: Complexes) -> list[Detection]:
        """Return the frames that start in `samples`, short of its last `overhang`.

        Nothing is sought within a frame that reaches past there.
        """
        layout, finder, seen = self._layout, self._finder(samples), dict[int, Candidate]()

        def between(low: int, high: int) -> list[int]:
            seen.update(found := finder(low, high))
            return list(found)

        @cache
        def examine(place: int) -> Detection | None:
            return self._examine(samples, place, seen[place])

        @cache
        def confirm(place: int) -> Detection | None:
            if (found := examine(place)) is None or self._paths is None:
                return found
            around = seen[place].likeness[found.start - place + layout.cyclic_prefix // 2 :]
            return self._by_its_paths(samples, found, around[: 2 * layout.cyclic_prefix + 1])

        end = len(samples) - self._extent - self.hop
        starts = np.array(self._scan(between, end, examine, confirm), np.int64)
        scores = np.array([one.score for one in map(confirm, starts.tolist()) if one])
        return choose(starts, scores, confirm, self._apart, 2 * layout.frame_length)

    def _finder(self, samples: Complexes) -> Finder:
        """Correlate the CPs only where candidates are asked for, and only once."""
        hop, by_hop = self.hop, dict[int, dict[int, Candidate]]()
        last = (len(samples) - self._extent) // hop - 1

        def between(low: int, high: int) -> dict[int, Candidate]:
            hops = range(max(low // hop, 1), min(-(-high // hop), last))
            if new := [number for number in hops if number not in by_hop]:
                by_hop.update((number, {}) for number in new)
                first, stop = (new[0] - 1) * hop, (new[-1] + 2) * hop + self._extent
                for place, one in self._candidates(samples[first:stop]).items():
                    by_hop[(first + place) // hop][first + place] = one
            return {p: one for n in hops for p, one in by_hop[n].items() if low <= p < high}

        return between

    def _candidates(self, samples: Complexes) -> dict[int, Candidate]:
        """Return where the CPs show a symbol to start, but for a symbol's length at each end."""
        layout, length, prefix = self._layout, self.hop, self._layout.cyclic_prefix
        count = len(samples) - self._extent
        likeness = cp_likeness(samples, layout.fft_size, prefix, self._prefixes, count)
        whole, independent = np.abs(likeness), self._independent

        def evidence(size: Reals) -> Reals:
            return -independent * np.log(np.maximum(1 - size.astype(float) ** 2, 1e-3))

        least = math.sqrt(-math.expm1(-_PREFIX_EVIDENCE / independent))
        sizes = np.minimum(whole, math.sqrt(1 - 1e-3))
        places = local_maxima(sizes, min(max(3 * prefix, length // 4), length), least)
        places = places[(places >= length // 2) & (places < count - length)]
        # A weaker peak between two others may be ours, beside a neighbouring transmitter's.
        places = places[
            evidence(sizes[places]) > 0.2 * evidence(largest_near(sizes, places, length))
        ]
        places = places[np.diff(places, prepend=-length) > prefix]  # The first of a plateau.
        places = places[places >= length]
        # A tone correlates at any time, and so shows where the symbols have no prefix.
        tones = likeness[places[:, None] + length // 2 + np.arange(length // 8)].mean(axis=1)
        turns = np.angle(likeness[places] - tones * (3 * prefix < length)) / (2 * np.pi)
        tried = places[:, None] - prefix // 2
        seen = map(
            Candidate,
            (turns / layout.fft_size).tolist(),
            evidence(sizes[tried + np.arange(prefix + 1)]),
            whole.take(tried + np.arange(-prefix, 2 * prefix + 1), mode="clip"),
        )
        return dict(zip(places.tolist(), seen, strict=True))

    def _scan(
        self, between: Callable[[int, int], list[int]], end: int, examine: _Test, confirm: _Test
    ) -> list[int]:
        """Return the best place in each frame's length, and those that follow on exactly.

        Most captures loop one frame, and then nothing between two frames is looked at.
        """
        length, passed, done = self._layout.frame_length, list[int](), 0
        slack, stride = self._layout.cyclic_prefix + length // 5000, max(4 * self._extent, 1 << 16)
        # Markers tell a start from its rivals, also where a fade has left it the weaker.
        marked = self._paths is not None and self._layout.markers is not None
        to_rival, to_last = (0.0, 0.0) if marked else (0.5, 0.8)

        def score(place: int) -> float:
            return found.score if (found := examine(place)) else 0

        while done < end:
            stop = (done // stride + 1) * stride
            if (first := next(filter(score, between(done, stop)), None)) is None:
                done = stop
                continue
            done = first + max(length - slack, 1)
            rivals = sorted(between(first, done), key=score, reverse=True)
            near_best = (place for place in rivals if score(place) > to_rival * score(rivals[0]))
            if (best := next(filter(confirm, near_best), None)) is not None:
                done = min(done, best + self._apart)  # After lost samples the next frame is early.
            while best is not None:
                passed.append(best)
                if best + length - slack >= end:
                    return passed
                done, bar = max(done, best + 1), to_last * score(best)
                due = between(best + length - slack, best + length + slack)
                best = next((p for p in due if score(p) > bar and confirm(p)), None)
        return passed

    def _aligned(self, samples: Complexes, start: int, cfo_cycles: float) -> Alignment:
        dc, spread = mean_and_spread(samples[start : start + self._extent])
        return Alignment(self._layout, samples, start, 0.0, spread**-0.5, dc, cfo_cycles)

    def _examine(self, samples: Complexes, place: int, seen: Candidate) -> Detection | None:
        layout, groups = self._layout, self._groups
        size, prefix, early = layout.fft_size, layout.cyclic_prefix, layout.cyclic_prefix // 2
        first = place - early  # Where the frame would start at the least delay that is tried.
        alignment = self._aligned(samples, place, seen.cfo_cycles)
        starts = first + layout.body_starts[layout.data_rows[groups.rows]]
        pilots, match = groups.match(scipy.fft.fft(alignment.cut(starts, size), overwrite_x=True))
        terms = groups.count  # Of `match`, shape (shifts, delays).
        if length := self._template_filters.shape[1]:
            around = alignment.cut(np.array([first + self._offset]), length + prefix)[0]
            delayed = sliding_window_view(around, length)
            level = np.maximum(power(delayed).mean(axis=1), 0.25) / layout.occupancy
            known = power(self._template_filters @ delayed.T) / level
            # Pilots that never change match at every symbol, so the known samples must agree.
            match = np.where(known > min(length / 8, 12), match + known, 0)
            terms += 1
        joint = match + 0.1 * seen.evidence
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
        cfo_cycles = seen.cfo_cycles + int(self._shifts[shift]) / size
        return Detection(
            first + delay, usual_advance(layout), cfo_cycles, float(joint[shift, delay])
        )

    def _by_its_paths(
        self, samples: Complexes, found: Detection, likeness: Reals
    ) -> Detection | None:
        """Return the detection with its echoes and a first SFO, unless the markers deny it."""
        layout, finder = self._layout, self._paths
        assert finder is not None
        alignment = self._aligned(samples, found.start, found.cfo_cycles)
        starts = found.start - layout.cyclic_prefix // 2 + layout.body_starts[self._rows]
        spectra = scipy.fft.fft(alignment.cut(starts, layout.fft_size), overwrite_x=True)
        paths = finder.paths(spectra)
        if layout.markers is not None and not self._marked(spectra, paths, finder.ages):
            return None
        profile = finder.delay_profile(paths, likeness, 0.5 / self._independent)
        path, advance, delays = place_window(profile, layout)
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
