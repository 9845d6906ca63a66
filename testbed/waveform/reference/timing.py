"""Where a reference's symbols may lie: as its keys say, or as its guard intervals show."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, phasor, power
from testbed.waveform.reference.guards import CYCLIC, EXACT, SHIFTED, SILENT, Guards, running_mean
from testbed.waveform.reference.settings import ReferenceSettings


@dataclass(frozen=True, eq=False)
class Timing:
    """Symbols whose bodies begin at `starts`, to within a delay that the data will show."""

    guards: Guards
    starts: Integers
    prefix: int  # the usual one
    keyed: bool = False  # just as the keys say
    # A shift's phase runs on (0), restarts at each body (1) or prefix (2), or runs downward (3).
    restarts: int = 0

    @cached_property
    def advance(self) -> int:
        """How far before `starts` the FFT windows are least distorted."""
        if not self.prefix or self.guards.kind == SILENT:
            return 0
        reach = self.prefix if self.keyed else self.prefix + 2
        profile = self.guards.at(self.starts[:256], np.arange(-reach, 3 * (not self.keyed)))
        pooled = np.sqrt(profile).mean(axis=0) ** 2 + EXACT / 100
        best = np.flatnonzero(pooled < 1.5 * pooled.min())
        return reach - int(best[len(best) // 2])

    @cached_property
    def sharp(self) -> bool:
        """Whether no filter or window has touched the guards."""
        ends = self.starts if self.keyed else self.starts[1:]
        lengths = self.guards.exact_lengths(np.clip(ends, 0, len(self.guards.samples)))
        return len(ends) > 0 and bool(np.mean(lengths >= max(self.prefix, 1)) > 0.7)

    def spectra(self) -> tuple[Complexes, Complexes]:
        """Return each symbol's subcarriers (symbols, N), ascending, and its phase (symbols, 1).

        A shift is undone as one continuous tone, which leaves that phase if it restarts.
        """
        size, kind = self.guards.size, self.guards.kind
        samples, bins = self.guards.samples, np.arange(size) - size // 2
        if kind == SHIFTED:
            samples = samples * phasor(-np.pi / size * np.arange(len(samples)))
        padded = np.pad(samples, 2 * size)
        places = np.clip(self.starts - self.advance, -size, len(samples))[:, None] + 2 * size
        windows = padded[places + np.arange(size)]
        if kind == SILENT and not self.sharp:  # Overlap and add what a filter spread.
            tail = np.arange(self.prefix // 2)
            before = padded[places - 1 - tail]
            before[0] *= power(before[0]).mean() < self.guards.level / 10 if len(tail) else 1
            windows[:, tail] += padded[places + size + tail]
            windows[:, size - 1 - tail] += before
        grid = scipy.fft.fft(windows)[:, bins] * phasor(2 * np.pi * self.advance / size * bins)
        prefixed = np.r_[self.starts[0] - self.prefix, self.starts[:-1] + size]
        origins = [0 * self.starts, self.starts, prefixed, 2 * self.starts]
        return grid, phasor(-np.pi / size * origins[self.restarts])[:, None]

    def spacing(self, prefix: int) -> tuple[Integers, Integers]:
        """Return each symbol's prefix and gap. More than `prefix` is a gap, unless it is a copy."""
        guards, starts = self.guards, self.starts
        spare = np.r_[0, np.diff(starts) - guards.size - prefix]
        longer, margin = np.zeros_like(spare), 0 if self.sharp else prefix // 2
        if self.sharp and guards.kind != SILENT:
            spare[0] = max(guards.exact_lengths(starts[:1])[0] - prefix, 0)
            spare[0] *= spare[0] in spare[1:]
        for extra in np.unique(spare[(spare > 0) & (spare + prefix <= guards.size)]):
            rows, offsets = np.flatnonzero(spare == extra), np.arange(-extra, 0) - prefix
            sent = power(guards.samples.take(starts[rows, None] + offsets, mode="clip"))
            # A filter blurs a short gap, and the start of a prefix as much: compare the two.
            usual = guards.at(starts[spare == 0], np.arange(extra) - prefix + margin // 2)
            blur = usual.mean() if usual.size else 0.05
            copied = guards.at(starts[rows], offsets + margin // 2).mean(axis=1)
            is_prefix = (copied < min(3 * blur + 0.02, 0.4)) & (
                sent.mean(axis=1) > guards.level / 50
            )
            longer[rows] = extra * (is_prefix if self.sharp else is_prefix.mean() > 0.6)
        spare[0] = longer[0]
        return prefix + longer, spare - longer


def timings(samples: Complexes, size: int, settings: ReferenceSettings) -> Iterator[Timing]:
    """Yield the timings worth trying, the likeliest first."""
    first, count = settings.reference.first_symbol_sample, settings.reference.symbols
    kinds = [Guards(samples, size, kind) for kind in (CYCLIC, SHIFTED, SILENT)]
    given = settings.cyclic_prefix
    keyed = None if given is None or first is None else _keyed(kinds, first, count, given)
    if keyed and not _is_belied(keyed, settings):
        yield from _with_restarts(keyed)
        if keyed.sharp:
            return
    start = min(first or 0, len(samples) - 1)
    dips = {guards: guards.dips(start) for guards in kinds}
    likely = [guards for guards in kinds if dips[guards] >= max(dips.values()) / 2]
    for guards in sorted(likely, key=lambda guards: -dips[guards]):
        for found in _found(guards, settings):
            yield from _with_restarts(found)
            if found.sharp and len(found.starts) > 3:
                return


def _is_belied(keyed: Timing, settings: ReferenceSettings) -> bool:
    """Return whether exact guards, one for each symbol, are spaced otherwise than the keys say."""
    guards = keyed.guards
    if not keyed.prefix or guards.kind == SILENT:
        return False
    ends = _of_frame(
        guards, guards.ends(min(keyed.prefix, guards.size // 4)), keyed.prefix, settings
    )
    if len(ends) != len(keyed.starts):
        return False
    lengths, offsets = guards.exact_lengths(ends), ends - keyed.starts
    if np.ptp(offsets) > guards.size:  # Silence that the keys take for a symbol is a gap.
        return True
    return bool(lengths.min() > 2 and np.ptp(offsets) > 1 + np.sum(np.diff(offsets) < 0))


def _with_restarts(timing: Timing) -> list[Timing]:
    """Return `timing` with each way of a shift's phase, first that which lines symbols up best."""
    if timing.guards.kind != SHIFTED:
        return [timing]

    def coherence(way: Timing) -> float:
        grid, phases = replace(way, starts=way.starts[:32]).spectra()
        angles, levels = np.angle(grid / phases), power(grid)
        sums = [(levels * phasor(order * angles)).sum(axis=0) for order in (2, 4, 8)]
        return round(float(np.log(power(np.array(sums)).sum() + 1e-30)), 3)

    ways = {coherence(way): way for way in (replace(timing, restarts=n) for n in (3, 2, 1, 0))}
    return [ways[score] for score in sorted(ways, reverse=True)]


def _keyed(
    kinds: list[Guards], first: int, count: int | None, given: int | list[int]
) -> Timing | None:
    """Return the keys' timing, if every symbol has a guard there."""
    size, length = kinds[0].size, len(kinds[0].samples)
    if first >= length:
        return None
    starts = first + np.cumsum(np.resize(given, count or length // size) + size) - size
    prefix = int(np.min(given))
    if count is None and not prefix:
        starts = starts[starts + size <= length]
    if not len(starts) or (count is None and prefix) or starts[-1] + size > length + prefix // 2:
        return None
    for guards in kinds:
        timing = Timing(guards, starts, prefix, keyed=True)
        if not prefix:
            return timing
        width = max(prefix // 4, 1)
        around = guards.at(starts, np.arange(-prefix, 0)).T
        least = np.array([running_mean(row, width)[width - 1 :].min() for row in around.T[:2048]])
        loud = power(guards.samples.take(starts[:2048, None] + np.arange(8), mode="clip")).any(1)
        if loud.any() and np.median(least[loud]) < 0.03 and least[loud].max() < 0.15:
            pooled = np.median(around, axis=1)
            if pooled.min() < 0.03 and not (guards.kind == SILENT and pooled.mean() > 0.3):
                return timing
    return None


def _found(guards: Guards, settings: ReferenceSettings) -> Iterator[Timing]:
    size, place, given = guards.size, settings.reference, settings.cyclic_prefix
    ends = guards.ends(size // 8)
    spaces = np.diff(ends[ends >= (place.first_symbol_sample or 0)]) - size
    spaces = spaces[(spaces > 0) & (spaces <= size)]
    if not len(ends) or not (len(spaces) or given):
        return
    prefix = int(np.sort(spaces)[(len(spaces) - 1) // 2] if len(spaces) else np.min(given or 1))
    if place.first_symbol_sample is None and len(spaces) < 4 and given:
        prefix = int(np.min(given))
    ends = guards.ends(min(prefix, size // 4))
    if guards.kind == SILENT:
        ends = _bursts(guards, ends, prefix)
    ends = _of_frame(
        guards, ends[ends + size <= len(guards.samples) + prefix // 2], prefix, settings
    )
    if not len(ends):
        return
    lengths = guards.exact_lengths(ends)
    if len(ends) < 3 or (np.median(lengths) > 2 and np.mean(np.diff(ends) == size + prefix) > 0.6):
        yield _centred(guards, ends, prefix)
    # A filter moves each dip a little: take the symbols as equally spaced between clear steps.
    jitter = 4 * float(np.median(abs(np.diff(ends) - size - prefix))) if len(ends) > 1 else 0
    common = [int(np.min(given))] if given else [size * part // 128 for part in (32, 16, 9, 8, 4)]
    nearby = [one for one in common if abs(one - prefix) <= 2 + prefix // 8]
    nearby.sort(key=lambda one: abs(one - prefix))
    seen = set()
    for usual in dict.fromkeys([*nearby[:1], prefix]):
        line = np.arange(len(ends)) * (size + usual)
        for starts in (_levelled(ends - line, step) + line for step in (usual / 2, jitter)):
            if starts.tobytes() not in seen:
                seen.add(starts.tobytes())
                yield _centred(guards, starts, usual)


def _bursts(guards: Guards, ends: Integers, prefix: int) -> Integers:
    """Add a symbol that has a zero guard after it and none before, as the first may."""
    size = guards.size
    if not len(ends):
        return ends
    quiet = running_mean(guards.mismatch, max(prefix // 2, 1)) < 0.05
    before = ends - size - prefix
    fits = (before >= -prefix // 2) & (np.diff(ends, prepend=-size) > 1.5 * size + prefix)
    fits[0] = before[0] >= -prefix // 2
    fits &= ~quiet.take(before + size - prefix // 4, mode="clip")
    # Unless the frame ends in a guard, they come before their bodies.
    trails = quiet.take(
        ends[-1:] - 1 + (ends[-1] + size <= len(quiet)) * (size + prefix), mode="clip"
    )
    return np.sort(np.r_[ends, before[fits & trails]])


def _of_frame(guards: Guards, ends: Integers, prefix: int, settings: ReferenceSettings) -> Integers:
    """Leave out the dips that belong to a preamble, or to whatever follows the frame."""
    first, count = settings.reference.first_symbol_sample, settings.reference.symbols
    steady = abs(np.diff(ends) - guards.size - prefix) <= max(prefix // 2, 2)
    for row in np.flatnonzero(~steady)[:64].tolist():  # Or parted by silence.
        between = guards.samples[max(ends[row] + guards.size, 0) : max(ends[row + 1], 0)]
        hushed = np.sum(running_mean(power(between), 3)[2:] < guards.level / 20)
        steady[row] = hushed > 0.4 * (len(between) - prefix) > 0
    if first is not None:
        ends = ends[ends >= first - (guards.size + prefix) // 2 + prefix]
    elif len(ends) > 1:
        # A preamble's repeats make dips that are too long, or out of step.
        short = guards.at(ends, -prefix - np.arange(prefix // 2, prefix + 2)).mean(axis=1) > 0.05
        usable = np.r_[steady, True] & (short | (guards.kind == SILENT))
        usable[np.flatnonzero(~short[: len(ends) // 2] & (guards.kind != SILENT))] = False
        ends = ends[np.argmax(usable) :]
    steady = np.r_[steady, False][len(steady) + 1 - len(ends) :]
    if count is None and len(ends):  # The frame ends where anything else parts two symbols.
        count = int(np.argmin(steady)) + 1
    return ends[:count]


def _levelled(offsets: Integers, step: float) -> Integers:
    """Return `offsets` made constant between the places where they rise by over `step`."""
    from scipy.ndimage import median_filter

    steady = median_filter(offsets, 3, mode="nearest")
    parts = np.split(offsets, np.flatnonzero(np.diff(steady) > max(step, 1)) + 1)
    return np.concatenate([np.full(len(part), int(np.median(part))) for part in parts])


def _centred(guards: Guards, ends: Integers, prefix: int) -> Timing:
    """Return the timing that has the dips before `ends` in the middle of its guards."""
    rough = Timing(guards, ends, prefix)
    if not prefix or rough.sharp or (len(ends) == 1 and guards.exact_lengths(ends)[0] >= prefix):
        return rough
    offsets = np.arange(-prefix - prefix // 2, prefix)
    dips = np.log(guards.at(ends[:256], offsets) + EXACT).mean(axis=0)
    middle = np.average(offsets, weights=np.maximum(dips.min() / 2 - dips, 0) + 1e-9)
    return Timing(guards, ends + round(middle + (prefix + 1) / 2), prefix)
