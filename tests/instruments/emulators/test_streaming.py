"""Impairments with memory, heard in blocks."""

import tomllib

import numpy as np
import pytest

from instruments.bench import Bench
from instruments.emulators.air import Air, Emission
from testbed.link import Link
from tests.instruments.benches import B210, PLUTO, SHORT, assert_clean, emulated
from tests.testbed.link.test_bench_settings import EVERY_IMPAIRMENT
from tests.testbed.link.tones import EXACT, comb, mean_power

RATE, CARRIER = 1e6, 1e9
SENT = comb(np.arange(-1500, 1500)).astype(np.complex64)


def heard(link, blocks, size, samples=SENT, rate_hz=RATE):
    air = Air(link)
    if samples is not None:
        air.send("a", Emission(samples, RATE, CARRIER))
    listener = air.listener()
    return np.concatenate([listener.hear(air.scene(rate_hz, CARRIER), size) for _ in range(blocks)])


@pytest.mark.parametrize(
    "table",
    [
        {"tx_filter": "pluto"},
        {"rx_filter": "pluto", "cfo_hz": 1234},
        {"tx_iq": {"skew_s": 1e-7}},
        {"rx_iq": {"skew_s": 1e-7}},
        {"amplifier": {"saturation": 1, "memory": 0.5, "memory_s": 1e-3}},
        {"channel": {"powers_db": [0, -3], "doppler_hz": 300, "rice_k_db": 3}},
        {"channel": {"taps": [1, 0.5], "shifts_hz": [100, -70]}},
        {"cfo_drift_hz_per_s": 1e6},
    ],
    ids=str,
)
def test_blocks_join_into_what_one_long_block_holds(table):
    whole = heard(Link(**table), 1, 5 * 701)
    assert heard(Link(**table), 5, 701) == pytest.approx(whole, abs=EXACT)
    assert np.abs(whole - heard(Link(), 1, 5 * 701)).max() > 100 * EXACT


def test_the_tx_filter_acts_at_the_senders_rate():
    link, sent = Link(tx_filter={"taps": [0.25, 0.5, 0.25]}), comb([1024]).astype(np.complex64)
    assert abs(heard(link, 1, 100, sent, 2 * RATE)) == pytest.approx(0.5, abs=EXACT)


def test_filtered_noise_is_as_correlated_across_a_seam_as_anywhere():
    noise = heard(Link(noise_dbfs=0, rx_filter={"taps": [0.25, 0.5, 0.25]}), 1000, 4, None)
    across = np.mean(noise[4::4] * noise[3:-1:4].conj())
    assert across == pytest.approx(0.25, abs=4 * 0.375 / np.sqrt(1000))


def test_flicker_noise_keeps_its_power_and_runs_on():
    rate, corner = 1e4, 1e7  # The white noise is lost under it.
    noise = heard(Link(noise_dbfs=-40, flicker_corner_hz=corner), 2000, 100, None, rate)
    f = np.fft.fftfreq(10_000, 1 / rate)
    density = 1e-4 * corner / np.maximum(abs(f), 100)
    spread = np.sqrt(np.mean(density**2) / noise.size)
    assert mean_power(noise) == pytest.approx(density.mean(), abs=4 * spread)
    across = np.mean(noise[100::100] * noise[99:-1:100].conj())
    expected = np.mean(density * np.cos(2 * np.pi * f / rate))
    assert across == pytest.approx(expected, abs=4 * density.mean() / np.sqrt(2000))


def test_bursts_outlast_blocks_and_refer_to_the_nominal_signal():
    link = Link(bursts={"rate_hz": 1e3, "duration_s": 2.5e-4, "power_dbc": 3})
    noise = heard(link, 2000, 100, None)
    edges = np.flatnonzero(np.diff(np.r_[False, noise != 0, False]))
    assert np.diff(edges)[::2][1:-1].min() == 250
    level = 0.25 * 10 ** ((-14 + 3) / 10) / 0.75
    assert mean_power(noise) == pytest.approx(level, rel=4 / np.sqrt(200))  # Of 200 bursts


@pytest.mark.parametrize("radio", [PLUTO, B210], ids=["pluto", "usrp"])
def test_a_bench_captures_clean_frames_through_every_impairment(radio):
    link = Link(**tomllib.loads(EVERY_IMPAIRMENT))
    with emulated(radio, link=link) as served, Bench(served.settings) as bench:
        assert_clean(bench.capture(SHORT, frames=2), frames=2)
