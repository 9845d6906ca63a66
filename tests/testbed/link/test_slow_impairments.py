"""Drift, flicker and the amplifier's memory."""

import numpy as np
import pytest
from scipy import signal

from testbed.link import Amplifier, FlickerFm, Link, propagate
from tests.testbed.link.tones import EXACT, RATE, SIZE, lines, loop, tone


def test_the_cfo_drifts_from_the_first_sent_sample_and_the_truth_says_so():
    link = Link(cfo_hz=1e3, cfo_drift_hz_per_s="-2 MHz/s")
    result = propagate(link, tone(0), RATE, start=50_000, cyclic=True)
    t = (50_000 + np.arange(SIZE)) / RATE
    assert result.samples == pytest.approx(np.exp(2j * np.pi * (1e3 * t - 1e6 * t**2)), abs=EXACT)
    assert result.rx_phase_rad == pytest.approx(-2e6 * np.pi * t**2)


@pytest.mark.parametrize(("count", "lag"), [(33, 16), (4001, 2000)])
def test_flicker_fm_has_the_same_allan_variance_at_every_lag(count, lag):
    rng, draws = np.random.default_rng(0), 1000
    phase = np.array([FlickerFm(-60, 1e3).phase_rad(count, RATE, rng) for _ in range(draws)])
    # With S_y = h / f, where h = 2 L f^3 for a carrier of 1 Hz, it is 2 ln(2) h.
    steps_hz = np.diff(phase[:, ::lag], 2) / (2 * np.pi * lag / RATE)
    assert np.mean(steps_hz**2) / 2 == pytest.approx(4e3 * np.log(2), rel=4 * np.sqrt(2 / draws))


def test_flicker_fm_in_a_short_draw_is_as_far_off_frequency_as_its_spectrum_says():
    rng, draws = np.random.default_rng(0), 1000
    phase = np.array([FlickerFm(-60, 1e3).phase_rad(17, RATE, rng) for _ in range(draws)])
    offsets_hz = (phase[:, -1] - phase[:, 0]) / (2 * np.pi * 16 / RATE)
    # Twice the integral of f^2 L(f) sinc(f T)^2: 1/3 from below 1 Hz, and the rest from above.
    variance = 2e3 * (1 / 3 + 1.5 - np.euler_gamma - np.log(2 * np.pi * 16 / RATE))
    assert np.mean(offsets_hz**2) == pytest.approx(variance, rel=4 * np.sqrt(2 / draws))


def test_flicker_noise_is_extra_lies_about_dc_and_is_flat_below_100_hz():
    rate, size, segments = 16384.0, 2048, 128
    white = {"noise_dbfs": -20, "snr_db": 20, "cfo_hz": 3e3}
    both = [Link(flicker_corner_hz=2e3, **white), Link(**white)]
    with_it, without = (propagate(x, tone(0, size), rate, 0, frames=segments).samples for x in both)
    f, density = signal.welch(with_it - without, rate, "hann", size, 0, None, False, False)
    ratios = density / (0.02 / rate * 2e3 / np.maximum(abs(f), 100))
    for low, high in ((0, 80), (80, 300), (300, 2e3), (2e3, 8e3)):
        band = ratios[(low <= abs(f)) & (abs(f) < high)]
        # Four standard errors. Hann's window correlates bins, which costs a factor of 35/18.
        assert band.mean() == pytest.approx(1, abs=4 * np.sqrt(35 / 18 / (segments * band.size)))


@pytest.mark.parametrize("memory_s", [3e-6, 1e-2])
def test_memory_makes_the_two_third_order_products_unequal(memory_s):
    amplitude, memory, turn = 0.03, 0.6, np.radians(40)
    amplifier = Amplifier(None, 1, 1, 40, memory, memory_s)
    heard = lines(loop(Link(amplifier=amplifier), amplitude * (tone(100) + tone(130))))
    # For a small drive d the gain is 1 + (j turn - 1/2) d, and d beats at the tones' spacing.
    b = np.exp(-1 / (memory_s * RATE))
    beat = 1 - memory + memory * (1 - b) / (1 - b * np.exp(-2j * np.pi * 30 / SIZE))
    cubic = (1j * turn - 0.5) * amplitude**3
    fifth_order = 12 * amplitude**2
    assert heard[160] == pytest.approx(cubic * beat, rel=fifth_order)
    assert heard[70] == pytest.approx(cubic * beat.conjugate(), rel=fifth_order)
    assert heard[100] - amplitude == pytest.approx(cubic * (2 + beat.conjugate()), rel=fifth_order)


def test_an_amplifier_warms_up_after_silence():
    amplifier = Amplifier(saturation=1, smoothness=1, memory=1, memory_s=100 / RATE)
    heard = propagate(Link(amplifier=amplifier), np.ones(500), RATE).samples
    assert heard == pytest.approx((2 - np.exp(-np.arange(1, 501) / 100)) ** -0.5, abs=EXACT)
