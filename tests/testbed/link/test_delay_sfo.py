"""Delays and clocks, against sums of tones, whose value between samples is known exactly."""

import numpy as np
import pytest

from testbed.link import Channel, FreeRunning, Link, propagate

RATE = 1e6


def tones(size, seed=0):
    """Return a function of time that has equal power in every bin of a loop of `size`."""
    amplitudes = np.exp(2j * np.pi * np.random.default_rng(seed).random(size)) / np.sqrt(size)
    return lambda t: np.exp(2j * np.pi * np.outer(t, np.fft.fftfreq(size))) @ amplitudes


def error_db(found, expected):
    return 10 * np.log10(np.sum(np.abs(found - expected) ** 2) / np.sum(np.abs(expected) ** 2))


def send(link, samples, **options):
    return propagate(link, samples, RATE, np.random.default_rng(0), **options)


@pytest.mark.parametrize("size", [250, 257])
@pytest.mark.parametrize(
    ("sfo_ppm", "delay", "start"), [(0, 3, 700), (0, 0.37, 0), (50, 0, 11), (-900, 12.5, 1e6 + 0.2)]
)
def test_a_loop_that_fills_the_band_is_read_at_the_right_instants(size, sfo_ppm, delay, start):
    wave = tones(size)
    link = Link(sfo_ppm=sfo_ppm, delay_samples=delay)
    received = send(link, wave(np.arange(size)), count=30_000, start=start, cyclic=True).samples
    chosen = np.arange(0, 30_000, 31)
    assert error_db(received[chosen], wave(start + chosen * (1 + sfo_ppm / 1e6) - delay)) < -80


@pytest.mark.parametrize("frequency", [0.01, -0.3, 0.499, -0.499])
def test_a_burst_is_stretched_exactly_up_to_the_bands_edge(frequency):
    def burst(t):
        return np.exp(-(((t - 10_000) / 2000) ** 2) + 2j * np.pi * frequency * t)

    received = send(Link(sfo_ppm=200, delay_samples=40.25), burst(np.arange(20_000))).samples
    assert error_db(received, burst(np.arange(20_000) * 1.0002 - 40.25)) < -75


def test_a_burst_of_white_noise_is_near_its_sinc_interpolation():
    sent = np.random.default_rng(1).normal(size=(2000, 2)) @ [1, 1j]
    received = send(Link(sfo_ppm=500), sent).samples[::10]
    expected = np.sinc(np.arange(0, 2000, 10)[:, None] * 1.0005 - np.arange(2000)) @ sent
    # Sinc tails fall only as 1/t, so a loop of 10,000 samples is wrong by about 1 part in 10,000.
    assert error_db(received, expected) < -35


def test_a_burst_is_not_repeated():
    received = send(Link(sfo_ppm=10, delay_samples=9000), np.hanning(100), count=50_000).samples
    assert np.abs(np.delete(received, np.s_[8990:9110])).max() < 1e-4
    assert np.abs(received).max() > 0.99


def test_consecutive_receptions_join_without_a_seam():
    link, loop = Link(sfo_ppm=300, cfo_hz=12_345), tones(250)(np.arange(250))
    whole = send(link, loop, count=2000, cyclic=True).samples
    second = send(link, loop, count=1000, start=1000 * 1.0003, cyclic=True).samples
    assert np.abs(second - whole[1000:]).max() < 1e-4


def test_carrier_offset_keeps_its_precision_over_a_long_capture():
    received = send(Link(cfo_hz=312_345.6), np.ones(1), count=500_000, cyclic=True).samples
    assert error_db(received, np.exp(2j * np.pi * 0.3123456 * np.arange(500_000))) < -110


@pytest.mark.parametrize("oscillator", [None, FreeRunning(0)])
def test_fractional_paths_add_delayed_copies(oscillator):
    wave, times = tones(257), np.arange(600)
    link = Link(channel=Channel((1, 0.5j), (0.3, 7.6)), tx_oscillator=oscillator)
    received = send(link, wave(times[:257]), count=600, cyclic=True).samples
    assert error_db(received, wave(times - 0.3) + 0.5j * wave(times - 7.6)) < -80
