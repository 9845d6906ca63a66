"""The smoother's parts against plain versions, closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.estimators import ChannelEstimate, bayesian_bound
from testbed.estimators.smoother import plain, reml, subcarriers
from testbed.estimators.smoother.channel import for_equalising, refine
from testbed.estimators.smoother.modes import MOST_SLOTS, ModeLayout, statistics
from testbed.estimators.smoother.runs import runs, slots_of
from tests.testbed.estimators.plain_link import PAPER, WIFI, free, locked, receive


def normal(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize(("size", "modes"), [(8, 8), (64, 15), (100, 31), (512, 63)])
def test_gram_agrees_with_its_plain_version(size, modes):
    rng = np.random.default_rng(0)
    samples, expected = normal(rng, 3, size), normal(rng, 3, 6)
    bins = np.c_[rng.integers(size, size=(3, 4)), np.tile([0, size - 1], (3, 1))]
    rest = (
        bins,
        expected,
        rng.random((3, 6), "f"),
        rng.normal(0, 0.1, (3, modes)) * (np.arange(modes) > 0),
    )
    subcarriers.add_gram(
        tuned := subcarriers.no_grams(3, modes), subcarriers.fine_spectra(samples), *rest
    )
    np.testing.assert_allclose(
        tuned[:, : modes + 1, : modes + 1], plain.gram(samples, *rest), atol=1e-4 * size
    )


def test_a_wiener_phases_modes_are_its_karhunen_loeve_expansion():
    told = statistics(ModeLayout(512, 548, 15, 36, 1), lambda lag: lag / 512)
    variances = np.r_[0, 1 / (np.pi * np.arange(1, 15)) ** 2]
    np.testing.assert_allclose(told.local[:15, :15], np.diag(variances), rtol=0.02, atol=1e-9)
    assert told.beyond_rad2 == pytest.approx(1 / 6 - variances.sum(), rel=0.02)


@pytest.mark.parametrize("snr_db", [15, 30])
def test_noise_and_oscillator_are_learnt_from_the_pilots(snr_db):
    link = receive(0, 100, snr_db, free(0.005), **PAPER, fading=False)
    seen, common = link.observation, link.phase_rad.mean(axis=1)
    grams = plain.gram(
        seen.samples,
        seen.pilot_indices(),
        seen.pilots * np.exp(1j * common)[:, None],
        np.ones(seen.pilots.shape),
        np.zeros((100, 31)),
    )
    evidence = reml.PilotEvidence(ModeLayout(512, 548, 31, 0, 0), 41, np.arange(100), common, grams)
    learnt = reml.first_guess(evidence)
    for _ in range(3):
        learnt = reml.improve(evidence, learnt)
    s = 2 * np.pi * 0.005
    # 5000 degrees of freedom give the noise to 2%; about 250 give the wander to 9%.
    assert 2 * learnt.noise == pytest.approx(link.noise_power + s / (np.pi**2 * 30.5), rel=0.07)
    assert np.sum(learnt.weights @ evidence.mode_variances) == pytest.approx(s / 6, rel=0.27)


def test_conjugate_gradients_reach_the_plain_channel():
    rng = np.random.default_rng(0)
    bins, prior = WIFI["used"], rng.uniform(0.01, 1, 12)
    basis = np.exp(-2j * np.pi * np.outer(bins, np.arange(12)) / 64)
    covariance = np.linalg.inv(100 * basis.conj().T @ basis + np.diag(1 / prior))
    channel = ChannelEstimate(bins, basis, normal(rng, 12), np.linalg.inv(covariance), prior)
    energies = rng.uniform(300, 900, 64)
    energies[WIFI["bins"]] *= 10
    sums = np.array([energies, 0.1 * energies * normal(rng, 64)])
    exact = plain.refine(channel, sums)
    assert np.linalg.norm(refine(channel, sums) - exact) < 0.02 * np.linalg.norm(
        exact - channel.response
    )


def test_deep_fades_keep_the_receivers_channel():
    kept = for_equalising(np.array([1, 1j, 0.01, 0]), np.array([1.05, 0.98j, 0.001, 0.01]))
    np.testing.assert_allclose(kept, [1.05, 0.98j, 0.01, 0], atol=2e-5)


@pytest.mark.parametrize("count", [1, MOST_SLOTS, MOST_SLOTS + 1, 192, 1000])
def test_runs_answer_for_each_symbol_once(count):
    gaps = np.random.default_rng(0).choice([80, 81, 160, 10**6], count, p=[0.9, 0.05, 0.04, 0.01])
    for slots in (np.arange(count), slots_of(gaps.cumsum(), 80)):
        found = list(runs(slots))
        assert [s for _, own in found for s in range(count)[own]] == list(range(count))
        assert all(np.ptp(slots[whole]) < MOST_SLOTS for whole, _ in found)


@pytest.mark.parametrize(
    ("oscillator", "structure"),
    [
        (free(0.02, 64), lambda lag: 2 * np.pi * 0.02 / 64 * lag),
        (locked(0.1, 300), lambda lag: -0.02 * np.expm1(-lag / 300)),
    ],
)
def test_the_bound_is_the_posterior_variance_with_an_unknown_for_every_sample(
    oscillator, structure
):
    link = receive(0, 5, 20, oscillator, **WIFI)
    # The bound takes the noise's power out of the used subcarriers, so that is put into them.
    clean = link.grid * link.channel
    louder = np.sqrt(1 + 52 * link.noise_power / np.sum(abs(clean) ** 2, axis=1, keepdims=True))
    seen = replace(link.observation, samples=np.fft.ifft(clean * louder), prefix=None)
    times = (seen.starts[:, None] + np.arange(64)).ravel()
    prior = 10 - structure(np.abs(times[:, None] - times)) / 2
    information = np.zeros((320, 320))
    transform = np.fft.fft(np.eye(64))[np.r_[seen.pilot_bins, seen.empty_bins]]
    for s, samples in enumerate(np.fft.ifft(clean)):
        rows, block = transform * samples, slice(64 * s, 64 * s + 64)
        information[block, block] = 2 * (rows.conj().T @ rows).real / link.noise_power
    variances = np.linalg.inv(np.linalg.inv(prior) + information).diagonal().reshape(5, 64)
    bound = bayesian_bound(seen, link.noise_power, structure)
    np.testing.assert_allclose(bound, variances.mean(axis=1), rtol=0.01)
    with_prefix = replace(seen, prefix=link.observation.prefix)
    assert (bayesian_bound(with_prefix, link.noise_power, structure) < bound).all()


def test_without_phase_noise_the_bound_is_that_of_one_constant():
    link = receive(0, 20, 30, free(0), **PAPER, fading=False)
    bound = bayesian_bound(link.observation, link.noise_power, 0.0)
    np.testing.assert_allclose(bound, link.noise_power / (2 * 41 * 20), rtol=0.01)
    with pytest.raises(InputError, match="noise power"):
        bayesian_bound(link.observation, 0.0, 0.0)
