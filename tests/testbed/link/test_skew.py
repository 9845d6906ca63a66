import numpy as np
import pytest

from testbed.errors import InputError
from testbed.link import IqImbalance, Link, propagate
from tests.testbed.link.tones import EXACT, RATE, SIZE, loop, mean_power, tone


@pytest.mark.parametrize("end", ["tx_iq", "rx_iq"])
@pytest.mark.parametrize("cycles", [-1500, 301])
def test_i_is_early_and_q_late_by_half_the_skew_up_to_the_ends_of_a_capture(end, cycles):
    heard = loop(Link(**{end: IqImbalance(1, 5, 30e-9)}), tone(cycles), count=1001)
    times_s, omega = np.arange(1001) / RATE, 2 * np.pi * cycles * RATE / SIZE
    g = 10 ** (1 / 20) * np.exp(1j * np.radians(5))
    branches = np.cos(omega * (times_s + 15e-9)) + 1j * g * np.sin(omega * (times_s - 15e-9))
    assert heard == pytest.approx(branches * 2 / (1 + g), abs=EXACT)


def test_a_burst_keeps_what_skew_moves_beyond_its_ends():
    link = Link(tx_iq={"skew_s": 2 / RATE})
    heard = propagate(link, np.array([1 + 2j]), RATE, start=-1, count=3).samples
    assert heard == pytest.approx([1, 0, 2j], abs=EXACT)


def test_the_snr_leaves_out_what_skew_turns_into_an_image():
    link = Link(tx_iq={"skew_s": 1 / RATE}, snr_db=0)
    result = propagate(link, tone(SIZE / 4), RATE, 0, cyclic=True)
    assert result.noise_power == pytest.approx(np.cos(np.pi / 4) ** 2, rel=EXACT)
    assert mean_power(result.samples) == pytest.approx(1.5, abs=4 * np.sqrt(1.25 / SIZE))


def test_skew_needs_a_rate_and_a_believable_size():
    with pytest.raises(InputError, match="needs rate_hz"):
        IqImbalance(skew_s=1e-9).apply(tone(1))
    with pytest.raises(InputError, match="skew_s, in samples"):
        loop(Link(rx_iq={"skew_s": 20}), tone(1))
