"""Filters, skew, Doppler, drift, flicker, memory and bursts, as people write them."""

import json
import re

import pytest

import testbed as tb
from testbed.errors import InputError
from testbed.link import Bursts, FlickerFm, Link, link_from_description

EVERY_IMPAIRMENT = """
tx_filter = "pluto"
tx_iq = { skew_s = "5 ns" }
amplifier = { backoff_db = 12, memory = 0.2, memory_s = "1 us" }
channel = { powers_db = [0, -20], doppler_hz = 5, rice_k_db = "20 dB", shifts_hz = [3, "0 Hz"] }
cfo_drift_hz_per_s = "1.5 kHz/s"
rx_oscillator = "flicker:-80:1k"
snr_db = 30
flicker_corner_hz = "10 kHz"
bursts = { rate_hz = "0.1 kHz", duration_s = "20 us", power_dbc = "-20 dBc" }
rx_filter = [{ order = 3, cutoff_hz = "4 MHz" }, { taps = [1, [0, 0.1]] }, "pluto"]
rx_iq = { skew_s = "-2 ns" }
"""


@pytest.fixture
def link(tmp_path):
    (tmp_path / "link.toml").write_text(EVERY_IMPAIRMENT)
    return link_from_description(tmp_path / "link.toml")


def test_units_are_read_and_the_description_gives_the_link_back(link):
    assert (link.tx_iq.skew_s, link.cfo_drift_hz_per_s) == (5e-9, 1500)
    assert (link.bursts, link.rx_oscillator) == (Bursts(100, 2e-5, -20), FlickerFm(-80, 1e3))
    assert (link.tx_filter.end, link.rx_filter.parts[2].end) == ("tx", "rx")
    assert link_from_description(json.loads(json.dumps(link.describe()))) == link


def test_the_receiver_finds_frames_through_all_of_them(link):
    result = tb.simulate("bench", link=link, symbols=64, estimators="cpe", workers=1)
    assert result.points[0].lost_frames == 0


def test_a_known_channel_refuses_each_by_name(link):
    with pytest.raises(InputError) as error:
        tb.simulate("bench", link=link, symbols=8, known_channel=True, workers=1)
    names = (
        "tx_filter, tx_iq.skew_s, amplifier.memory, channel.doppler_hz, channel.shifts_hz, "
        "cfo_drift_hz_per_s, flicker_corner_hz, bursts, rx_filter, rx_iq.skew_s"
    )
    assert names in str(error.value)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"tx_filter": "usrp"}, "no filter"),
        ({"tx_filter": {"order": 3}}, "A filter is {order, cutoff_hz}"),
        ({"tx_filter": [1, 0.5]}, "tx_filter[0]"),
        ({"tx_filter": []}, "at least 1"),
        ({"rx_filter": {"taps": [0]}}, "Every tap"),
        ({"rx_filter": {"order": 3, "cutoff_hz": "3 ms"}}, "not the unit"),
        ({"cfo_drift_hz_per_s": "5 ms"}, "not the unit"),
        ({"flicker_corner_hz": -1}, "at least 0"),
        ({"amplifier": {"backoff_db": 3, "memory": 0.5}}, "give memory_s"),
        ({"channel": {"taps": [1], "doppler_hz": 5}}, "need fading"),
        ({"channel": {"taps": [1, 1], "shifts_hz": [5]}}, "2 paths but 1 shifts_hz"),
        ({"bursts": {"rate_hz": 1, "duration_s": 1}}, "power_dbc: this key is needed"),
    ],
)
def test_slips_are_named(table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Link(**table)
