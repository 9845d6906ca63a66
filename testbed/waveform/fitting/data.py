"""From fitted elements to a format's `bits` and `gains` and a payload, and how to say so."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from testbed.arrays import Bits, Complexes, Flags, Integers, decibels, power
from testbed.coding.mapping import BY_BITS, constellation
from testbed.errors import InputError
from testbed.waveform.fitting.elements import CLEAN
from testbed.waveform.fitting.lattice import aligned, nearest, symmetry


@dataclass(frozen=True)
class SentData:
    """The data of a grid, whose values are `scale` times `gains` times `symbols`."""

    scale: complex
    bits: Bits
    gains: Complexes | None
    symbols: Complexes
    findings: tuple[str, ...]


def sent_data(
    values: Complexes, bits: Bits, gains: Complexes, bins: Integers, modulation: str | None
) -> SentData:
    """Scale a grid so that its commonest data have unit power. Columns lie on `bins`."""
    is_data, counts = bits > 0, np.bincount(bits[bits > 0])
    if not is_data.any():
        raise InputError("every element is known or empty, so nothing is left to score.")
    main = int(counts.argmax())
    if modulation and not np.any(bits == constellation(modulation).bits_per_symbol):
        raise InputError(
            f"the data subcarriers hold {BY_BITS[main].name}, not {modulation}. Set modulation = "
            f'"{BY_BITS[main].name}", or leave it out.'
        )
    columns = np.flatnonzero((bits == main).any(axis=0))
    centre = columns[np.argmin(abs(bins[columns]))]
    usual = gains[bits[:, centre] == main, centre]
    kinds, times = np.unique(usual, return_counts=True)
    middle = complex(kinds[times.argmax()])
    if np.mean(power(gains[bits == main] / middle - 1) < CLEAN) < 0.5:
        middle *= np.sqrt(np.mean(power(gains[bits == main] / middle)))
    scale = complex(aligned(middle, main))
    if abs(np.angle(scale)) > 0.01:  # Its phase is arbitrary: take that which turns fewest points.
        turns = np.exp(2j * np.pi * np.arange(symmetry(main)) / symmetry(main)) * scale
        some, kinds = (
            gains[is_data][:: counts.sum() // 4096 + 1],
            bits[is_data][:: counts.sum() // 4096 + 1],
        )
        scale = max(turns, key=lambda t: np.sum(abs(np.angle(aligned(some / t, kinds))) < 0.3))
    gains = np.where(is_data, aligned(gains / scale, bits, gains / middle * np.exp(0.1j)), 1)
    upright = aligned(gains, bits)
    gains = np.where(power(upright - 1) < CLEAN, 1, gains).astype(np.complex64)
    symbols = (values / (scale * gains) * is_data).astype(np.complex64)
    points = nearest(symbols, bits)
    distortion = float(np.mean(power(symbols - points)[is_data]))

    findings = [] if modulation else [f"The data are {BY_BITS[main].name}."]
    findings += [
        f"The data are {BY_BITS[order].name} {_where(bits == order, is_data, bins)}."
        for order in np.flatnonzero(counts).tolist()
        if order != main or (modulation and BY_BITS[main].name != modulation)
    ]
    if (changed := gains != 1).any():
        levels, angle = 10 * np.log10(power(gains[changed])), np.degrees(abs(np.angle(gains)).max())
        span = " to ".join(dict.fromkeys(f"{end:+.1f}" for end in (levels.min(), levels.max())))
        how = [f"scaled by {span} dB"] * bool(abs(levels).max() > 0.05 or angle < 1)
        how += [f"turned by up to {angle:.0f} degrees"] * bool(angle >= 1)
        findings.append(f"The points are {' and '.join(how)} {_where(changed, is_data, bins)}.")
    if distortion > CLEAN:
        findings.append(
            f"The data lie {decibels(distortion):.1f} dB off their points, as after clipping; "
            "EVM is measured against the values as sent."
        )
    return SentData(
        scale,
        bits,
        gains if changed.any() else None,
        symbols if distortion > CLEAN else points,
        tuple(findings),
    )


def _where(chosen: Flags, is_data: Flags, bins: Integers) -> str:
    rows, columns = chosen.any(axis=1), chosen.any(axis=0)
    if chosen.sum() > 0.9 * is_data.sum() and rows.sum() == is_data.any(axis=1).sum():
        return "across the band"
    if chosen.sum() > 0.9 * is_data[rows].sum():
        return f"in {listed('symbol', np.flatnonzero(rows))}"
    if chosen.sum() > 0.7 * is_data[:, columns].sum():
        return f"on {listed('subcarrier', np.sort(bins[columns]))}"
    return f"on {chosen.sum()} elements of {listed('symbol', np.flatnonzero(rows))}"


def listed(noun: str, numbers: Iterable[int]) -> str:
    """Name a few symbols or subcarriers.

    >>> listed("symbol", [3]), listed("symbol", range(9))
    ('symbol 3', '9 symbols (0, 1, 2, ... 8)')
    """
    words = [str(number) for number in numbers]
    if len(words) > 6:
        return f"{len(words)} {noun}s ({', '.join(words[:3])}, ... {words[-1]})"
    return f"{noun}{'s' * (len(words) > 1)} {', '.join(words)}"
