"""The transmit queue, which our own calls starve and which drains slowly, and the receiver's."""

import time
from dataclasses import replace

import numpy as np
import pytest

from instruments.emulators.pluto import PlutoEmulator
from instruments.emulators.usrp import MODELS
from instruments.emulators.usrp.receiving import Collector
from instruments.emulators.usrp.sending import Sender
from instruments.pluto import Pluto
from instruments.radio import RadioError, RadioFault
from tests.instruments.signals import tone, tone_hz
from tests.instruments.usrp.steps import TUNING, start
from tests.instruments.vendors import need

LONG_S = 0.1  # Longer than any model's queue at 7.68 MS/s.


@pytest.fixture(params=[*MODELS, "second USRP", "Pluto"])
def link(request, opened, stack):
    """A USRP whose every call starves it, as it sends to itself or to another radio."""
    device, tx = opened(request.param if request.param in MODELS else "N310", hold_s=LONG_S)
    rx = tx
    if request.param == "second USRP":
        _, rx = opened(hold_s=LONG_S)
    elif request.param == "Pluto":
        need("pluto")
        rx = stack.enter_context(Pluto(stack.enter_context(PlutoEmulator(device.air)).uri))
    rx.tune("rx", TUNING)
    start(tx, device, tone(1, 64), directions=["tx"])
    return device, tx, rx


def has_a_hole(samples):
    return np.abs(samples).min() < 0.5 * np.abs(samples).max()


def test_underflows_that_our_own_calls_cause_do_not_count_against_a_capture(link):
    device, tx, rx = link
    for gain_db in (20, 21, 22):
        before = device.underflows
        tx.set_gain("tx", device.nominal_tx_gain_db)
        rx.set_gain("rx", gain_db)
        assert not has_a_hole(rx.receive(4000))
        tx.check_transmitter()
        assert device.underflows > before


def test_among_them_an_underflow_during_the_capture_is_still_reported_once(link):
    device, tx, rx = link
    rx.set_gain("rx", 20)
    device.inject("underflow")
    assert has_a_hole(rx.receive(40_000))
    rx.set_gain("rx", 21)
    rx.receive(100)
    with pytest.raises(RadioFault, match="did not feed"):
        tx.check_transmitter()
    tx.check_transmitter()


def test_an_underflow_is_placed_by_its_timestamp_and_not_by_when_it_is_read(opened, monkeypatch):
    device, radio = opened()
    start(radio, device, tone(1, 64))
    device.inject("underflow")
    with monkeypatch.context() as patch:
        patch.setattr(Sender, "recv_async_msg", lambda *_: False)
        radio.receive(1000)
    radio.set_gain("rx", 20)
    with pytest.raises(RadioFault, match="did not feed"):
        radio.check_transmitter()


def test_a_radio_that_keeps_running_dry_is_not_excused(radio, device, monkeypatch):
    send = Sender.send

    def starving(self, *arguments):
        sent = send(self, *arguments)
        self.hold(LONG_S)
        return sent

    start(radio, device, tone(1, 64))
    device.hold_s = LONG_S
    monkeypatch.setattr(Sender, "send", starving)
    with pytest.raises(RadioFault, match="did not feed"):
        radio.check_transmitter()


def test_retuning_the_receiver_does_not_forget_an_underflow(opened):
    device, radio = opened()
    start(radio, device, tone(1, 64))
    device.inject("underflow")
    radio.receive(1000)
    radio.tune("rx", TUNING)
    with pytest.raises(RadioFault, match="did not feed"):
        radio.check_transmitter()


@pytest.mark.parametrize(("extra", "starves"), [("", False), (",num_send_frames=16", True)])
def test_a_b2xx_gets_a_queue_that_outlasts_a_slow_call(opened, extra, starves):
    device, radio = opened(extra=extra, hold_s=0.02)
    start(radio, device, tone(1, 64))
    assert bool(device.underflows) == starves


@pytest.mark.parametrize("model", MODELS)
def test_a_new_transmission_is_not_heard_as_the_last_one(opened, model):
    device, radio = opened(model)
    slow = replace(TUNING, rate_hz=500e3)
    start(radio, device, tone(1, 64), slow)
    rate_hz = radio._frontends["rx"].rate_hz
    for cycles in (-5, 9):
        radio.transmit(tone(cycles, 64))
        radio.set_gain("tx", device.nominal_tx_gain_db)
        assert tone_hz(radio.receive(256), rate_hz) == pytest.approx(cycles * rate_hz / 64, abs=500)


def test_a_burst_that_is_never_acknowledged_still_ends(radio, device, monkeypatch):
    start(radio, device, tone(1, 64))
    monkeypatch.setattr(Sender, "recv_async_msg", lambda *_: False)
    radio.silence()
    assert not device.radiating


@pytest.mark.parametrize("model", ["B210", "N210"])
def test_a_radio_that_ignores_a_stop_may_finish_its_capture(opened, model, monkeypatch):
    device, radio = opened(model)
    radio.tune("rx", replace(TUNING, rate_hz=200e3))
    device.inject("bad packet")
    monkeypatch.setattr(time, "monotonic", lambda: device._hardware.time_s)
    with pytest.raises(RadioFault, match="bad_packet"):
        radio.receive(3_000_000)
    assert len(radio.receive(100)) == 100
    assert device._hardware.time_s > 15


def test_a_radio_that_never_stops_is_given_up_on(radio, device, monkeypatch):
    radio.tune("rx", TUNING)
    device.inject("overflow")
    with pytest.raises(RadioFault):
        radio.receive(1000)
    monkeypatch.setattr(Collector, "recv", lambda self, array, *_: len(array))
    with pytest.raises(RadioError, match="power-cycle"):
        radio.receive(1000)
