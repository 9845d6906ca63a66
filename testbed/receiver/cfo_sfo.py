"""CFO and SFO, from how the pilots turn in the course of a frame."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, Reals, power
from testbed.batches import FrameBatch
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


@dataclass(frozen=True, eq=False)
class Tracked(FrameBatch):
    """Refined offsets of F frames, and their data symbols as they were seen on the way there."""

    alignment: Alignment
    sfo: Reals  # (F,) what the pilots alone say of it, as a fraction of the sample rate
    sfo_error: Reals  # (F,) one standard deviation; infinite where they say nothing
    spectra: Complexes  # (F, S, Nc) before the refinement, each with an arbitrary common phase
    timing_offset: Reals  # (F, S) how late the signal was in their windows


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
    """Refine both offsets of a batch, given first channels `response` of shape (F, Nc).

    The fit starts on the symbols nearest the anchor and reaches further at each step, so that
    the timing still to be explained is always a fraction of a sample.
    """
    size, rows = alignment.layout.fft_size, _rows(alignment.layout, alignment.anchor)
    expected = rows.pilots * picked(response[:, None], rows.bins)
    received, done = np.empty_like(expected), 0
    seen: list[tuple[Complexes, Integers]] = []
    lines, common = np.zeros((len(response), 3)), np.zeros((len(response), 0), complex)
    lines[:, 1] = -alignment.sfo
    for cut, count in rows.steps:
        if cut > done:
            times, bins = rows.times[done:cut], rows.bins[done:cut]
            starts, _ = (replace(alignment, sfo=-lines[:, 1]) if done else alignment).place(times)
            spectra = scipy.fft.fft(cut_roughly(alignment, starts), overwrite_x=True)
            seen.append((spectra, starts))
            # As if the windows had not been moved, so that all rows lie on one line.
            moved = (starts - times - alignment.origin[:, None]).astype(np.float64)
            pilots = delayed(picked(spectra, bins), bins, moved, size)
            received[:, done:cut], done = pilots * (rows.pilots[done:cut] != 0), cut
        if count:
            common = fit_sfo(received, expected, rows.bins[:count], size, rows.ages, lines)
    _, slope, information = lines.T
    sfo = -slope / (1 + slope)
    if len(seen) > 1:
        spectra, starts = (np.concatenate(parts, axis=1) for parts in zip(*seen, strict=True))
    places, timing_offset = replace(alignment, sfo=sfo).place(rows.times)
    timing_offset += places - starts
    common = common.take(rows.pilots_in_time[: len(rows.spacings) + 1], axis=1)
    turns = common[:, :-1].conj() * common[:, 1:]
    step_rad, coherence = _mean_turn(turns, rows.spacings)
    for frame in np.flatnonzero(coherence < _COHERENT):
        model = delayed(expected[frame], rows.bins, timing_offset[frame], size)
        step_rad[frame] = 2 * np.pi / size * _offset_by_ici(spectra[frame], model, rows.bins)
    # The slope of the common phase, unwrapped about that rough one.
    left_rad = np.angle(turns) - step_rad[:, None] * rows.spacings
    step_rad += ((left_rad - 2 * np.pi * np.rint(left_rad / (2 * np.pi))) * rows.slope_weights).sum(
        1
    )
    cfo_cycles = step_rad / (2 * np.pi) * (1 + sfo)
    refined = replace(alignment, cfo_cycles=alignment.cfo_cycles + cfo_cycles, sfo=sfo)
    if (rows.times[1:] < rows.times[:-1]).any():
        spectra, timing_offset = (one.take(rows.in_time, 1) for one in (spectra, timing_offset))
    return Tracked(refined, *_measure(slope, information), spectra, timing_offset)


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


def _measure(slope: Reals, information: Reals) -> tuple[Reals, Reals]:
    """Return the SFO without the pull towards zero that steadies the fit, and its error."""
    silent, information = information < 1, np.maximum(information, 1)
    slope = ~silent * slope * (1 + USUAL_SFO**-2 / information)
    sfo = np.where(silent, 0.0, -slope / (1 + slope))
    return sfo, np.where(silent, np.inf, 1 / np.sqrt(information))


def cfo_without_pilots(
    alignment: Alignment, blocks: Complexes, model: Complexes, times: Integers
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
        firsts = alignment.place(layout.body_starts)[0] + alignment.advance - length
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


def _mean_turn(turns: Complexes, spacings: Reals) -> tuple[Reals, Reals]:
    """Return the mean of `turns` (F, R) in radians a sample, and how well they agree, up to 1."""
    if not len(spacings):
        return np.zeros(len(turns)), np.ones(len(turns))
    turns = turns.compress(spacings < 1.1 * spacings.min(), axis=1)
    total = turns.sum(axis=1)
    return np.angle(total) / spacings.min(), np.abs(total) / (np.abs(turns).sum(axis=1) + 1e-300)
