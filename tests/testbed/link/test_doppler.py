import numpy as np
import pytest
from scipy import special

from testbed.link import Channel, Link, propagate
from tests.testbed.link.tones import EXACT, RATE, SIZE, comb, loop, tone

DRAWS = 1500


def gains(channel, count):
    link, rng = Link(channel=channel), np.random.default_rng(0)
    return np.array([loop(link, tone(0, 8), rng, count=count) for _ in range(DRAWS)])


def test_fading_has_clarkes_autocorrelation_about_its_shift():
    h = gains(Channel(fading=True, doppler_hz=RATE / 100, shifts_hz=[RATE / 70]), 200)
    lags = np.arange(200)
    expected = special.j0(2 * np.pi * lags / 100) * np.exp(2j * np.pi * lags / 70)
    # A product of unit Gaussians has unit variance.
    assert np.mean(h * h[:, :1].conj(), 0) == pytest.approx(expected, abs=4 / np.sqrt(DRAWS))


@pytest.mark.parametrize("doppler_hz", [0, 1e3])
@pytest.mark.parametrize("rice_k_db", [None, 6])
def test_fading_has_rayleighs_or_rices_moments(doppler_hz, rice_k_db):
    h = gains(Channel(fading=True, doppler_hz=doppler_hz, rice_k_db=rice_k_db), 1)[:, 0]
    k = 0 if rice_k_db is None else 10 ** (rice_k_db / 10)
    fourth = (k**2 + 4 * k + 2) / (k + 1) ** 2
    for values, mean in ((h, np.sqrt(k / (k + 1))), (abs(h) ** 2, 1), (abs(h) ** 4, fourth)):
        assert values.mean() == pytest.approx(mean, abs=4 * values.std() / np.sqrt(DRAWS))


def test_only_the_first_path_is_steady_and_paths_fade_apart():
    channel = Channel((1, 0.5), (0, 3), fading=True, doppler_hz=50, rice_k_db=0)
    rng = np.random.default_rng(0)
    results = [propagate(Link(channel=channel), np.eye(4)[0], RATE, rng) for _ in range(DRAWS)]
    taps = np.array([result.taps for result in results])
    assert taps.mean(0) == pytest.approx([0.5**0.5, 0, 0, 0], abs=4 / np.sqrt(2 * DRAWS))
    assert np.cov(taps[:, ::3].T) == pytest.approx(np.diag([0.5, 0.25]), abs=2 / np.sqrt(DRAWS))
    assert results[0].samples == pytest.approx(taps[0], abs=2 * np.pi * 50 * 3 / RATE * 8)


@pytest.mark.parametrize("delay", [3, 2.5])
def test_each_path_has_its_own_shift(delay):
    link = Link(channel=Channel((1, 0.5j), (0, delay), shifts_hz=(700, -3e3)))
    n = np.arange(SIZE) + 123
    direct = np.exp(2j * np.pi * (900 * n / SIZE + 700 * n / RATE))
    echo = 0.5j * np.exp(2j * np.pi * (900 * (n - delay) / SIZE - 3e3 * n / RATE))
    assert loop(link, tone(900), start=123) == pytest.approx(direct + echo, abs=EXACT)


@pytest.mark.parametrize(("shifts_hz", "gain"), [((50, 50), 4), ((50, -50), 2)])
def test_the_snr_adds_paths_of_different_shifts_in_power(shifts_hz, gain):
    link = Link(channel=Channel((1, 1), (0, 0), shifts_hz=shifts_hz), snr_db=0)
    assert propagate(link, comb([1, 5]), RATE, 0).noise_power == pytest.approx(gain, rel=EXACT)
