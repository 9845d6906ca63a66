"""CFO and SFO, from how the pilots turn in the course of a frame."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.dsp.jit import kernel
from testbed.dsp.phasors import delayed, picked
from testbed.receiver.cfo_correction import Alignment
from testbed.receiver.sfo_correction import cut_roughly
from testbed.receiver.sfo_fit import USUAL_SFO, fit_sfo
from testbed.waveform.format import FrameFormat

# In so many samples 100 ppm moves the timing by half a sample, which one step can still follow.
_FIRST_REACH = 5000
# Windows this near the anchor stay inside their CP whatever the SFO.
_SAFE_REACH = 40000
# Below this, the common phase's steps are too scattered to tell a CFO from its aliases.
_COHERENT = 0.5


@dataclass(frozen=True)
class SfoEstimate:
    """What the pilots alone say of the SFO, as fractions of the sample rate."""

    offset: float
    error: float  # one standard deviation; infinite where they say nothing


@dataclass(frozen=True, eq=False)
class Tracked:
    """Refined offsets, and the data symbols as they were seen on the way there."""

    alignment: Alignment
    sfo: SfoEstimate
    spectra: Complexes  # (S, Nc) before the refinement, each with an arbitrary common phase
    timing_offset: Reals  # (S,) how late the signal was in their windows


@dataclass(frozen=True, eq=False)
class _Rows:
    """The data symbols, nearest to the anchor first, and last those without pilots."""

    times: Integers
    ages: Reals  # from the anchor to each symbol's centre
    bins: Integers
    pilots: Complexes
    steps: list[tuple[int, int]]  # how many rows are cut, and how many fitted, at each step
    in_time: Integers  # the order that puts the rows in time
    pilots_in_time: Integers  # the same for those with pilots
    spacings: Reals  # samples from each of these to the next
    slope_weights: Reals  # of the phase steps in that order, for a least-squares line's slope


def track(alignment: Alignment, response: Complexes) -> Tracked:
    """Refine both offsets, given a first channel `response` of shape (fft_size,).

    The fit starts on the symbols nearest the anchor and reaches further at each step, so that
    the timing still to be explained is always a fraction of a sample.
    """
    size, rows = alignment.layout.fft_size, _rows(alignment.layout, alignment.anchor)
    expected = rows.pilots * picked(response[None], rows.bins)
    received, done = np.empty_like(expected), 0
    seen: list[tuple[Complexes, Integers]] = []
    line, common = np.array([0.0, -alignment.sfo, 0.0]), np.zeros(0, complex)
    for cut, count in rows.steps:
        if cut > done:
            times, bins = rows.times[done:cut], rows.bins[done:cut]
            so_far = replace(alignment, sfo=-float(line[1])) if done else alignment
            starts, _ = so_far.place(times)
            spectra = scipy.fft.fft(cut_roughly(alignment, starts), overwrite_x=True)
            seen.append((spectra, starts))
            # As if the windows had not been moved, so that all rows lie on one line.
            moved = (starts - times - alignment.origin).astype(np.float64)
            pilots = delayed(picked(spectra, bins), bins, moved, size)
            received[done:cut], done = pilots * (rows.pilots[done:cut] != 0), cut
        if count:
            common = fit_sfo(
                received[:count], expected[:count], rows.bins[:count], size, rows.ages, line
            )
    _, slope, information = line.tolist()
    sfo = -slope / (1 + slope)
    spectra, starts = seen[0] if len(seen) == 1 else map(np.concatenate, zip(*seen, strict=True))
    places, timing_offset = replace(alignment, sfo=sfo).place(rows.times)
    timing_offset += places - starts
    common = common[rows.pilots_in_time]
    step_rad, coherence = _mean_turn(common, rows.spacings)
    if coherence < _COHERENT:
        model = delayed(expected, rows.bins, timing_offset, size)
        step_rad = 2 * np.pi / size * _offset_by_ici(spectra, model, rows.bins)
    step_rad = _turn_rate(common, rows.spacings, rows.slope_weights, step_rad)
    cfo_cycles = step_rad / (2 * np.pi) * (1 + sfo)
    refined = replace(alignment, cfo_cycles=alignment.cfo_cycles + cfo_cycles, sfo=sfo)
    if (rows.times[1:] < rows.times[:-1]).any():
        spectra, timing_offset = spectra[rows.in_time], timing_offset[rows.in_time]
    return Tracked(refined, _measure(slope, information), spectra, timing_offset)


@lru_cache(maxsize=8)
def _rows(layout: FrameFormat, anchor: float) -> _Rows:
    times = layout.body_starts[layout.data_rows]
    ages = times + layout.fft_size / 2 - anchor
    blind, fitted = ~layout.pilot_mask.any(axis=1), len(layout.pilot_rows)
    order = np.lexsort((np.abs(ages), blind))
    distances, steps, reach = np.abs(ages[order[:fitted]]), list[tuple[int, int]](), _FIRST_REACH
    while not steps or steps[-1][1] < fitted:
        count = min(max(int(np.searchsorted(distances, reach)), 2), fitted)
        steps.append((max(count, int(np.searchsorted(distances, _SAFE_REACH))), count))
        reach *= 3
    seen = times[~blind].astype(float)
    if not fitted or np.ptp(seen) < 1.5 * layout.symbol_length:  # The search knows the CFO better.
        seen = seen[:1]
    centred = seen - seen.sum() / max(len(seen), 1)
    return _Rows(
        times=times[order],
        ages=ages[order],
        bins=layout.pilot_bins[order],
        pilots=layout.pilots[order],
        steps=[*steps, (len(ages), fitted)],
        in_time=np.argsort(order),
        pilots_in_time=np.argsort(order[:fitted]),
        spacings=np.diff(seen),
        slope_weights=-np.cumsum(centred)[:-1] / max(centred @ centred, 0.5),
    )


def _measure(slope: float, information: float) -> SfoEstimate:
    """Return the SFO without the pull towards zero that steadies the fit."""
    if information < 1:
        return SfoEstimate(0.0, np.inf)
    slope *= 1 + USUAL_SFO**-2 / information
    return SfoEstimate(-slope / (1 + slope), information**-0.5)


def cfo_without_pilots(
    alignment: Alignment, advance: int, blocks: Complexes, model: Complexes, times: Integers
) -> Alignment:
    """Refine the CFO by the known `blocks` (B, Nc) at `times` and by the cyclic prefixes (CPs).

    The blocks turn against their `model`, and each CP against its copy. Each slope is weighted by
    the scatter about it.
    """
    layout, size = alignment.layout, alignment.layout.fft_size
    levels, ages = power(model), times[:, None] + np.arange(size)
    ages = ages - np.average(ages, weights=levels)
    products = blocks * model.conj()
    products *= np.exp(-1j * np.angle(products.sum()))
    inertia = float(np.sum(levels * ages**2))
    noise = float(np.sum((np.abs(products) - levels) ** 2) / levels.sum()) + 1e-12
    pull, information = float(np.sum(products.imag * ages)) / noise, inertia / noise
    if (length := layout.cyclic_prefix) and not layout.zero_guard:
        firsts = alignment.place(layout.body_starts)[0] + advance - length
        whole = alignment.cut(firsts, length + size)
        prefix, copy = whole[:, :length], whole[:, size:]
        weights = 2 * layout.occupancy / np.maximum(power(copy - prefix).mean(axis=0), 4 * noise)
        turned = complex(((copy * prefix.conj()) @ weights).sum())
        pull, information = pull + turned.imag * size, information + abs(turned) * size**2
    return replace(alignment, cfo_cycles=alignment.cfo_cycles + pull / information / (2 * np.pi))


def _offset_by_ici(spectra: Complexes, expected: Complexes, bins: Integers) -> float:
    """Return the CFO in subcarriers, from what the pilots leak to each side (Jacobsen's rule)."""
    size = spectra.shape[1]
    below, own, above = (
        (picked(spectra, (bins + shift + size // 2) % size - size // 2) * expected.conj()).sum(1)
        for shift in (-1, 0, 1)
    )
    curvature = 2 * own - below - above
    return float(np.vdot(curvature, below - above).real / (power(curvature).sum() + 1e-30))


@kernel
def _mean_turn(common: Complexes, spacings: Reals) -> tuple[float, float]:
    """Return the phasors' mean step in radians a sample, and how well the steps agree, up to 1."""
    if not len(spacings):
        return 0.0, 1.0
    total, level, shortest = 0j, 1e-300, spacings.min()
    for row in range(len(spacings)):
        if spacings[row] < 1.1 * shortest:
            step = common[row + 1] * common[row].conjugate()
            total, level = total + step, level + abs(step)
    return np.arctan2(total.imag, total.real) / shortest, abs(total) / level


@kernel
def _turn_rate(common: Complexes, spacings: Reals, slope_weights: Reals, rough: float) -> float:
    """Return the slope of the phasors' phase, near `rough`, in radians a sample."""
    slope = rough
    for row in range(len(spacings)):
        left = common[row + 1] * common[row].conjugate() * np.exp(-1j * rough * spacings[row])
        slope += slope_weights[row] * np.arctan2(left.imag, left.real)
    return slope
