"""Each tuned kernel against its plain version."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import cholesky

from testbed.dsp.gauss_jordan import sweep
from testbed.estimators import ChannelEstimate
from testbed.estimators.smoother import (
    channel,
    cyclic_prefix,
    fisher,
    modes,
    plain,
    posterior,
    robust_weights,
    schur,
    subcarriers,
    unwrapping,
)
from testbed.estimators.smoother.pilots_training import KnownSubcarriers
from testbed.estimators.smoother.prior import DRIFT, FREE, shapes
from testbed.estimators.smoother.runs import SymbolRun
from tests.testbed.estimators.smoother.test_parts import normal


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def oscillator(layout, shape):
    weights = np.zeros(len(shapes(layout).local))
    if shape is not None:
        weights[shape] = 0.1
    return shapes(layout).mix(weights)


@pytest.mark.parametrize("size", [1, 8, 16, 32, 48, 512, 16384])
def test_fine_spectra_are_numpys(rng, size):
    samples = normal(rng, 3, size)
    expected = np.fft.fft(samples.astype(complex), 2 * size)
    assert_allclose(subcarriers.fine_spectra(samples), expected, atol=2e-6 * size**0.5)


@pytest.mark.parametrize(("size", "count"), [(8, 1), (8, 8), (64, 15), (100, 31)])
def test_correction_however_far_the_phase_has_run(rng, size, count):
    samples, found = normal(rng, 5, size), rng.normal(0, 0.3, (5, count))
    found[:, 0] *= 1e6
    wanted = plain.corrected(samples, found)
    assert_allclose(modes.correction_of(found, size) * samples, wanted, rtol=1e-5)
    assert_allclose(
        subcarriers.fine_spectra(samples, found), np.fft.fft(wanted, 2 * size), atol=1e-4
    )


@pytest.mark.parametrize("carrier_count", [0, 32, 33, 100])
def test_grams_add_up_over_many_carriers(rng, carrier_count):
    samples, shape = normal(rng, 3, 128), (3, carrier_count)
    bins, weights = rng.integers(128, size=shape), rng.random(shape, np.float32)
    rest = bins, normal(rng, *shape), weights, rng.normal(0, 0.1, (3, 31)) * (np.arange(31) > 0)
    grams = subcarriers.no_grams(3, 31)
    for _ in range(2):
        subcarriers.add_gram(grams, subcarriers.fine_spectra(samples), *rest)
    assert_allclose(grams, 2 * plain.gram(samples, *rest), atol=0.05)  # of about 25000


@pytest.mark.parametrize("count", [1, 2, 30, 31])
@pytest.mark.parametrize("ties", [False, True])
def test_pilot_weights(rng, count, ties):
    bins = 4 * np.arange(12) + np.arange(count)[:, None] % 2
    misfits = np.ones(bins.shape, "f") if ties else rng.exponential(size=bins.shape).astype("f")
    misfits[bins == 8] *= 3e4
    misfits[1:2] *= 1000
    present = np.ones(bins.shape, "f")
    present[3::4, 7:] = present[5::9] = 0
    wanted = plain.pilot_weights(misfits, bins, present)
    assert wanted.min() < 0.1
    assert_allclose(robust_weights.pilot_weights(misfits, bins, present, 64), wanted, rtol=1e-5)


def test_the_channel_is_the_same_from_a_factor_at_hand_and_kept_if_there_is_none(rng):
    basis = normal(rng, 20, 5)
    precision = (basis.conj().T @ basis).astype(complex)
    estimate = ChannelEstimate(np.arange(20), basis, normal(rng, 5), precision)
    sums = np.array([np.full(20, 3), 10 * normal(rng, 20)])
    wanted = plain.refine(estimate, sums)
    for factor in (None, cholesky(precision)):
        assert_allclose(channel.refine(replace(estimate, factor=factor), sums), wanted, atol=1e-4)
    singular = replace(estimate, precision=0 * precision)
    assert (channel.refine(singular, sums) == estimate.response).all()


def test_prefix_evidence(rng):
    before, edges = normal(rng, 9, 11), np.array([0, 5, 11])
    copy = before * normal(rng, 9, 1) + normal(rng, 9, 11) * np.linspace(1, 0, 11, dtype="f")
    before[3] = 0
    cp = np.zeros((2, 9, 2))
    cyclic_prefix.cp_phases(before, copy, edges, 0.5, cp)
    assert_allclose(cp, plain.cp_phases(before, copy, edges, 0.5), atol=1e-4)


@pytest.mark.parametrize("start", [1e-3, 1.0, 1e3])
def test_reweighing(rng, start):
    across = rng.random((4, 40)) ** 4 + 0.01
    seen = np.array([1, 0, 3, 1]) @ across * rng.chisquare(1, 40)
    given = 0.1 * np.eye(4), np.full(4, 0.1), across, seen, np.full(4, 0.4)
    ours, wanted = np.full((2, 4), start)
    fisher.reweigh(*given, ours)
    plain.reweigh(*given, wanted)
    assert wanted.any()
    assert_allclose(ours, wanted, atol=1e-8)


def test_reading_subcarriers(rng):
    fine, bins, expected = normal(rng, 4, 32), rng.integers(16, size=(4, 5)), normal(rng, 4, 5)
    seen = np.take_along_axis(fine[:, ::2], bins, axis=1)
    wanted = seen - expected, abs(seen - expected) ** 2, np.sum(seen * expected.conj(), axis=1)
    for ours, theirs in zip(subcarriers.compare(fine, bins, expected), wanted, strict=True):
        assert_allclose(ours, theirs, rtol=1e-5)
    weights = rng.random(bins.shape, np.float32)
    powers = np.average(abs(fine[:, 2 * bins[0]]) ** 2, 0, weights)
    assert_allclose(subcarriers.mean_powers(fine, bins[0], weights), powers, rtol=1e-5)


@pytest.mark.parametrize("wander_rad2", [0.01, 10.0])
def test_channel_sums(rng, wander_rad2):
    sizes = (6, 4), (2, 12)
    known = [
        KnownSubcarriers(rng.integers(16, size=s), normal(rng, *s), normal(rng, *s), None)
        for s in sizes
    ]
    errors = [0.1 * (normal(rng, *kind.bins.shape) - kind.expected) for kind in known]
    given = errors, [rng.random(s, np.float32) for s in sizes], wander_rad2
    run = SymbolRun(modes.ModeLayout(16, 16, 1, 0, 0), None, known, *[None] * 5)
    assert_allclose(
        channel.channel_sums(known, *given, 16), plain.channel_sums(run, *given), atol=1e-5
    )


def test_one_noisy_symbol_slips_no_turn(rng):
    slots = rng.permutation(63)[:60]
    truth = 2.0 * slots + 0.01 * slots**2
    correlations = np.exp(1j * truth)
    correlations[slots == 30] *= 0.3 * np.exp(2.8j)
    errors = (unwrapping.unwrapped(correlations, slots) - truth)[slots != 30]
    assert np.ptp(errors) < 1e-9
    assert_allclose(
        unwrapping.unwrapped(correlations, slots), plain.unwrapped(correlations, slots), atol=1e-12
    )


def test_sums_within_symbols(rng):
    columns = rng.normal(size=(7, 16, 30))
    grams = columns @ columns.transpose(0, 2, 1)
    wanted = plain.within_symbols(*plain.fit_apart(grams, np.ones(15), 10.0), 30)
    ours = fisher.within_symbols(sweep(grams, 15, np.full(16, 0.1**0.5)), 30)
    for one, theirs in zip(ours, wanted, strict=True):
        assert_allclose(one, theirs, atol=1e-4)


@pytest.mark.parametrize("shape", [None, FREE, DRIFT, 2, 9])
@pytest.mark.parametrize("jumps_rad2", [0.0, 0.5])
@pytest.mark.parametrize(("count", "groups"), [(8, 0), (13, 2), (15, 0), (31, 2), (63, 1)])
def test_eliminating_each_interior_gives_the_dense_posterior(rng, shape, jumps_rad2, count, groups):
    told, slots = (
        oscillator(modes.ModeLayout(64, 80, count, 8, groups), shape),
        np.array([1, 2, 5, 0]),
    )
    columns = rng.normal(size=(4, count + 1, 40))
    grams, cpe_rad = (columns @ columns.transpose(0, 2, 1)).astype("f"), rng.normal(0, 0.1, 4)
    cp = rng.normal(0, 0.1, (4, groups)), rng.uniform(0, 100, (4, groups))
    evidence = schur.Measurements(cpe_rad, grams, *cp, 0.1)
    ours = posterior.posterior_mean(told, schur.split(told, jumps_rad2, 1e-10), slots, evidence)[
        :, :count
    ]
    ours[:, 0] += cpe_rad
    prior = plain.prior_covariance(told, jumps_rad2, slots)
    assert_allclose(ours, plain.posterior_mean(prior, cpe_rad, grams / 0.1, *cp), atol=1e-5)
