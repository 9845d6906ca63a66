"""Each tuned kernel against its plain version."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import cholesky

from testbed.dsp import simd
from testbed.dsp.gauss_jordan import sweep
from testbed.estimators import ChannelEstimate
from testbed.estimators.smoother import (
    channel,
    cyclic_prefix,
    fisher,
    modes,
    posterior,
    robust_weights,
    schur,
    subcarriers,
    unwrapping,
)
from testbed.estimators.smoother.pilots_training import Known
from testbed.estimators.smoother.prior import DRIFT, FREE, shapes
from tests.testbed.estimators.smoother.test_parts import normal


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def oscillator(layout, shape):
    weights = np.zeros(len(shapes(layout).local))
    if shape is not None:
        weights[shape] = 0.1
    return shapes(layout).mix(weights)


@pytest.mark.parametrize("fresh", [False, True])
def test_product(rng, fresh):
    left, right, out = (rng.normal(size=s).astype("f") for s in ((7, 24), (7, 48), (24, 48)))
    expected = left[:5].T @ right[:5] + (0 if fresh else out)
    expected[16:, :16] = out[16:, :16]
    simd.add_product(left, right, 5, out, fresh, 24)
    assert_allclose(out, expected, atol=1e-5)


def test_aligned_arrays_begin_on_a_cache_line():
    arrays = [simd.aligned(rows, 16) for rows in range(1, 9)]
    assert [(a.shape, a.ctypes.data % 64) for a in arrays] == [((r, 16), 0) for r in range(1, 9)]


@pytest.mark.parametrize("size", [1, 8, 16, 32, 48, 512, 16384])
def test_fine_spectra_are_numpys(rng, size):
    samples = normal(rng, 3, size)
    expected = np.fft.fft(samples.astype(complex), 2 * size)
    assert_allclose(subcarriers.fine_spectra(samples), expected, atol=2e-6 * size**0.5)


@pytest.mark.parametrize(("size", "count"), [(8, 1), (8, 8), (64, 15), (100, 31)])
def test_correction_however_far_the_phase_has_run(rng, size, count):
    samples, found = normal(rng, 5, size), rng.normal(0, 0.3, (5, count))
    found[:, 0] *= 1e6
    plain = modes.corrected_plain(samples, found)
    assert_allclose(modes.correction_of(found, size) * samples, plain, rtol=1e-5)
    assert_allclose(
        subcarriers.fine_spectra(samples, found), np.fft.fft(plain, 2 * size), atol=1e-4
    )


@pytest.mark.parametrize("carrier_count", [0, 32, 33, 100])
def test_grams_add_up_over_many_carriers(rng, carrier_count):
    samples, shape = normal(rng, 3, 128), (3, carrier_count)
    bins, weights = rng.integers(128, size=shape), rng.random(shape, np.float32)
    rest = bins, normal(rng, *shape), weights, rng.normal(0, 0.1, (3, 31))
    grams = subcarriers.no_grams(3, 31)
    for _ in range(2):
        subcarriers.add_gram(grams, subcarriers.fine_spectra(samples), *rest)
    assert_allclose(grams, 2 * subcarriers.gram_plain(samples, *rest), atol=0.05)  # of about 25000


def test_reading_carriers(rng):
    fine, bins, expected = normal(rng, 4, 32), rng.integers(16, size=(4, 5)), normal(rng, 4, 5)
    plain = subcarriers.compare_plain(fine, bins, expected)
    for ours, theirs in zip(subcarriers.compare(fine, bins, expected), plain, strict=True):
        assert_allclose(ours, theirs, rtol=1e-5)
    plain = subcarriers.mean_powers_plain(fine, bins[0])
    assert_allclose(subcarriers.mean_powers(fine, bins[0]), plain, rtol=1e-5)


@pytest.mark.parametrize("count", [1, 2, 30, 31])
@pytest.mark.parametrize("ties", [False, True])
def test_pilot_weights(rng, count, ties):
    bins = 4 * np.arange(12) + np.arange(count)[:, None] % 2
    misfits = np.ones(bins.shape, "f") if ties else rng.exponential(size=bins.shape).astype("f")
    misfits[bins == 8] *= 3e4
    misfits[1:2] *= 1000
    plain = robust_weights.pilot_weights_plain(misfits, bins)
    assert plain.min() < 0.1
    assert_allclose(robust_weights.pilot_weights(misfits, bins, 64), plain, rtol=1e-5)


@pytest.mark.parametrize("wander_rad2", [0.01, 10.0])
def test_carrier_sums(rng, wander_rad2):
    shapes_ = (6, 4), (2, 12)
    kinds = [Known(rng.integers(16, size=s), normal(rng, *s), normal(rng, *s)) for s in shapes_]
    errors = [0.1 * (normal(rng, *kind.bins.shape) - kind.expected) for kind in kinds]
    given = kinds, errors, [rng.random(s, np.float32) for s in shapes_], wander_rad2, 16
    assert_allclose(channel.carrier_sums(*given), channel.carrier_sums_plain(*given), atol=1e-5)


def test_the_channel_is_the_same_from_a_factor_at_hand_and_kept_if_there_is_none(rng):
    basis = normal(rng, 20, 5)
    precision = (basis.conj().T @ basis).astype(complex)
    estimate = ChannelEstimate(np.arange(20), basis, normal(rng, 5), precision)
    sums = np.array([np.full(20, 3), 10 * normal(rng, 20)])
    plain = channel.refine_plain(estimate, sums)
    for factor in (None, cholesky(precision)):
        assert_allclose(channel.refine(replace(estimate, factor=factor), sums), plain, atol=1e-4)
    singular = replace(estimate, precision=0 * precision)
    assert (channel.refine(singular, sums) == estimate.response).all()


def test_prefix_evidence(rng):
    before, edges = normal(rng, 9, 11), np.array([0, 5, 11])
    copy = before * normal(rng, 9, 1) + normal(rng, 9, 11) * np.linspace(1, 0, 11, dtype="f")
    before[3] = 0
    gained = np.zeros((2, 9, 2))
    cyclic_prefix.prefix_evidence(before, copy, edges, 0.5, gained)
    assert_allclose(
        gained, cyclic_prefix.prefix_evidence_plain(before, copy, edges, 0.5), atol=1e-4
    )


@pytest.mark.parametrize("count", [1, 2, 60])
def test_unwrapping(rng, count):
    slots = rng.permutation(count + 3)[:count]
    correlations = np.exp(1j * (2.0 * slots + 0.01 * slots**2)) + 0.3 * normal(rng, count)
    plain = unwrapping.unwrapped_plain(correlations, slots)
    assert_allclose(unwrapping.unwrapped(correlations, slots), plain, atol=1e-9)


def test_sums_within_symbols(rng):
    columns = rng.normal(size=(7, 16, 30))
    swept = sweep(columns @ columns.transpose(0, 2, 1), 15, np.full(16, 0.3))
    plain = fisher.within_symbols_plain(swept, 30)
    for ours, theirs in zip(fisher.within_symbols(swept, 30), plain, strict=True):
        assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("start", [1e-3, 1.0, 1e3])
def test_reweighing(rng, start):
    across = rng.random((4, 40)) ** 4 + 0.01
    seen = np.array([1, 0, 3, 1]) @ across * rng.chisquare(1, 40)
    given = 0.1 * np.eye(4), np.full(4, 0.1), across, seen, np.full(4, 0.4)
    ours, plain = np.full((2, 4), start)
    fisher.reweigh(*given, ours)
    fisher.reweigh_plain(*given, plain)
    assert plain.any()
    assert_allclose(ours, plain, atol=1e-8)


@pytest.mark.parametrize("shape", [None, FREE, DRIFT, 2, 9])
@pytest.mark.parametrize("jumps_rad2", [0.0, 0.5])
def test_split(shape, jumps_rad2):
    given = oscillator(modes.ModeLayout(512, 548, 31, 24, 2), shape), jumps_rad2, 1e-7
    ours, plain = schur.split(*given), schur.split_plain(*given)
    assert ours.shape == plain.shape
    assert_allclose(ours[:, -3:], plain[:, -3:], atol=1e-6)
    # Equal pivots may be taken in either order, which changes the parts but not their covariance.
    assert_allclose(ours @ ours.T, plain @ plain.T, atol=1e-6)


@pytest.mark.parametrize("shape", [None, FREE, 9])
@pytest.mark.parametrize(("count", "groups"), [(8, 0), (13, 2), (15, 0), (31, 2), (63, 1)])
def test_posterior_mean(rng, shape, count, groups):
    told, slots = (
        oscillator(modes.ModeLayout(64, 80, count, 8, groups), shape),
        np.array([1, 2, 5, 0]),
    )
    columns = rng.normal(size=(4, count + 1, 40))
    grams = (columns @ columns.transpose(0, 2, 1)).astype("f")
    gained = rng.normal(0, 0.1, (4, groups)), rng.uniform(0, 100, (4, groups))
    evidence = schur.Measurements(rng.normal(0, 0.1, 4), grams, *gained, 0.1)
    given = told, schur.split(told, 0.0, 1e-7), slots, evidence
    assert_allclose(
        posterior.posterior_mean(*given), posterior.posterior_mean_plain(*given), atol=1e-5
    )
