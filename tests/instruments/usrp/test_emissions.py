"""Nothing leaves a USRP that was neither asked for nor announced beforehand."""

import logging
from dataclasses import replace

import pytest

from instruments.emulators.usrp import MODELS, UsrpStandIn
from instruments.notices import LOGGER, megahertz
from instruments.usrp import Usrp
from tests.instruments.signals import tone
from tests.instruments.usrp.steps import TUNING

GAIN_DB = 12
CARRIERS_HZ = (2.447e9, 2.46e9, 915e6)
BURSTS_MHZ = {
    "B210": {850, 100, 2447, 2461, 915},
    "N210": set(),
    "N310": {2500},
    "X310": set(),
    "X410": {4575.07},
}


@pytest.fixture
def watch(stack):
    """Return a function that lists each notice with how much the radio had radiated by then."""

    def watch(device):
        notices, handler = [], logging.Handler()
        handler.emit = lambda record: notices.append((len(device.radiated), record.getMessage()))
        LOGGER.addHandler(handler)
        stack.callback(LOGGER.removeHandler, handler)
        return notices

    return watch


def work(device):
    """Change all that can be changed, and return the carrier asked for at each log entry."""
    asked_hz, filters = [], device.model.bandwidths_hz
    with Usrp(device.args) as radio:
        for number, carrier_hz in enumerate(CARRIERS_HZ):
            tuning = replace(
                TUNING,
                carrier_hz=carrier_hz,
                rate_hz=(7.68e6, 5e6, 2e6)[number],
                bandwidth_hz=filters.floor(20e6 + 1e6 * number),
                lo_offset_hz=1e6 * (number == 1),
            )
            radio.tune("tx", tuning)
            radio.tune("rx", tuning)
            radio.transmit(tone(1, 64))
            radio.set_gain("tx", GAIN_DB)
            radio.receive(100)
            channel = (number + 1) % min(device.model.channels, 2)
            radio.tune("rx", replace(tuning, bandwidth_hz=filters.high, channel=channel))
            radio.silence()
            asked_hz += [carrier_hz] * (len(device.radiated) - len(asked_hz))
    return asked_hz


def check(device, notices, asked_hz):
    for number, (item, carrier_hz) in enumerate(zip(device.radiated, asked_hz, strict=True)):
        if item.kind == "samples":
            assert (item.carrier_hz, item.gain_db <= GAIN_DB) == (carrier_hz, True)
        else:
            earlier = " ".join(text for count, text in notices if count <= number)
            assert f" {megahertz(item.carrier_hz)}" in earlier


@pytest.mark.parametrize("model", MODELS)
def test_all_that_is_radiated_was_asked_for_or_announced(stack, watch, model):
    device = stack.enter_context(UsrpStandIn(model=model))
    notices = watch(device)
    check(device, notices, work(device))
    bursts = {round(i.carrier_hz / 1e6, 2) for i in device.radiated if i.kind == "calibration"}
    assert bursts == BURSTS_MHZ[model]
    assert bool(notices) == bool(bursts)
    assert {i.carrier_hz for i in device.radiated if i.gain_db == GAIN_DB} == set(CARRIERS_HZ)


@pytest.mark.parametrize(
    ("model", "extra"), [("N310", ""), ("X410", ""), ("X410", ",master_clock_rate=250e6")]
)
def test_a_bare_address_announces_what_any_model_there_could_send(stack, watch, model, extra):
    device = stack.enter_context(UsrpStandIn(model=model, args=f"addr=127.0.0.1{extra}"))
    notices = watch(device)
    Usrp(device.args).close()
    check(device, notices, [None])


def test_a_b2xx_that_only_receives_sends_nothing_once_it_is_open(radio, device):
    assert {item.carrier_hz for item in device.radiated} == {850e6, 100e6}
    before = len(device.radiated)
    radio.tune("rx", TUNING)
    radio.receive(100)
    assert len(device.radiated) == before


def test_a_b2xx_calibrates_only_on_its_carrier_and_never_while_it_sends(radio, device, monkeypatch):
    sending, burst = [], device._hardware.log.burst
    monkeypatch.setattr(
        device._hardware.log,
        "burst",
        lambda *entry: (sending.append((entry[0], device.radiating)), burst(*entry)),
    )
    radio.tune("tx", TUNING)
    radio.transmit(tone(1, 64))
    radio.tune("rx", TUNING)
    assert set(sending) == {(2.4e9, False)}
    assert device.radiating
