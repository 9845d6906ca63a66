"""Gauss-Newton passes over one run of symbols.

The first pass learns the noise and the oscillator roughly, and fits each symbol by itself. What
it leaves shows which measurements to trust, and gives a better channel. Later passes learn again,
add the empty carriers and the prefix, and join the symbols.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes, Integers, Reals, phasor, power
from testbed.estimators.observation import ChannelEstimate
from testbed.estimators.smoother import carriers, chain, learning, trust
from testbed.estimators.smoother.channel import carrier_sums, refine
from testbed.estimators.smoother.known import Known
from testbed.estimators.smoother.learning import Belief, PilotEvidence
from testbed.estimators.smoother.modes import Layout, correction_of
from testbed.estimators.smoother.shapes import shapes

_MOST_LATER_PASSES = 3
_FIRST_MODES = 15


@dataclass(frozen=True)
class Run:
    """Neighbouring symbols. Arrays have a row for each data symbol, then each training symbol."""

    layout: Layout
    kinds: list[Known]
    """The data symbols, then the training symbols if there are any."""
    slots: Integers
    prefix: Complexes
    """(S, P) of the data symbols."""
    empty_bins: Integers
    channel: ChannelEstimate | None

    @property
    def data(self) -> slice:
        return slice(len(self.kinds[0].samples))


@dataclass(frozen=True)
class Smoothed:
    """A run's modes (S, m), and the refined channel (U,) with its evidence."""

    modes: Reals
    channel: Complexes | None
    channel_sums: Complexes | None


def smooth(run: Run) -> Smoothed:
    """Estimate the phase over a run."""
    samples = np.concatenate([kind.samples for kind in run.kinds])
    fine = _by_kind(run, carriers.fine_spectra(samples))
    leakage = _empty_powers(run, fine[0])
    modes, belief = _first_pass(run, fine)
    channel = sums = None
    for number in range(_MOST_LATER_PASSES):
        correction = correction_of(modes, run.layout.fft_size)
        fine = _by_kind(run, carriers.fine_spectra(samples, correction))
        errors = [
            carriers.at_bins(spectra, kind.bins) - kind.expected
            for kind, spectra in zip(run.kinds, fine, strict=True)
        ]
        weights = [trust.pilot_weights(power(errors[0]), run.kinds[0].bins)]
        weights += [trust.training_weights(power(e), 2 * belief.noise) for e in errors[1:]]
        if number == 0 and run.channel is not None:
            wander_rad2 = float(belief.weights @ shapes(run.layout).mode_variances.sum(axis=1))
            sums = carrier_sums(run.kinds, errors, weights, wander_rad2) / (2 * belief.noise)
            channel = refine(run.channel, sums)
            change = np.zeros(run.layout.fft_size, np.complex64)
            change[run.channel.bins] = channel - run.channel.response
            run = replace(run, kinds=[kind.with_channel_change(change) for kind in run.kinds])
        earlier, earlier_noise = modes, belief.noise
        modes, belief = _later_pass(run, fine, weights, leakage, modes, belief)
        # What linearising missed is about the square of the step.
        missed = (np.sum((modes - earlier) ** 2) / len(modes)) ** 2
        if missed < 0.2 * belief.noise and belief.noise > 0.15 * earlier_noise:
            break
    return Smoothed(modes[run.data], channel, sums)


def _first_pass(run: Run, fine: list[Complexes]) -> tuple[Reals, Belief]:
    """Linearise about the common phases."""
    correlations = [
        np.einsum("sk,sk->s", carriers.at_bins(spectra, kind.bins), kind.expected.conj())
        for kind, spectra in zip(run.kinds, fine, strict=True)
    ]
    common_rad = _unwrapped(np.concatenate(correlations), run.slots)
    # Turning the few known values forwards is as good as turning the spectra back.
    turns = _by_kind(run, phasor(common_rad)[:, None])
    kinds = [replace(k, expected=k.expected * t) for k, t in zip(run.kinds, turns, strict=True)]
    modes = np.zeros((len(common_rad), run.layout.modes))
    fitted = modes[:, : max(_FIRST_MODES, run.layout.modes // 2)]
    grams = _grams(replace(run, kinds=kinds), fine, [np.ones(k.bins.shape) for k in kinds], fitted)
    evidence = _pilot_evidence(run, common_rad, grams)
    belief = learning.improve(evidence, learning.first_belief(evidence))
    deviations = learning.prior_deviations(evidence, belief)
    fitted[:] = learning.fit_apart(grams, deviations, belief.noise)[:, :-1, -1] * deviations
    modes[:, 0] += common_rad
    return modes, belief


def _later_pass(
    run: Run,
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
    grams = _grams(run, fine, weights, within)
    belief = learning.improve(_pilot_evidence(run, common_rad, grams), belief)

    by_symbol = weights[0].max(axis=1, keepdims=True)  # A burst spoils all of a symbol.
    trusted = trust.empty_weights(leakage, _empty_powers(run, fine[0]), 2 * belief.noise)
    if trusted.any():
        bins = run.empty_bins[None, trusted > 0].repeat(data.stop, axis=0)
        grams[data] += carriers.gram(
            fine[0],
            bins,
            np.zeros(bins.shape, np.complex64),
            by_symbol * trusted[trusted > 0],
            within[data],
        )
    grams *= np.float32(1 / belief.noise)
    gained = np.zeros((2, len(modes), layout.groups))
    if layout.groups:
        copy = run.kinds[0].samples[:, -layout.prefix :]
        noise_power = 2 * belief.noise / layout.fft_size
        gained[:, data] = trust.prefix_evidence(run.prefix, copy, layout.group_edges, noise_power)
    gained[1, data] *= by_symbol

    statistics = shapes(layout).mix(belief.weights)
    # A part far weaker than the noise on one mode would be estimated as zero anyway.
    least_rad2 = 3e-3 * belief.noise / run.kinds[0].bins.shape[1]
    making = chain.split(statistics, belief.jumps_rad2, least_rad2)
    evidence = chain.Evidence(common_rad, grams, gained[0], gained[1])
    found = chain.posterior_mean(statistics, making, run.slots, evidence)[:, : layout.modes]
    found[:, 0] += common_rad
    return found, belief


def _grams(run: Run, fine: list[Complexes], weights: list[Reals], within: Reals) -> Reals:
    each = zip(run.kinds, fine, weights, _by_kind(run, within), strict=True)
    return np.concatenate([carriers.gram(f, k.bins, k.expected, w, u) for k, f, w, u in each])


def _pilot_evidence(run: Run, common_rad: Reals, grams: Reals) -> PilotEvidence:
    """Leave the training symbols out: the channel has been fitted to their noise."""
    data, pilot_count = run.data, run.kinds[0].bins.shape[1]
    return PilotEvidence(run.layout, pilot_count, run.slots[data], common_rad[data], grams[data])


def _empty_powers(run: Run, fine: Complexes) -> Reals:
    return power(fine[:, 2 * run.empty_bins]).sum(axis=0) / len(fine)


def _by_kind(run: Run, values: NDArray[Any]) -> list[NDArray[Any]]:
    return [values[run.data], values[run.data.stop :]][: len(run.kinds)]


def _unwrapped(correlations: Complexes, slots: Integers) -> Reals:
    """Unwrap along a smoothed guide, so that one noisy symbol does not slip a whole turn."""
    order = slots.argsort()
    ordered = correlations[order].astype(np.complex128)
    drift_rad = np.angle(np.vdot(ordered[:-1], ordered[1:])) * slots[order]
    ordered *= np.exp(-1j * drift_rad)
    guide = np.convolve(ordered, [1, 2, 1])[1:-1]
    guide[1:] *= guide[:-1].conj()
    guide_rad = np.angle(guide).cumsum()
    phases_rad = np.empty(len(slots))
    phases_rad[order] = drift_rad + guide_rad + np.angle(ordered * np.exp(-1j * guide_rad))
    return phases_rad
