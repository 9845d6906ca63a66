import numpy as np
import pytest

from instruments.emulators.air import Air, Emission
from testbed.link import FreeRunning, Link, channel_named
from tests.instruments.signals import level_db, tone, tone_hz

RATE, CARRIER = 1e6, 1e9
TONE = tone(125, 1000)  # 125 kHz at RATE


def sending(link=None, **changes):
    air = Air(Link() if link is None else link)
    values = {"samples": TONE, "rate_hz": RATE, "carrier_hz": CARRIER, **changes}
    air.send("a", Emission(**values))
    return air


def test_gains_at_both_ends_add():
    heard = sending(gain_db=-7).listen(4000, RATE, CARRIER, gain_db=3)
    assert level_db(heard) == pytest.approx(level_db(TONE) - 4, abs=0.01)


def test_noise_is_there_without_a_signal_and_is_set_by_the_snr():
    noise = Air(Link(snr_db=20)).listen(40_000, RATE, CARRIER)
    # Five standard errors of a power over 40,000 samples are 0.11 dB.
    assert level_db(noise) == pytest.approx(-14 - 20 - 10 * np.log10(0.75), abs=0.11)


def test_clocks_move_the_carrier_and_the_sample_rate():
    heard = sending(clock_ppm=15).listen(20_000, RATE, CARRIER, clock_ppm=-5)
    expected = (CARRIER + 125e3) * (1 + 15e-6) / (1 - 5e-6) - CARRIER
    assert tone_hz(heard, RATE) == pytest.approx(expected, abs=0.1)  # The clock's share is 2.5 Hz.


@pytest.mark.parametrize(("rate", "offset"), [(2.5e6, 0), (0.6e6, 0), (1e6, 400e3), (0.3e6, 200e3)])
def test_a_tone_keeps_its_frequency_at_another_rate_and_carrier(rate, offset):
    heard = sending().listen(20_000, rate, CARRIER + offset)
    assert tone_hz(heard, rate) == pytest.approx(125e3 - offset, abs=1)
    assert level_db(heard) == pytest.approx(level_db(TONE), abs=0.05)


@pytest.mark.parametrize("offset", [-450e3, 5e6])
def test_what_lies_outside_the_band_is_not_folded_into_it(offset):
    assert np.abs(sending().listen(4000, RATE, CARRIER + offset)).max() < 1e-5


def test_blocks_of_one_stream_join_in_time_and_phase():
    air = sending(Link(cfo_hz=1234, rx_oscillator=FreeRunning(100)))
    listener, scene = air.listener(), air.scene(RATE, CARRIER)
    heard = np.concatenate([listener.hear(scene, 3001) for _ in range(5)])
    steps = np.angle(heard[1:] * heard[:-1].conj()) - 2 * np.pi * 126_234 / RATE
    assert np.abs(steps).max() < 6 * np.sqrt(2 * np.pi * 100 / RATE)


def test_a_fading_channel_stands_still():
    air = sending(Link(channel=channel_named("paper")))
    first, second = (level_db(air.listen(4000, RATE, CARRIER)) for _ in range(2))
    assert first == pytest.approx(second, abs=0.01)
    assert abs(first - level_db(TONE)) > 0.1


def test_a_single_buffer_is_heard_once():
    air = sending(cyclic=False)
    assert air.listen(3000, RATE, CARRIER) == pytest.approx(np.pad(TONE, (0, 2000)), abs=1e-5)
    assert not air.radiating
