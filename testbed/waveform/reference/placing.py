"""A reference's frame in time, held against its keys: what was worked out, and what is wrong."""

from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Integers, phasor, power
from testbed.errors import InputError
from testbed.waveform.fitting.data import listed
from testbed.waveform.reference.content import Content
from testbed.waveform.reference.guards import SILENT
from testbed.waveform.reference.settings import ReferenceSettings


@dataclass(frozen=True)
class Placing:
    """The preamble's length, and what comes before each body."""

    first: int
    prefixes: Integers
    gaps: Integers
    findings: tuple[str, ...]


def without_delay(content: Content, settings: ReferenceSettings) -> Content:
    """Move the symbols by the response's whole delay, unless the keys place them near enough."""
    timing, delay = content.timing, content.delay if content.fits else 0.0
    late, first = round(delay), settings.reference.first_symbol_sample
    if timing.sharp and len(timing.starts) > 1:
        late = 0
    elif first is not None and settings.cyclic_prefix is not None:
        spaces = np.diff(timing.starts) - len(content.used)  # The first CP may be a longer one.
        lengths = np.r_[np.ravel(settings.cyclic_prefix)[0], spaces[spaces < 1.5 * timing.prefix]]
        offsets = first + lengths - timing.starts[0]
        keyed = int(offsets[np.argmin(abs(offsets - delay))])
        response = content.found.response * phasor(
            2 * np.pi * late / len(content.used) * content.bins
        )
        response = response[response != 0]
        is_slip = abs(delay - late) < 0.02 and power(response / response.mean() - 1).max() < 1e-3
        if abs(delay - keyed) < max(1.5, timing.prefix / 8) and not is_slip:
            late = keyed
    turn = phasor(2 * np.pi * late / len(content.used) * content.bins)
    found = replace(
        content.found, gains=content.found.gains * turn, response=content.found.response * turn
    )
    moved = replace(timing, starts=timing.starts + late, keyed=timing.keyed and not late)
    return replace(content, timing=moved, grid=content.grid * turn, found=found)


def place_frame(content: Content, settings: ReferenceSettings) -> Placing:
    """Return where the frame lies, or refuse the keys with the values that fit."""
    timing, place, given = content.timing, settings.reference, settings.cyclic_prefix
    guards, starts, size = timing.guards, timing.starts, timing.guards.size
    spaces, stated = np.diff(starts) - size, np.resize(0 if given is None else given, len(starts))
    wrong, findings = {}, []
    prefix = int(spaces.min()) if len(spaces) else timing.prefix
    if prefix < 0 or prefix > size:
        prefix = timing.prefix
    if guards.kind != SILENT and len(spaces):
        copied = int(np.median(guards.exact_lengths(starts.clip(0, len(guards.samples)))))
        before = guards.samples.take(starts[1:] - copied - 1, mode="clip")
        if copied and not before.any():  # Every symbol has a gap.
            prefix = min(copied, prefix)
    if given is not None and stated.min() < prefix and guards.kind != SILENT:
        prefix = int(stated.min())
    prefixes, gaps = timing.spacing(prefix)
    if given is not None and (spaces == stated[1:]).all():
        prefixes, gaps = stated, 0 * gaps
    elif isinstance(given, list) and (prefixes[1:] == stated[1:]).all():
        prefixes = stated
    if gaps.min() < 0:
        raise InputError(f"symbol {gaps.argmin()} overlaps the one before. Check fft_size.")

    start, stated_first = int(starts[0]), place.first_symbol_sample
    copied = int(guards.exact_lengths(starts[:1].clip(0, len(guards.samples)))[0])
    if stated_first is not None and start - stated_first in (*prefixes, stated[0], copied):
        prefixes[0] = max(prefixes[0], start - stated_first)
    first = start - int(prefixes[0])
    head = guards.samples[max(first, 0) : max(start, 0)]
    if guards.kind == SILENT and (first < 0 or power(head).mean() > guards.level / 4):
        first, gaps[0] = start, -prefixes[0]  # The guards follow their bodies.
    if first < 0:
        prefixes[0], first = max(start, 0), 0

    if settings.fft_size not in (None, size):
        wrong["fft_size"] = size
    if given is not None and not np.isin(stated, prefixes).any():
        wrong["cyclic_prefix"] = int(np.bincount(prefixes).argmax())
    if stated_first is None or stated_first == first:
        pass
    elif start - stated_first == stated[0] or (
        abs(first - stated_first) > 1 and abs(first - stated_first) < size / 2 and not timing.sharp
    ):
        findings.append(f"The first symbol begins at sample {first}, not {stated_first}.")
    else:
        wrong["first_symbol_sample"] = first
    if place.symbols not in (None, len(starts)):
        wrong["symbols"] = len(starts)
    if wrong:
        raise InputError(
            f"{place.file} does not fit its keys: its {len(guards.samples):,} samples show "
            f"{len(starts)} symbols of {size} + {prefixes.min()} from sample {first}, counted from "
            f"0. Set {' and '.join(f'{key} = {value}' for key, value in wrong.items())}."
        )

    if settings.fft_size is None:
        findings.append(f"The FFT size is {size}.")
    if stated_first is None:
        findings.append(f"The first symbol begins at sample {first}.")
    if place.symbols is None:
        findings.append(f"The frame has {len(starts)} symbol{'s' * (len(starts) > 1)}.")
    usual = int(np.bincount(prefixes).argmax())
    if guards.kind == SILENT:
        side = "follow" if gaps[0] < 0 else "precede"
        findings.append(f"{usual} zeros {side} each symbol, in place of a cyclic prefix.")
    elif given is None:
        findings.append(f"The cyclic prefix is {usual} samples.")
    for length in np.unique(prefixes[prefixes != (usual if given is None else stated)])[:4]:
        rows = listed("symbol", np.flatnonzero(prefixes == length))
        findings.append(f"The cyclic prefix is {length} samples in {rows}.")
    if (gaps > 0).any():
        low, high = gaps[gaps > 0].min(), gaps.max()
        findings.append(
            f"A gap of {low}{f' to {high}' * bool(high > low)} samples comes before "
            f"{listed('symbol', np.flatnonzero(gaps > 0))}."
        )
    return Placing(first, prefixes, gaps, tuple(findings))
