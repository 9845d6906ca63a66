"""Gauss-Newton passes over one run of symbols: `plain.smooth`, step for step, on tuned kernels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes, Reals
from testbed.dsp.phasors import rotation
from testbed.estimators.smoother import posterior, reml, robust_weights, schur, subcarriers
from testbed.estimators.smoother.channel import channel_sums, refine
from testbed.estimators.smoother.cyclic_prefix import cp_phases
from testbed.estimators.smoother.modes import end_to_end
from testbed.estimators.smoother.pilots_training import KnownSubcarriers
from testbed.estimators.smoother.prior import shapes
from testbed.estimators.smoother.runs import (
    FIRST_MODES,
    MOST_LATER_PASSES,
    Hyperparameters,
    Smoothed,
    SymbolRun,
)
from testbed.estimators.smoother.unwrapping import unwrapped


def smooth(run: SymbolRun, start: Smoothed | None = None) -> Smoothed:
    """Estimate the phase over a run, from its CPEs or from `start`."""
    spectra = subcarriers.fine_spectra(run.samples)
    fine = run.split(spectra)
    leakage = subcarriers.mean_powers(fine[0], run.empty_bins, run.is_empty)
    modes, learnt = (start.modes, start.learnt) if start else _first_pass(run, fine)
    channel = sums = None
    for number in range(MOST_LATER_PASSES):
        fine = run.split(subcarriers.fine_spectra(run.samples, modes, spectra))
        errors, misfits, _ = _compared(run, fine)
        bins, present = run.known[0].bins, run.known[0].present
        weights = [robust_weights.pilot_weights(misfits[0], bins, present, run.layout.fft_size)]
        weights += [robust_weights.training_weights(each, 2 * learnt.noise) for each in misfits[1:]]
        if number == 0 and run.channel is not None:
            wander_rad2 = float(learnt.weights @ shapes(run.layout).mode_variances.sum(axis=1))
            sums = channel_sums(run.known, errors, weights, wander_rad2, run.layout.fft_size)
            sums *= 0.5 / learnt.noise
            channel = refine(run.channel, sums)
            run = run.with_channel(channel)
        earlier, earlier_noise = modes, learnt.noise
        modes, learnt = _later_pass(run, fine, weights, leakage, modes, learnt)
        # What linearising missed is about the square of the step.
        step = (modes - earlier).ravel()
        missed = (step.dot(step) / len(modes)) ** 2
        if missed < 0.2 * learnt.noise and learnt.noise > 0.15 * earlier_noise:
            break
    return Smoothed(modes, learnt, channel, sums)


def _first_pass(run: SymbolRun, fine: list[Complexes]) -> tuple[Reals, Hyperparameters]:
    """Linearise about the CPEs."""
    cpe_rad = unwrapped(np.concatenate(_compared(run, fine)[2]), run.slots)
    # Turning the few known values forwards is as good as turning the spectra back.
    turns = run.split(rotation(cpe_rad.reshape(-1, 1)))
    known = [k.expecting(k.expected * t) for k, t in zip(run.known, turns, strict=True)]
    modes = np.zeros((len(cpe_rad), run.layout.modes))
    fitted = modes[:, : max(FIRST_MODES, run.layout.modes // 2)]
    weights = [symbols.present for symbols in known]
    size = fitted.shape[1] + 1
    grams = _grams(run, known, fine, weights, np.zeros(fitted.shape))[:, :size, :size]
    evidence = reml.pilot_evidence(run, cpe_rad, grams)
    learnt = reml.improve(evidence, reml.first_guess(evidence))
    deviations = reml.prior_deviations(evidence, learnt)
    fitted[:] = reml.fit_apart(grams, deviations, learnt.noise)[:, :-1, -1] * deviations
    modes[:, 0] += cpe_rad
    return modes, learnt


def _later_pass(
    run: SymbolRun,
    fine: list[Complexes],
    weights: list[Reals],
    leakage: Reals,
    modes: Reals,
    learnt: Hyperparameters,
) -> tuple[Reals, Hyperparameters]:
    """Linearise about `modes`. `leakage` is what the empty subcarriers held at first."""
    layout, data = run.layout, run.data
    cpe_rad, within = modes[:, 0], modes.copy()
    within[:, 0] = 0
    padded = _grams(run, run.known, fine, weights, within)
    grams = padded[:, : layout.modes + 1, : layout.modes + 1]
    learnt = reml.improve(reml.pilot_evidence(run, cpe_rad, grams), learnt)

    by_symbol = run.by_symbol(weights[0])  # A burst spoils all of a symbol.
    trusted = robust_weights.empty_weights(
        leakage, subcarriers.mean_powers(fine[0], run.empty_bins, run.is_empty), 2 * learnt.noise
    )
    (useful,) = trusted.nonzero()
    if len(useful):
        bins = run.empty_bins[None, useful].repeat(data.stop, axis=0)
        nothing = np.zeros(bins.shape, np.complex64)
        empty_weights = (
            by_symbol * trusted[useful].astype(np.float32) * run.is_empty.take(useful, 1)
        )
        subcarriers.add_gram(padded[data], fine[0], bins, nothing, empty_weights, within[data])
    cp = np.zeros((2, len(modes), layout.groups))
    if layout.groups:
        copy = run.samples[data, -layout.prefix :].copy()
        noise_power = 2 * learnt.noise / layout.fft_size
        cp_phases(run.prefix, copy, layout.group_edges, noise_power, cp)
        # It is measured only to within a turn, and a wide swing gains more than half of one.
        swing = modes @ end_to_end(layout.modes, layout.fft_size)
        cp[0] += np.rint((swing[:, None] - cp[0]) / math.tau) * math.tau
    cp[1, data] *= by_symbol

    statistics = shapes(layout).mix(learnt.weights)
    # A part far weaker than the noise on one mode would be estimated as zero anyway.
    least_rad2 = 3e-3 * learnt.noise / run.pilot_count
    basis = schur.split(statistics, learnt.jumps_rad2, least_rad2)
    evidence = schur.Measurements(cpe_rad, grams, cp[0], cp[1], learnt.noise)
    found = posterior.posterior_mean(statistics, basis, run.slots, evidence)[:, : layout.modes]
    found[:, 0] += cpe_rad
    return found, learnt


def _compared(run: SymbolRun, fine: list[Complexes]) -> list[list[NDArray[Any]]]:
    """Return the results of `subcarriers.compare`, each as a list like `run.known`."""
    each = (
        subcarriers.compare(f, k.bins, k.expected) for k, f in zip(run.known, fine, strict=True)
    )
    return [list(results) for results in zip(*each, strict=True)]


def _grams(
    run: SymbolRun,
    known: list[KnownSubcarriers],
    fine: list[Complexes],
    weights: list[Reals],
    within: Reals,
) -> Reals:
    """Return all the symbols' Gram matrices, padded to whole vectors."""
    grams = subcarriers.no_grams(*within.shape)
    each = zip(run.split(grams), known, fine, weights, run.split(within), strict=True)
    for rows, symbols, spectra, weight, so_far in each:
        subcarriers.add_gram(rows, spectra, symbols.bins, symbols.expected, weight, so_far)
    return grams
