"""Gauss-Newton passes over one run of symbols.

The first pass learns the noise and the oscillator roughly, and fits each symbol by itself. What
it leaves shows which measurements to trust, and gives a better channel. Later passes learn again,
add the empty carriers and the prefix, and join the symbols.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes, Integers, Reals
from testbed.dsp.phasors import rotation
from testbed.estimators.observation import ChannelEstimate
from testbed.estimators.smoother import posterior, reml, robust_weights, schur, subcarriers
from testbed.estimators.smoother.channel import carrier_sums, refine
from testbed.estimators.smoother.cyclic_prefix import prefix_evidence
from testbed.estimators.smoother.modes import ModeLayout, end_to_end
from testbed.estimators.smoother.pilots_training import Known
from testbed.estimators.smoother.prior import shapes
from testbed.estimators.smoother.reml import Belief, PilotEvidence
from testbed.estimators.smoother.unwrapping import unwrapped

_MOST_LATER_PASSES = 3
_FIRST_MODES = 15


@dataclass(frozen=True)
class SymbolRun:
    """Neighbouring symbols. Arrays have a row for each data symbol, then each training symbol."""

    layout: ModeLayout
    samples: Complexes
    kinds: list[Known]
    """The data symbols, then the training symbols if there are any."""
    slots: Integers
    prefix: Complexes
    """(S, P) of the data symbols."""
    empty_bins: Integers
    channel: ChannelEstimate | None

    @cached_property
    def data(self) -> slice:
        return slice(len(self.kinds[0].bins))


@dataclass(frozen=True)
class Smoothed:
    """A run's modes (S, m), and the refined channel (U,) with its evidence."""

    modes: Reals
    channel: Complexes | None
    channel_sums: Complexes | None


def smooth(run: SymbolRun) -> Smoothed:
    """Estimate the phase over a run."""
    room = subcarriers.room_for(run.samples)
    fine = _by_kind(run, subcarriers.fine_spectra(run.samples, None, room))
    leakage = subcarriers.mean_powers(fine[0], run.empty_bins)
    modes, belief = _first_pass(run, fine)
    channel = sums = None
    for number in range(_MOST_LATER_PASSES):
        fine = _by_kind(run, subcarriers.fine_spectra(run.samples, modes, room))
        errors, misfits, _ = _compared(run, fine)
        weights = [robust_weights.pilot_weights(misfits[0], run.kinds[0].bins, run.layout.fft_size)]
        weights += [robust_weights.training_weights(each, 2 * belief.noise) for each in misfits[1:]]
        if number == 0 and run.channel is not None:
            wander_rad2 = float(belief.weights @ shapes(run.layout).mode_variances.sum(axis=1))
            sums = carrier_sums(run.kinds, errors, weights, wander_rad2, run.layout.fft_size)
            sums *= 0.5 / belief.noise
            channel = refine(run.channel, sums)
            change = np.zeros(run.layout.fft_size, np.complex64)
            change[run.channel.bins] = channel - run.channel.response
            run = replace(run, kinds=[kind.with_channel_change(change) for kind in run.kinds])
        earlier, earlier_noise = modes, belief.noise
        modes, belief = _later_pass(run, fine, weights, leakage, modes, belief)
        # What linearising missed is about the square of the step.
        step = (modes - earlier).ravel()
        missed = (step.dot(step) / len(modes)) ** 2
        if missed < 0.2 * belief.noise and belief.noise > 0.15 * earlier_noise:
            break
    return Smoothed(modes[run.data], channel, sums)


def _first_pass(run: SymbolRun, fine: list[Complexes]) -> tuple[Reals, Belief]:
    """Linearise about the common phases."""
    common_rad = unwrapped(np.concatenate(_compared(run, fine)[2]), run.slots)
    # Turning the few known values forwards is as good as turning the spectra back.
    turns = _by_kind(run, rotation(common_rad.reshape(-1, 1)))
    kinds = [k.expecting(k.expected * t) for k, t in zip(run.kinds, turns, strict=True)]
    modes = np.zeros((len(common_rad), run.layout.modes))
    fitted = modes[:, : max(_FIRST_MODES, run.layout.modes // 2)]
    weights: list[Reals] = [np.ones(kind.bins.shape, np.float32) for kind in kinds]
    size = fitted.shape[1] + 1
    grams = _grams(run, kinds, fine, weights, np.zeros(fitted.shape))[:, :size, :size]
    evidence = _pilot_evidence(run, common_rad, grams)
    belief = reml.improve(evidence, reml.first_belief(evidence))
    deviations = reml.prior_deviations(evidence, belief)
    fitted[:] = reml.fit_apart(grams, deviations, belief.noise)[:, :-1, -1] * deviations
    modes[:, 0] += common_rad
    return modes, belief


def _later_pass(
    run: SymbolRun,
    fine: list[Complexes],
    weights: list[Reals],
    leakage: Reals,
    modes: Reals,
    belief: Belief,
) -> tuple[Reals, Belief]:
    """Linearise about `modes`. `leakage` is what the empty carriers held uncorrected."""
    layout, data = run.layout, run.data
    common_rad, within = modes[:, 0], modes.copy()
    within[:, 0] = 0
    padded = _grams(run, run.kinds, fine, weights, within)
    grams = padded[:, : layout.modes + 1, : layout.modes + 1]
    belief = reml.improve(_pilot_evidence(run, common_rad, grams), belief)

    by_symbol = weights[0].max(axis=1, keepdims=True)  # A burst spoils all of a symbol.
    trusted = robust_weights.empty_weights(
        leakage, subcarriers.mean_powers(fine[0], run.empty_bins), 2 * belief.noise
    )
    (useful,) = trusted.nonzero()
    if len(useful):
        bins = run.empty_bins[None, useful].repeat(data.stop, axis=0)
        nothing = np.zeros(bins.shape, np.complex64)
        empty_weights = by_symbol * trusted[useful].astype(np.float32)
        subcarriers.add_gram(padded[data], fine[0], bins, nothing, empty_weights, within[data])
    gained = np.zeros((2, len(modes), layout.groups))
    if layout.groups:
        copy = run.samples[data, -layout.prefix :].copy()
        noise_power = 2 * belief.noise / layout.fft_size
        prefix_evidence(run.prefix, copy, layout.group_edges, noise_power, gained)
        # It is measured only to within a turn, and a wide swing gains more than half of one.
        swing = modes @ end_to_end(layout.modes, layout.fft_size)
        gained[0] += np.rint((swing[:, None] - gained[0]) / math.tau) * math.tau
    gained[1, data] *= by_symbol

    statistics = shapes(layout).mix(belief.weights)
    # A part far weaker than the noise on one mode would be estimated as zero anyway.
    least_rad2 = 3e-3 * belief.noise / run.kinds[0].bins.shape[1]
    making = schur.split(statistics, belief.jumps_rad2, least_rad2)
    evidence = schur.Measurements(common_rad, grams, gained[0], gained[1], belief.noise)
    found = posterior.posterior_mean(statistics, making, run.slots, evidence)[:, : layout.modes]
    found[:, 0] += common_rad
    return found, belief


def _compared(run: SymbolRun, fine: list[Complexes]) -> list[list[NDArray[Any]]]:
    """Return the results of `carriers.compare`, each as a list with an entry for each kind."""
    each = (
        subcarriers.compare(f, k.bins, k.expected) for k, f in zip(run.kinds, fine, strict=True)
    )
    return [list(results) for results in zip(*each, strict=True)]


def _grams(
    run: SymbolRun, kinds: list[Known], fine: list[Complexes], weights: list[Reals], within: Reals
) -> Reals:
    """Return all the symbols' Gram matrices, padded to whole vectors."""
    grams = subcarriers.no_grams(*within.shape)
    each = zip(_by_kind(run, grams), kinds, fine, weights, _by_kind(run, within), strict=True)
    for rows, kind, spectra, weight, so_far in each:
        subcarriers.add_gram(rows, spectra, kind.bins, kind.expected, weight, so_far)
    return grams


def _pilot_evidence(run: SymbolRun, common_rad: Reals, grams: Reals) -> PilotEvidence:
    """Leave the training symbols out: the channel has been fitted to their noise."""
    data, pilot_count = run.data, run.kinds[0].bins.shape[1]
    return PilotEvidence(run.layout, pilot_count, run.slots[data], common_rad[data], grams[data])


def _by_kind(run: SymbolRun, values: NDArray[Any]) -> list[NDArray[Any]]:
    return [values[run.data], values[run.data.stop :]][: len(run.kinds)]
