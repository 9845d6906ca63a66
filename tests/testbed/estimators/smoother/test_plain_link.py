"""The smoother's phase error on a link that shares no code with the product."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.estimators import ChannelEstimate, Observation, Training, bayesian_bound, estimate
from tests.testbed.estimators.plain_link import BENCH, PAPER, WIFI, free, locked, receive

MOVING = BENCH | {"bins": BENCH["used"][np.arange(32) * 12 + np.arange(200)[:, None] % 12]}


def error(link, name="smoother", **changes):
    return link.error(estimate(name, replace(link.observation, **changes)))


def best_other(link):
    return min(error(link, name) for name in ("cpe", "cis", "nls", "nls-lft", "gls"))


@pytest.mark.parametrize(("snr_db", "share"), [(10, 0.42), (20, 0.60), (30, 0.42)])
def test_on_the_papers_link_it_beats_gls_and_is_within_a_decibel_of_the_bound(snr_db, share):
    link = receive(3, 900, snr_db, free(0.02), **PAPER)
    bound = bayesian_bound(link.observation, link.noise_power, 2 * np.pi * 0.02 / 512).mean()
    assert error(link) < share * error(link, "gls")
    assert 0 < 10 * np.log10(error(link) / bound) < 1


@pytest.mark.parametrize(("rho", "snr_db"), [(0.002, 40), (0.02, 40), (0.1, 10), (0.1, 40)])
def test_it_stays_near_the_bound_at_the_ends_of_the_range(rho, snr_db):
    link = receive(1, 192, snr_db, free(rho), **PAPER, fading=False)
    bound = bayesian_bound(link.observation, link.noise_power, 2 * np.pi * rho / 512).mean()
    # 192 symbols leave 0.1 dB of sampling error.
    assert -0.3 < 10 * np.log10(error(link) / bound) < 0.5 + 0.3


@pytest.mark.parametrize("rho", [0.2, 0.33, 0.67])
def test_under_strong_phase_noise_it_beats_gls_at_its_best_n(rho):
    link = receive(0, 64, 30, free(rho), **BENCH, fading=False)
    best = min(link.error(estimate("gls", link.observation, n)) for n in (8, 12, 16, 20, 24))
    assert error(link) < 0.7 * best


@pytest.mark.parametrize("snr_db", [10, 35])
@pytest.mark.parametrize("waveform", [MOVING, WIFI], ids=["moving pilots", "four pilots"])
@pytest.mark.parametrize(
    "oscillator",
    [
        lambda size: free(0.1, size),
        lambda size: locked(0.1, size // 4),
        lambda size: locked(0.3, 2 * size, order=2),
        lambda size: lambda count, rng: np.arange(count) * 0.5 / size,
        lambda size: lambda count, rng: 0.1 * np.sin(np.arange(count) * 9 / size),
    ],
    ids=["free", "locked", "second order", "carrier offset", "spur"],
)
def test_it_beats_the_others_whatever_the_oscillator(oscillator, waveform, snr_db):
    link = receive(0, 200, snr_db, oscillator(waveform["size"]), **waveform)
    assert error(link) < best_other(link)


@pytest.mark.parametrize("snr_db", [10, 35, 200])
@pytest.mark.parametrize("waveform", [BENCH, WIFI], ids=["bench", "four pilots"])
def test_without_phase_noise_it_adds_far_less_noise_than_cpe(waveform, snr_db):
    link = receive(0, 64, snr_db, free(0), **waveform, fading=False)
    assert error(link) < 0.3 * error(link, "cpe") + 1e-10


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "phases",
    [lambda rng: rng.uniform(-3, 3, 64), lambda rng: np.arange(64.0)],
    ids=["new", "stairs"],
)
def test_where_the_phase_only_jumps_between_symbols_it_becomes_cpe(phases, seed):
    link = receive(seed, 64, 20, lambda _, rng: phases(rng).repeat(548), **BENCH)
    assert error(link) == pytest.approx(error(link, "cpe"), rel=0.25)


@pytest.mark.parametrize(
    "waveform",
    [
        {"size": 4096, "prefix": 288, "bins": np.arange(0, 4096, 12)},
        {"size": 8, "prefix": 2, "bins": np.array([1, 5])},
        {"size": 64, "prefix": 16, "bins": np.array([7])},
    ],
    ids=["large", "tiny", "one pilot"],
)
def test_other_sizes(waveform):
    count = 12 if waveform["size"] > 64 else 200
    link = receive(0, count, 25, free(0.02, waveform["size"]), **waveform, fading=False)
    assert error(link) < 0.8 * best_other(link)


def test_missing_symbols_leave_holes():
    link = receive(0, 400, 25, free(0.02), **BENCH)
    rows, seen = np.r_[0:30, 32:60, 250:400:2], link.observation
    fewer = Observation(seen.samples[rows], seen.pilot_bins, seen.pilots[rows], seen.starts[rows])
    link = replace(link, observation=fewer, phase_rad=link.phase_rad[rows])
    assert error(link) < 0.7 * best_other(link)


def test_the_prefix_and_the_empty_carriers_each_help():
    link = receive(0, 400, 30, free(0.02, 64), **WIFI)
    # The comparisons are paired, which leaves about 1% of sampling error.
    assert error(link) < 0.95 * error(link, prefix=None)
    assert error(link) < 0.95 * error(link, empty_bins=None)


@pytest.mark.parametrize("fault", ["splatter", "filter", "spur", "echoes", "foreign prefix"])
def test_spoilt_extras_do_no_harm(fault):
    link, rng = receive(0, 400, 30, free(0.02, 64), **WIFI), np.random.default_rng(1)
    seen = link.observation
    spectra, prefix = np.fft.fft(seen.samples), seen.prefix.copy()
    junk = rng.normal(size=(400, 64, 2)) @ [1, 1j]
    if fault == "splatter":
        spectra[:, seen.empty_bins] += 0.3 * junk[:, seen.empty_bins]
    elif fault == "filter":
        spectra[:, seen.empty_bins] *= 0.05
    elif fault == "spur":
        spectra[:, [0, 28]] += 1
    elif fault == "echoes":
        prefix[:, :12] += 0.3 * np.roll(seen.samples, 1, axis=0)[:, :12]
    else:
        prefix = np.roll(prefix, 1, axis=0)
    spoilt = {"samples": np.fft.ifft(spectra).astype(np.complex64), "prefix": prefix}
    without = {"prefix": None} if fault in ("echoes", "foreign prefix") else {"empty_bins": None}
    assert error(link, **spoilt) < 1.03 * error(link, **spoilt | without)


def test_a_jammed_pilot_and_a_burst_are_set_aside():
    link, rng = receive(0, 100, 30, free(0.005), **BENCH, fading=False), np.random.default_rng(1)
    spectra = np.fft.fft(link.observation.samples)
    spectra[:, BENCH["bins"][3]] += 0.5 * np.exp(2j * np.pi * rng.random(100))
    spectra[40] += rng.normal(0, 0.5, (512, 2)) @ [1, 1j]
    assert error(link, samples=np.fft.ifft(spectra).astype(np.complex64)) < 1.5 * error(link)


@pytest.mark.parametrize("count", [40, 250])
def test_it_refines_a_channel_that_phase_noise_spoilt(count):
    link = receive(0, count + 2, 35, free(0.05), **BENCH, fading=False)
    seen, used = link.observation, BENCH["used"]
    basis = np.exp(-2j * np.pi * np.outer(used, np.arange(-8, 32)) / 512)
    measured = np.fft.fft(seen.samples[:2])[:, used] * link.grid[:2, used].conj()
    measured *= np.exp(-1j * np.angle(measured.sum(axis=1, keepdims=True)))
    noise, energies = 2 * np.pi * 0.05 / 6, np.sum(np.abs(link.grid[:2, used]) ** 2, axis=0)
    covariance = np.linalg.inv((basis.conj().T * energies) @ basis / noise + np.eye(40))
    taps = covariance @ basis.conj().T @ measured.sum(axis=0) / noise
    channel = ChannelEstimate(used, basis, taps, np.linalg.inv(covariance), np.ones(40))
    observation = Observation(
        seen.samples[2:],
        seen.pilot_bins,
        seen.pilots[2:] * channel.response[6::12],
        seen.starts[2:],
        sent_pilots=seen.pilots[2:],
        channel=channel,
        training=Training(seen.samples[:2], seen.starts[:2], link.grid[:2, used]),
    )
    # The true channel is flat, so any ripple is error.
    assert np.var(estimate("smoother", observation).channel) < 0.35 * np.var(channel.response)
