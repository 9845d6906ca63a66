"""An endless phase track, any part of which can be computed from a short description.

Recordings hold such descriptions, so the arithmetic here is a stored format: it draws on
`testbed.dsp.prng` and on no oscillator class, and a change to it needs a new version of the
injection notes. The track is the sum of three parts, each made in aligned blocks.

- A Wiener process. Each block's total is drawn first, so no block needs those before it.
- Spurs, each a sine with a drawn starting phase.
- Stationary noise. L(f) is split into bands 16 times apart. Each is white noise through a
  filter at its own rate, raised to the rate of the next by a cubic B-spline.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.dsp.prng import stream_bytes
from testbed.link.oscillators import FreeRunning, Oscillator, Spur, Sum, Tabulated

_BLOCK = 16384
_RATIO = 16
_LOWEST_HZ = 0.01  # Below this, stationary noise is taken to be flat.
_TABLE_ERROR_DB = 0.02

_Pairs = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class PhaseTrack:
    """`spurs` holds pairs of Hz and dBc, `table` pairs of Hz and dBc/Hz by rising offset."""

    stream: str
    rate_hz: float
    linewidth_hz: float = 0.0
    spurs: _Pairs = ()
    table: _Pairs = ()

    def phase_rad(self, start: int, count: int) -> Reals:
        """Return the phase of `count` samples from `start`, shape (count,)."""
        result = np.empty(count)
        for index in range(start // _BLOCK, -(-(start + count) // _BLOCK)):
            first = index * _BLOCK - start
            low, high = max(first, 0), min(first + _BLOCK, count)
            result[low:high] = _block(self, index)[low - first : high - first]
        return result


def track_of(oscillator: Oscillator, rate_hz: float, stream: str) -> PhaseTrack:
    """Describe one draw of `oscillator`, at offsets up to half of `rate_hz`."""
    parts = Sum((oscillator,)).parts
    linewidth_hz = sum(part.linewidth_hz for part in parts if isinstance(part, FreeRunning))
    spurs = tuple(
        (float(part.offset_hz), float(part.level_dbc))
        for part in parts
        if isinstance(part, Spur) and part.offset_hz < rate_hz / 2
    )
    rest = Sum(tuple(part for part in parts if not isinstance(part, FreeRunning | Spur)))
    table = _tabulate(rest, rate_hz / 2) if rest.parts else ()
    return PhaseTrack(stream, float(rate_hz), float(linewidth_hz), spurs, table)


def _tabulate(oscillator: Sum, highest_hz: float) -> _Pairs:
    """Keep just enough points for straight lines on logarithmic axes to follow L(f)."""
    corners = [
        f for part in oscillator.parts if isinstance(part, Tabulated) for f in part.offsets_hz
    ]
    grid = [float(f"{f:.5g}") for f in np.geomspace(_LOWEST_HZ, highest_hz, 1000)]
    offsets = np.union1d(grid, [f for f in corners if grid[0] < f < grid[-1]])
    logs, levels = np.log(offsets), np.clip(oscillator.spectrum_dbc_hz(offsets), -400, 400)
    kept, spans = {0, len(offsets) - 1}, [(0, len(offsets) - 1)]
    while spans:
        low, high = spans.pop()
        line = np.interp(logs[low:high], logs[[low, high]], levels[[low, high]])
        errors = np.abs(levels[low:high] - line)
        if errors.max() > _TABLE_ERROR_DB:
            worst = low + int(errors.argmax())
            kept.add(worst)
            spans += [(low, worst), (worst, high)]
    return tuple((float(offsets[i]), round(float(levels[i]), 3)) for i in sorted(kept))


@lru_cache(maxsize=4)
def _block(track: PhaseTrack, index: int) -> Reals:
    phase = np.zeros(_BLOCK)
    if track.linewidth_hz:
        phase += math.sqrt(2 * math.pi * track.linewidth_hz / track.rate_hz) * _walk(track, index)
    for number, (offset_hz, level_dbc) in enumerate(track.spurs):
        first = _uniforms(f"{track.stream}/spur/{number}", 1)[0]
        turns = first + (index * _BLOCK + np.arange(_BLOCK)) * (offset_hz / track.rate_hz)
        phase += 2 * 10 ** (level_dbc / 20) * np.sin(2 * np.pi * (turns % 1))
    if track.table:
        phase += _band(track, 0, index)
    return phase


def _walk(track: PhaseTrack, index: int) -> Reals:
    """Return one block of a walk with independent steps of unit variance."""
    page, row = divmod(index, _BLOCK)
    totals = _normals(f"{track.stream}/totals/{page}")
    before = sum(_page_total(track.stream, earlier) for earlier in range(page)) + totals[:row].sum()
    steps = _normals(f"{track.stream}/steps/{index}")
    steps = steps - steps.mean() + totals[row] / math.sqrt(_BLOCK)
    return before * math.sqrt(_BLOCK) + np.cumsum(steps)


@lru_cache(maxsize=4096)
def _page_total(stream: str, page: int) -> float:
    return float(_normals(f"{stream}/totals/{page}").sum())


@lru_cache(maxsize=32)
def _band(track: PhaseTrack, level: int, index: int) -> Reals:
    """Return one block of this band and all below it, at a rate `_RATIO ** level` times lower."""
    white = np.concatenate([_normals(f"{track.stream}/band/{level}/{index + i}") for i in (0, 1)])
    phase = np.fft.irfft(np.fft.rfft(white) * _filter(track.table, track.rate_hz, level))[_BLOCK:]
    if not _is_lowest(track.rate_hz, level):
        count = _BLOCK // _RATIO
        coarse_index, first = divmod(index * count, _BLOCK)
        coarse = _band(track, level + 1, coarse_index)[first : first + count + 3]
        if len(coarse) < count + 3:
            coarse = np.concatenate([coarse, _band(track, level + 1, coarse_index + 1)[:3]])
        t = np.arange(_RATIO) / _RATIO
        spline = ((1 - t) ** 3, 4 - 6 * t**2 + 3 * t**3, 1 + 3 * (t + t**2 - t**3), t**3)
        for shift, weights in enumerate(spline):
            phase += np.outer(coarse[shift : shift + count], weights / 6).ravel()
    return phase


@lru_cache(maxsize=16)
def _filter(table: _Pairs, full_rate_hz: float, level: int) -> Complexes:
    """Return the response, over two blocks, of a band's filter of one block's length."""
    rate_hz = full_rate_hz / _RATIO**level
    cycles = np.fft.rfftfreq(_BLOCK)
    power = _mean_density(table, rate_hz) * rate_hz
    if level:
        power *= (1 - _crossover(cycles * _RATIO)) / np.sinc(cycles) ** 8
    if not _is_lowest(full_rate_hz, level):
        power *= _crossover(cycles * _RATIO**2)
    taps = np.fft.fftshift(np.fft.irfft(np.sqrt(power)))
    return np.fft.rfft(taps, 2 * _BLOCK)


def _mean_density(table: _Pairs, rate_hz: float) -> Reals:
    """Average L(f) over each bin and smooth it, so that a narrow peak keeps its power."""
    offsets_hz, levels = np.array(table).T
    logs = np.log(offsets_hz)
    edges = np.clip(np.arange(_BLOCK // 2 + 2) - 0.5, 0, _BLOCK // 2) * (rate_hz / _BLOCK)
    between = np.exp(np.interp(np.arange(32 * len(logs)) / 32, np.arange(len(logs)), logs))
    grid = np.union1d(edges, between[between < edges[-1]])
    middles = (grid[1:] + grid[:-1]) / 2
    areas = 10 ** (np.interp(np.log(middles), logs, levels) / 10) * np.diff(grid)
    means = np.add.reduceat(areas, np.searchsorted(grid, edges[:-1])) / np.diff(edges)
    return np.convolve(np.pad(means, 2, "reflect"), np.array([1, 4, 6, 4, 1]) / 16, "valid")


def _crossover(ratio: Reals) -> Reals:
    """Rise smoothly from 0 to 1 as `ratio` goes from 1/2 to 2."""
    octaves = np.log2(np.clip(ratio, 0.5, 2))
    return np.sin(np.pi / 2 * np.sin(np.pi / 4 * (octaves + 1)) ** 2) ** 2


def _is_lowest(rate_hz: float, level: int) -> bool:
    return rate_hz / _RATIO**level / _BLOCK <= _LOWEST_HZ


@lru_cache(maxsize=8)
def _normals(label: str) -> Reals:
    """Return one block of standard normal values, by Box and Muller's method."""
    first, second = _uniforms(label, _BLOCK).reshape(2, -1)
    radius, angle = np.sqrt(-2 * np.log(first)), (2 * np.pi * second).astype(np.float32)
    return np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])


def _uniforms(label: str, count: int) -> Reals:
    return (np.frombuffer(stream_bytes(label, 4 * count), "<u4") + 0.5) / 2**32
