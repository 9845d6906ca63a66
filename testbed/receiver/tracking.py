"""Carrier and clock offsets, from how the pilots turn in the course of a frame."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals
from testbed.receiver.timing_line import USUAL_CLOCK, fit_line
from testbed.receiver.turns import delayed, picked
from testbed.receiver.windows import Alignment
from testbed.waveform.format import FrameFormat

# In so many samples 100 ppm moves the timing by half a sample, which one step can still follow.
_FIRST_REACH = 5000
# Windows this near the anchor stay inside their prefix whatever the clock offset.
_SAFE_REACH = 40000


@dataclass(frozen=True)
class ClockMeasure:
    """What the pilots alone say of the clock offset, as fractions of the sample rate."""

    offset: float
    error: float  # one standard deviation; infinite where they say nothing


@dataclass(frozen=True, eq=False)
class _Rows:
    """The data symbols, nearest to the anchor first."""

    times: Integers
    ages: Reals  # from the anchor to each symbol's centre
    bins: Integers
    pilots: Complexes
    steps: list[tuple[int, int]]  # how many rows are cut, and how many fitted, at each step
    in_time: Integers  # the order that puts the rows in time
    adjacent: Reals  # 1 where two rows in that order follow each other
    slope_weights: Reals  # of the phase steps in that order, for a least-squares line's slope


def track(alignment: Alignment, response: Complexes) -> tuple[Alignment, ClockMeasure]:
    """Refine both offsets, given a first channel `response` of shape (fft_size,).

    The fit starts on the symbols nearest the anchor and reaches further at each step, so that
    the timing still to be explained is always a fraction of a sample.
    """
    size, rows = alignment.layout.fft_size, _rows(alignment.layout, alignment.anchor)
    expected = rows.pilots * picked(response[None], rows.bins)
    received, done = np.empty_like(expected), 0
    line = np.array([0.0, -alignment.clock, 0.0])
    for cut, count in rows.steps:
        if cut > done:
            times, bins = rows.times[done:cut], rows.bins[done:cut]
            starts, _ = replace(alignment, clock=-line[1]).place(times)
            spectra = scipy.fft.fft(alignment.cut(starts, size), overwrite_x=True)
            # As if the windows had not been moved, so that all rows lie on one line.
            moved = starts - (times + float(alignment.origin))
            received[done:cut], done = delayed(picked(spectra, bins), bins, moved, size), cut
        common = fit_line(
            received[:count], expected[:count], rows.bins[:count], size, rows.ages, line
        )
    _, slope, information = line.tolist()
    clock = -slope / (1 + slope)
    cycles = _turn_rate(common[rows.in_time], rows, alignment.layout.symbol_length) * (1 + clock)
    return replace(alignment, cycles=alignment.cycles + cycles, clock=clock), _measure(
        slope, information
    )


@lru_cache(maxsize=8)
def _rows(layout: FrameFormat, anchor: float) -> _Rows:
    times = layout.body_starts[layout.data_rows]
    ages = times + layout.fft_size / 2 - anchor
    order = np.argsort(np.abs(ages), kind="stable")
    distances, steps, reach = np.abs(ages[order]), list[tuple[int, int]](), _FIRST_REACH
    while not steps or steps[-1][1] < len(ages):
        count = min(max(int(np.searchsorted(distances, reach)), 2), len(ages))
        steps.append((max(count, int(np.searchsorted(distances, _SAFE_REACH))), count))
        reach *= 3
    centred = ages - ages.mean()
    return _Rows(
        times=times[order],
        ages=ages[order],
        bins=layout.pilot_bins[order],
        pilots=layout.pilots[order],
        steps=[*steps, steps[-1]],
        in_time=np.argsort(order),
        adjacent=(np.diff(layout.data_rows) == 1).astype(np.float64),
        slope_weights=-np.cumsum(centred)[:-1] / max(centred @ centred, 1.0),
    )


def _measure(slope: float, information: float) -> ClockMeasure:
    """Return the clock offset without the pull towards zero that steadies the fit."""
    if information < 1:
        return ClockMeasure(0.0, np.inf)
    slope *= 1 + USUAL_CLOCK**-2 / information
    return ClockMeasure(-slope / (1 + slope), information**-0.5)


def _turn_rate(common: Complexes, rows: _Rows, symbol_length: int) -> float:
    """Return the slope of the phasors' phase, in cycles a sample."""
    if rows.adjacent.sum() < 2:
        return 0.0
    steps = common[1:] * common[:-1].conj()
    rough_rad = float(np.angle(steps @ rows.adjacent)) / symbol_length
    left = np.angle(steps * np.exp(-1j * rough_rad * np.diff(rows.ages[rows.in_time])))
    return (rough_rad + float(left @ rows.slope_weights)) / (2 * np.pi)
