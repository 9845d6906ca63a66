"""What the driver must allow for on each model."""

from dataclasses import replace

import numpy as np
import pytest

from instruments.emulators.generator import GeneratorEmulator
from instruments.emulators.usrp import MODELS, UsrpStandIn
from instruments.emulators.usrp.receiving import Collector
from instruments.radio import RadioError, RadioFault
from instruments.usrp import Usrp
from testbed.errors import InputError
from tests.instruments.signals import level_db, tone, tone_hz
from tests.instruments.usrp.steps import TUNING, called, distance_from_a_loop, random_frame, start

EXTERNAL = ",rx_lo_source=external"


@pytest.mark.parametrize(
    ("model", "extra", "rate_hz"),
    [
        ("B210", "", 7.68e6),
        ("N210", "", 100e6 / 12),
        ("N310", ",master_clock_rate=122.88e6", 7.68e6),
        ("X310", ",master_clock_rate=184.32e6", 7.68e6),
        ("X410", "", 7.68e6),
    ],
)
def test_each_model_loops_back_at_a_rate_that_suits_it(opened, model, extra, rate_hz):
    device, radio = opened(model, extra)
    start(radio, device, sent := random_frame(1001), tuning := replace(TUNING, rate_hz=rate_hz))
    readback = radio.tune("rx", tuning)
    assert (radio.identity.model, readback.rate_hz) == (model, rate_hz)
    assert readback.details["warnings"] == []
    assert distance_from_a_loop(radio.receive(5000), sent) < 1e-4


@pytest.mark.parametrize("order", [("tx", "rx"), ("rx", "tx")])
def test_an_n310s_second_bandwidth_does_not_move_the_first_carrier(opened, order):
    device, radio = opened("N310", ",master_clock_rate=122.88e6")
    start(radio, device, tone(1, 64), replace(TUNING, bandwidth_hz=20e6), order)
    assert {item.carrier_hz for item in device.radiated if item.kind == "samples"} == {2.4e9}
    assert level_db(radio.receive(1000)) == pytest.approx(-12.04, abs=0.01)


def test_an_n310_on_an_external_lo_is_not_made_to_calibrate_again(opened):
    device, radio = opened("N310", EXTERNAL)
    with pytest.raises(InputError, match=r"5000 MHz.*leave out bandwidth_hz"):
        radio.tune("tx", replace(TUNING, bandwidth_hz=20e6))
    assert not called(device, "set_tx_bandwidth")


@pytest.mark.parametrize(
    "commands",
    ["FREQ 5 GHz", "FREQ 4.8 GHz;OUTP ON", "FREQ 5 GHz;FM:INT:FUNC NOIS;FM:STAT ON;OUTP ON"],
)
def test_an_n310_does_not_open_without_a_clean_5_ghz_and_we_say_so(stack, commands):
    source = GeneratorEmulator()
    device = stack.enter_context(UsrpStandIn(model="N310", rx_lo=source))
    for command in commands.split(";"):
        source.execute(command)
    with pytest.raises(RadioError, match="unmodulated 5000 MHz"):
        Usrp(device.args + EXTERNAL)


def test_an_n310_opens_again_on_any_lo_until_its_settings_change(stack):
    source = GeneratorEmulator()
    device = stack.enter_context(UsrpStandIn(model="N310", rx_lo=source))
    for command in ("FREQ 5 GHz;OUTP ON", "FREQ 4.8 GHz"):
        source.execute(command)
        Usrp(device.args + EXTERNAL).close()
    with pytest.raises(RadioError, match="ARM error"):
        Usrp(device.args + EXTERNAL + ",master_clock_rate=122.88e6")


@pytest.mark.parametrize("model", ["N310", "X310", "X410"])
def test_the_gpsdo_gives_both_clock_and_time(stack, model):
    with Usrp(stack.enter_context(UsrpStandIn(model=model)).args, clock_source="gpsdo") as radio:
        details = radio.tune("rx", TUNING).details
    assert (details["clock_source"], details["time_source"]) == ("gpsdo", "gpsdo")


@pytest.mark.parametrize("model", MODELS)
def test_no_model_opens_without_the_reference_it_was_given(stack, model):
    device = stack.enter_context(UsrpStandIn(model=model, reference=GeneratorEmulator()))
    with pytest.raises(RadioError, match="lock"):
        Usrp(device.args, clock_source="external", lock_timeout_s=0.02)


def test_an_odd_ratio_is_warned_of_with_its_droop_and_a_rate_that_has_none(opened):
    def edge_db(tuning):
        start(radio, device, tone(24, 64), tuning)
        return level_db(radio.receive(6400)) + 12.04

    device, radio = opened("N210")
    (warning,) = radio.tune("rx", TUNING).details["warnings"]
    assert all(text in warning for text in ("7692307", "13 times", "8 dB", "8333333.333 S/s"))
    assert "master_clock_rate" not in warning
    assert edge_db(TUNING) == pytest.approx(2 * 80 * np.log10(np.sinc(3 / 8)), abs=0.5)
    assert edge_db(good := replace(TUNING, rate_hz=8333333.333)) == pytest.approx(0, abs=0.01)
    assert not radio.tune("rx", good).details["warnings"]


@pytest.mark.parametrize("model", ["N310", "X310"])
def test_the_master_clock_that_we_advise_gives_the_rate(opened, model):
    (warning,) = opened(model)[1].tune("rx", TUNING).details["warnings"]
    (advice,) = (word for word in warning.split() if word.startswith("master_clock_rate="))
    assert opened(model, f",{advice}")[1].tune("rx", TUNING).rate_hz == 7.68e6


@pytest.mark.parametrize(
    ("model", "clock_hz", "ratio"), [("X310", 200e6, 22), ("N310", 122.88e6, 58)]
)
def test_timestamps_a_tick_short_are_no_loss_and_hide_none(
    opened, monkeypatch, model, clock_hz, ratio
):
    stamps, stamp_s = [], Collector._stamp_s

    def watched(self):
        stamps.append(stamp_s(self))
        return stamps[-1]

    monkeypatch.setattr(Collector, "_stamp_s", watched)
    device, radio = opened(model, f",master_clock_rate={clock_hz}")
    rate_hz = radio.tune("rx", replace(TUNING, rate_hz=clock_hz / ratio)).rate_hz
    assert len(radio.receive(500_000)) == 500_000
    ticks = (stamps[-1] - stamps[0]) * clock_hz / (500_000 + 0.002 * rate_hz)
    assert ticks == pytest.approx(ratio - 1, abs=0.01)
    device.inject("dropped samples")
    with pytest.raises(RadioFault, match="samples lost"):
        radio.receive(500_000)


def test_an_x410_takes_the_other_models_antenna_names_and_records_its_own(opened):
    _, radio = opened("X410")
    asked = [("tx", "TX/RX"), ("rx", "RX2"), ("rx", "rx1")]
    found = [
        radio.tune(end, replace(TUNING, antenna=name)).details["antenna"] for end, name in asked
    ]
    assert found == ["TX/RX0", "RX1", "RX1"]


def test_an_x410_has_no_lo_input_whatever_uhd_offers(opened):
    with pytest.raises(InputError, match="it has internal"):
        opened("X410")[1].tune("rx", replace(TUNING, lo_source="external"))


@pytest.mark.parametrize("model", ["N310", "X410"])
def test_tracking_is_not_recorded_as_off_where_uhd_only_pretends(opened, model):
    details = opened(model)[1].tune("rx", replace(TUNING, tracking=False)).details
    assert (details["tracking"], "no switch for tracking" in details["warnings"][0]) == (None, True)


def test_both_ends_on_one_port_are_warned_of(radio):
    radio.tune("tx", TUNING)
    (warning,) = radio.tune("rx", replace(TUNING, antenna="TX/RX")).details["warnings"]
    assert "RX2" in warning
    assert not radio.tune("rx", replace(TUNING, antenna="TX/RX", channel=1)).details["warnings"]


@pytest.mark.parametrize("bandwidth_hz", [None, 8e6])
def test_a_b2xxs_filters_are_as_read_back_after_its_clock_has_moved(radio, device, bandwidth_hz):
    radio.tune("rx", replace(TUNING, rate_hz=9.6e6))
    tuning = replace(TUNING, rate_hz=3.2e6, bandwidth_hz=bandwidth_hz)
    readbacks = {end: radio.tune(end, tuning) for end in ("tx", "rx")}
    assert len({item.details["master_clock_hz"] for item in readbacks.values()}) == 2
    radio.transmit(tone(1, 64))
    true_hz = {item.side: item.chain.true_bandwidth_hz for item in device._hardware.streamers}
    assert true_hz == {end: item.bandwidth_hz for end, item in readbacks.items()}


def test_a_transmission_carries_on_once_the_receiver_is_tuned(opened):
    device, radio = opened("N310", ",master_clock_rate=122.88e6")
    start(radio, device, tone(1, 64))
    radio.tune("rx", replace(TUNING, bandwidth_hz=20e6))
    heard = radio.receive(8192)
    radio.check_transmitter()
    assert level_db(heard) == pytest.approx(-12.04, abs=0.01)
    assert tone_hz(heard, 7.68e6) == pytest.approx(120e3, abs=1)


def test_a_transmission_whose_rate_the_receiver_moves_is_ended(radio, device):
    start(radio, device, tone(1, 64))
    with pytest.raises(RadioError, match="transmit rate moved"):
        radio.tune("rx", replace(TUNING, rate_hz=10e6))
    assert not device.radiating
