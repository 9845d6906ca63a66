import numpy as np
import pytest

from testbed.errors import InputError
from testbed.link import Link, Measured
from tests.testbed.link.tones import EXACT, SIZE, comb, loop, tone

SENT = comb(np.arange(-1500, 1500))


def test_distortion_follows_the_amplifier_and_leaves_the_noise_alone():
    link = Link(amplifier={"backoff_db": 3}, channel=[0, 2j], snr_db=10)
    extra = 0.3 * SENT + tone(7)
    added = loop(link, SENT, measured=Measured(distortion=extra)) - loop(link, SENT)
    assert added == pytest.approx(2j * np.roll(extra, 1), abs=EXACT)


@pytest.mark.parametrize("channel", ["flat", {"taps": [1, 0.5], "delays_samples": [0, 2.5]}])
def test_tap_changes_run_on_sent_time_and_hold_beyond_the_ends(channel):
    link, options = Link(channel=channel, delay_samples=40), {"start": -300, "count": 5000}
    measured = Measured(tap_delays=[-2, 9], tap_changes=[[0, 1], [1j, 1], [0, 3]])
    added = loop(link, SENT, measured=measured, **options) - loop(link, SENT, **options)
    sent_at = np.arange(5000) - 300
    ramp = np.clip(sent_at / (SIZE - 1), 0, 1) * 2 - 1
    early, late = (SENT[(sent_at - 40 - delay) % SIZE] for delay in (-2, 9))
    expected = 1j * (1 - abs(ramp)) * early + (1 + 2 * np.maximum(ramp, 0)) * late
    assert added == pytest.approx(expected, abs=EXACT)


def test_changes_that_are_zero_leave_every_random_draw_alone():
    link = Link(channel="paper", tx_oscillator=300, rx_oscillator="locked:-80:100k", snr_db=10)
    measured = Measured(tap_delays=[50], tap_changes=[[0]])
    assert loop(link, SENT, measured=measured) == pytest.approx(loop(link, SENT), abs=EXACT)


def test_gain_scales_the_signal_and_rx_gain_the_noise_too_but_not_the_dc():
    options = {"start": 100, "count": SIZE}
    signal = loop(Link(sfo_ppm=5e4), SENT, **options)
    noise = loop(Link(sfo_ppm=5e4, snr_db=10), SENT, **options) - signal
    measured = Measured(gain=[1, 2], rx_gain=[1, 0.5])
    heard = loop(Link(sfo_ppm=5e4, snr_db=10, rx_dc=0.1), SENT, measured=measured, **options)
    ramp = np.minimum((100 + 1.05 * np.arange(SIZE)) / (SIZE - 1), 1)
    assert heard == pytest.approx((signal * (1 + ramp) + noise) * (1 - ramp / 2) + 0.1, abs=EXACT)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"distortion": [1]}, "1 samples, but 4096"),
        ({"tap_delays": [1]}, "one column"),
        ({"tap_delays": [0.5], "tap_changes": [[1]]}, "whole numbers"),
        ({"gain": [1j]}, "finite real"),
        ({"rx_gain": [np.nan]}, "finite real"),
        ({"gain": []}, "shape"),
    ],
)
def test_bad_measurements_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        loop(Link(), SENT, measured=Measured(**fields))
