import numpy as np
import pytest

from testbed.dsp.interpolation import KaiserSinc


@pytest.mark.parametrize("step", [0.3, 1.0000001, 2.6, 40.0])
@pytest.mark.parametrize(("crossings", "phases", "blend"), [(32, 256, True), (7, 8192, False)])
def test_the_kernel_is_the_sum_of_pulses(step, crossings, phases, blend):
    sinc = KaiserSinc(crossings, 8.0, phases, blend, width=max(step, 1))
    count, origin = 2 * sinc.reach + int(60 * step) + 2, 2001 - sinc.reach
    samples = np.random.default_rng(0).standard_normal(2 * count, np.float32).view(np.complex64)
    times = 2000.25 + step * np.arange(10, 60)
    plain = sinc.pulse(times[:, None] - origin - np.arange(count)) @ samples
    found = sinc.interpolate(samples, origin, 2000.25, step, range(10, 60))
    # The nearest row is up to half a row off, where a signal's slope is at most pi times its peak.
    assert (
        np.abs(found - plain).max() < (1e-4 if blend else np.pi / 2 / phases) * np.abs(plain).max()
    )


def test_a_loop_is_read_round_its_end():
    sinc, period = KaiserSinc(7, 10.5, 8192, blend=False), 50
    tone = np.exp(2j * np.pi * 9 / period * np.arange(-9, period + 9)).astype(np.complex64)
    found = sinc.interpolate(tone, -9, 47.3, 2.0013, range(1000), period)
    assert found == pytest.approx(
        np.exp(2j * np.pi * 9 / period * (47.3 + 2.0013 * np.arange(1000))), abs=1e-4
    )
