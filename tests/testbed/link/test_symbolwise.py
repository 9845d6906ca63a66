import numpy as np
import pytest
from scipy import stats

from testbed.dsp.phasors import rotation
from testbed.link.symbolwise import add_white_noise, fade, plain_fade
from tests.foreign import complex_noise


def test_fading_agrees_with_the_plain_sum():
    rng = np.random.default_rng(0)
    stream, taps = (
        complex_noise(rng, 5 * 37 + 9).astype("c8"),
        complex_noise(rng, 5, 3).astype("c8"),
    )
    taps[2, 1], phase = 0, rng.normal(0, 1e6, (5, 37))
    np.testing.assert_allclose(rotation(phase), np.exp(1j * phase), atol=1e-6)
    arguments = stream, np.array([9, 4, 0]), taps, rotation(phase)
    np.testing.assert_allclose(fade(*arguments), plain_fade(*arguments), atol=1e-5)


def test_the_noise_is_white_circular_and_gaussian_into_its_tails():
    count = 2**21
    noise = np.zeros(count, np.complex64)
    add_white_noise(noise, 2.0, np.random.default_rng(1))
    for part in (noise.real, noise.imag):
        assert stats.kstest(part[::8], "norm").pvalue > 1e-3
        expected = 2 * count * stats.norm.sf(3.5)
        assert np.sum(np.abs(part) > 3.5) == pytest.approx(expected, abs=4 * expected**0.5)
    # Each of these means has a standard error of under 3 / sqrt(count).
    for products in (noise, noise**2, noise[1:] * noise[:-1].conj(), np.abs(noise) ** 2 - 2):
        assert abs(products.mean()) < 9 / count**0.5
