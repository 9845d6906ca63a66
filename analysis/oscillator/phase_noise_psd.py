"""From noisy sidebands to L(f): a free-form curve with its floor, spurs, and a name if one fits."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from analysis.oscillator.linewidth import Bands, Shape, fit_shape
from analysis.oscillator.sidebands import Sidebands
from testbed.arrays import Flags, Reals
from testbed.link import Oscillator, Spur, Sum, Tabulated

_BANDS_A_DECADE = 8
_FALSE_ALARMS = 1e-4  # A band is widened until it stands out, so each gets several chances.
_MOST_SPURS = 16
_FINEST_AVERAGES = 12
_SMOOTH_AVERAGES = 140


@dataclass(frozen=True, eq=False)
class PhaseNoise:
    """A measured L(f), in rad^2/Hz. Where `measured` is false, `levels` is an upper bound."""

    offsets_hz: Reals
    levels: Reals
    errors: Reals  # Standard errors of `levels`.
    floors: Reals
    measured: Flags
    spurs: tuple[Spur, ...]
    shape: Shape
    rate_hz: float
    top_hz: float  # Where the last measured band ends.

    def table(self) -> Tabulated | None:
        """Return the measured points, continued along `shape` down and up to half the rate."""
        if not self.measured.any():
            return None
        offsets, levels = self.offsets_hz[self.measured], self.levels[self.measured]
        below = offsets[0] * np.geomspace(1e-3, 0.7, 13)
        above = np.geomspace(offsets[-1], max(self.rate_hz / 2, offsets[-1] * 1.01), 7)[1:]
        higher = self.shape.continued(offsets[-1], levels[-1], above)
        if not self.measured[-1]:
            bound = self.levels[-1] * np.maximum((self.offsets_hz[-1] / above) ** 2, 1)
            higher = np.minimum(higher, bound)
        lower = self.shape.continued(offsets[0], levels[0], below)
        return Tabulated(
            tuple(np.concatenate([below, offsets, above])),
            tuple(_db(np.concatenate([lower, levels, higher]))),
        )

    def oscillator(self, share: float = 1.0) -> Oscillator | None:
        """Return an oscillator that has `share` of this phase noise."""
        if not share:
            return None
        change_db = 10 * math.log10(share)
        parts: list[Oscillator] = [
            replace(s, level_dbc=s.level_dbc + change_db) for s in self.spurs
        ]
        if table := self.table():
            levels = tuple(level + change_db for level in table.levels_dbc_hz)
            parts.insert(0, replace(table, levels_dbc_hz=levels))
        return Sum(tuple(parts)) if len(parts) > 1 else next(iter(parts), None)

    def describe(self) -> dict[str, Any]:
        """Return JSON-able values. `docs/outputs.md` lists the keys."""
        span = [float(self.offsets_hz[self.measured][0]), self.top_hz] if self.top_hz else None
        variance = sum(2 * 10 ** (spur.level_dbc / 10) for spur in self.spurs)
        if span and (table := self.table()):
            grid = np.geomspace(span[0], span[1], 2001)
            variance += 2 * float(table.density(np.sqrt(grid[1:] * grid[:-1])) @ np.diff(grid))
        kind = self.shape.kind if span else "below the floor"
        return {
            "kind": kind,
            "linewidth_hz": self.shape.linewidth_hz if kind in ("free-running", "locked") else None,
            "linewidth_error_hz": self.shape.error_hz if span else None,
            "loop_bandwidth_hz": self.shape.corner_hz if kind == "locked" else None,
            "rms_phase_deg": math.degrees(math.sqrt(variance)) if variance else None,
            "rms_range_hz": span,
            "offsets_hz": self.offsets_hz.tolist(),
            "level_dbc_hz": _db(self.levels).tolist(),
            "error_db": _db(1 + self.errors / self.levels).tolist(),
            "floor_dbc_hz": _db(self.floors).tolist(),
            "measured": self.measured.tolist(),
            "spurs": [dict(vars(spur)) for spur in self.spurs],
        }


def phase_noise_spectrum(sidebands: Sidebands, rate_hz: float, fine: bool = False) -> PhaseNoise:
    """Average `sidebands` over bands, each as wide as it must be to stand out from the floor.

    Bands are also wide enough for a scatter of 0.4 dB where the data allow. With `fine` they are
    not: a simulation averages the scatter itself, and gains from the detail.
    """
    sidebands, spurs = _without_lines(sidebands)
    finest = _bands(sidebands, _edges(sidebands, _FINEST_AVERAGES))
    total = sidebands.averages * len(sidebands.phase)
    averages = min(max(total / 100, _FINEST_AVERAGES), _SMOOTH_AVERAGES)
    edges = _edges(sidebands, _FINEST_AVERAGES if fine else averages)
    if not fine and len(edges) > 8:
        del edges[1]  # Weighting by f^2 halves what the first band is worth.
    # Pilots and what interferes with them repeat, so part of their floor does not average out.
    kept, least = [0], 0.01 if sidebands.precisions is None else 0.25
    for edge in edges[1:]:
        band = _bands(sidebands, [kept[-1], edge])
        if _stand_out(band, least)[0] or edge == edges[-1]:
            kept.append(edge)
    bands = _bands(sidebands, kept)
    measured = _stand_out(bands, least)
    levels = np.where(measured, bands.levels, np.maximum(bands.levels, 0) + 2 * bands.errors)
    levels = np.maximum(levels, 1e-35)
    shape = fit_shape(finest)
    if sidebands.precisions is not None and measured.sum() < 3:
        shape = replace(shape, kind="other", error_hz=None)
    top_hz = (kept[measured.sum()] + 0.5) * sidebands.bin_hz if measured.any() else 0.0
    return PhaseNoise(
        bands.offsets_hz,
        levels,
        bands.errors,
        bands.floors,
        measured,
        spurs,
        shape,
        rate_hz,
        top_hz,
    )


def _stand_out(bands: Bands, least: float) -> Flags:
    """Test whether the phase has more power than the floor: a ratio of two chi-squares."""
    ratios = special.fdtri(2 * bands.values, 2 * bands.values, 1 - _FALSE_ALARMS)
    return bands.levels > np.maximum(ratios - 1, least) * bands.floors


def _db(values: Reals) -> Reals:
    return 10 * np.log10(np.maximum(values, 1e-35))


def _edges(sidebands: Sidebands, averages: float) -> list[int]:
    """Return the bins at which bands meet, so that each holds `averages` independent values."""
    count, least = len(sidebands.phase), math.ceil(averages / sidebands.averages)
    edges = [0]
    while edges[-1] < count:
        edges.append(max(edges[-1] + least, round(edges[-1] * 10 ** (1 / _BANDS_A_DECADE))))
    if len(edges) > 2 and 2 * (count - edges[-2]) < edges[-1] - edges[-2]:
        edges.pop()
    return [*edges[:-1], count]


def _bands(sidebands: Sidebands, edges: list[int]) -> Bands:
    """Average f^2 L(f) and place it at the rms offset: exact for both 1/f^2 and flat noise."""
    rows = []
    for low, high in pairwise(edges):
        squares = (np.arange(low + 1.0, high + 1) * sidebands.bin_hz) ** 2
        shares = (
            np.ones(high - low) if sidebands.precisions is None else sidebands.precisions[low:high]
        )
        offset_hz, weights = (
            math.sqrt(np.average(squares, weights=shares)),
            squares * shares / (squares @ shares),
        )
        phase = float(weights @ sidebands.phase[low:high])
        floor = max(float(weights @ sidebands.floor[low:high]), 1e-35)
        values = sidebands.averages / float(weights @ weights)
        error = math.hypot(phase, floor) / math.sqrt(values)
        rows.append((offset_hz, phase - floor, error, floor, values))
    return Bands(*np.array(rows).T)


def _without_lines(sidebands: Sidebands) -> tuple[Sidebands, tuple[Spur, ...]]:
    """Take narrow lines out of both spectra. Those that the amplitude lacks are spurs."""
    from scipy.ndimage import binary_dilation, label, median_filter

    count, averages = len(sidebands.phase), max(sidebands.averages, 1)
    if count < 64 or sidebands.precisions is not None:
        return sidebands, ()
    rare, median = special.gammainccinv(averages, [1e-3 / count, 0.5])
    squares = sidebands.offsets_hz**2

    def background(values: Reals) -> Reals:
        # Close in, the larger of two guesses: that the noise is flat, or that it falls as 1/f^2.
        near = values[:512]
        flat = median_filter(near, 41, mode="mirror")
        falling = median_filter(near * squares[: len(near)], 41, mode="mirror")
        result = np.maximum(flat, falling / squares[: len(near)])
        if len(blocks := values[: count // 64 * 64].reshape(-1, 64)) and count > 512:
            centres = 64 * np.arange(len(blocks)) + 31.5
            far = np.interp(np.arange(512, count), centres, np.median(blocks, axis=1))
            result = np.concatenate([result, far])
        return np.maximum(result, 1e-35) * averages / median

    phase, floor = sidebands.phase.copy(), sidebands.floor.copy()
    usual, usual_floor = background(phase), background(floor)
    ratios = np.maximum(phase / usual, floor / np.maximum(usual, usual_floor))
    ratios[:8] = 0
    peaks = ratios > 1.5 * max(rare / averages, 2)
    regions, _ = label(binary_dilation(peaks, iterations=4))
    spurs = []
    for region in np.unique(regions[peaks]):
        bins = np.flatnonzero(regions == region)
        excess, shared = phase[bins] - usual[bins], floor[bins] - usual_floor[bins]
        if excess.sum() > 2 * max(shared.sum(), 0):
            offset_hz = np.average(sidebands.offsets_hz[bins], weights=np.maximum(excess, 0) ** 2)
            level_dbc = 10 * math.log10((excess.sum() - shared.sum()) * sidebands.bin_hz)
            spurs.append((bins, Spur(float(offset_hz), min(level_dbc, 0))))
        else:
            phase[bins], floor[bins] = usual[bins], usual_floor[bins]
    # Spurs beyond the limit stay in the curve.
    spurs = sorted(spurs, key=lambda pair: -pair[1].level_dbc)[:_MOST_SPURS]
    for bins, _ in spurs:
        phase[bins], floor[bins] = usual[bins], usual_floor[bins]
    found = sorted((spur for _, spur in spurs), key=lambda spur: spur.offset_hz)
    return replace(sidebands, phase=phase, floor=floor), tuple(found)
