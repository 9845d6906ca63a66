"""What is particular to the USRP. The contract suite covers what all radios share."""

import subprocess
import sys
import threading
import weakref
from dataclasses import replace

import numpy as np
import pytest

from instruments.emulators.air import Air
from instruments.emulators.generator import GeneratorEmulator
from instruments.emulators.usrp import UsrpStandIn
from instruments.emulators.usrp import stand_in as stand_in_module
from instruments.emulators.usrp.receiving import Collector
from instruments.emulators.usrp.sending import Sender
from instruments.emulators.usrp.session import UhdSession
from instruments.generator import Generator, GeneratorSettings
from instruments.radio import ConnectionLost, RadioError, RadioFault, Tuning
from instruments.usrp import Usrp
from testbed.errors import InputError
from testbed.link import Link
from tests.instruments.signals import level_db, tone, tone_hz
from tests.instruments.usrp.namespace import ROOT
from tests.instruments.usrp.steps import (
    RATE,
    TUNING,
    called,
    distance_from_a_loop,
    random_frame,
    start,
)
from tests.instruments.vendors import eventually

N310 = ",master_clock_rate=122.88e6"

# Streaming.


@pytest.mark.parametrize("length", [7, 5001, 200_003])
def test_any_buffer_loops_without_a_seam_through_partial_sends_and_reads(radio, device, length):
    sent = random_frame(length)
    start(radio, device, sent.repeat(2)[::2])  # Strided complex128, which UHD would garble.
    assert distance_from_a_loop(radio.receive(length + 40_000), sent) < 1e-4


def test_changing_the_array_afterwards_does_not_change_the_transmission(radio, device):
    sent = random_frame(200_003).astype(np.complex64)
    start(radio, device, array := sent.copy())
    array[:] = 0
    transmission = radio._transmission
    before = transmission._sent
    eventually(lambda: transmission._sent > before + len(array))
    assert distance_from_a_loop(radio.receive(len(sent)), sent) < 1e-4


def test_a_burst_is_flagged_at_its_ends_only_and_closes_on_zeros(radio, device, monkeypatch):
    seen, send = [], Sender.send

    def watched(self, array, metadata, timeout_s):
        seen.append((metadata.start_of_burst, metadata.end_of_burst, bool(array.any())))
        assert not metadata.has_time_spec
        return send(self, array, metadata, timeout_s)

    monkeypatch.setattr(Sender, "send", watched)
    start(radio, device, tone(1, 64))
    radio.silence()
    assert seen == [
        (True, False, True),
        *[(False, False, True)] * (len(seen) - 2),
        (False, True, False),
    ]
    assert not device.radiating


@pytest.mark.parametrize(
    ("fault", "kind", "message"),
    [
        ("overflow", "overflow", "did not keep up"),
        ("lost packets", "overflow", "packets"),
        ("dropped samples", "overflow", "timestamps show 2040"),
        ("bad packet", "short read", "bad_packet"),
        ("short read", "short read", "ended after"),
        ("timeout", "timeout", "stopped sending"),
        ("late", "late", "too late"),
        ("lost lock", "lost lock", "unlocked"),
        ("underflow", "underflow", "did not feed"),
        ("lost transmit packets", "underflow", "packets"),
    ],
)
def test_a_fault_is_named_and_leaves_nothing_in_the_next_capture(
    radio, device, fault, kind, message
):
    def capture():
        samples = radio.receive(20_000)
        radio.check_transmitter()
        return samples

    start(radio, device, sent := random_frame(1001))
    device.inject(fault)
    with pytest.raises(RadioFault, match=message) as caught:
        capture()
    assert caught.value.kind == kind
    assert distance_from_a_loop(capture(), sent) < 1e-4


def test_a_gap_inside_the_last_read_shows_in_the_timestamp_after_it(radio, device, monkeypatch):
    recv = Collector.recv

    def swallowing(self, array, metadata, timeout_s):
        count = recv(self, array, metadata, timeout_s)
        self._queue_time_s += 1 / RATE
        return count

    radio.tune("rx", TUNING)
    monkeypatch.setattr(Collector, "recv", swallowing)
    with pytest.raises(RadioFault, match="1 samples lost"):
        radio.receive(100)


def test_an_interrupted_capture_leaves_no_stale_samples(radio, device, monkeypatch):
    recv = Collector.recv

    def interrupted(*arguments):
        recv(*arguments)
        raise KeyboardInterrupt

    start(radio, device, tone(1, 64))
    with monkeypatch.context() as patch:
        patch.setattr(Collector, "recv", interrupted)
        with pytest.raises(KeyboardInterrupt):
            radio.receive(50_000)
    radio.silence()
    assert not radio.receive(1000).any()


def test_samples_older_than_the_command_are_refused(radio, device, uhd):
    radio.tune("rx", TUNING)
    streamer, command = (
        radio._frontends["rx"].streamer,
        uhd.types.StreamCMD(uhd.types.StreamMode.start_cont),
    )
    streamer("issue_stream_cmd", command)
    streamer("recv", np.zeros(10, np.complex64), uhd.types.RXMetadata(), 0.1)
    with pytest.raises(RadioFault, match="before the capture began"):
        radio.receive(1000)
    assert len(radio.receive(1000)) == 1000


def test_a_radio_that_takes_no_samples_is_a_timeout_and_stays_silent(radio, device):
    radio.tune("tx", TUNING)
    device.inject("transmit stall")
    with pytest.raises(RadioFault, match="stopped taking"):
        radio.transmit(tone(1, 64))
    assert not device.radiating
    radio.transmit(tone(1, 64))
    radio.check_transmitter()  # The underflow belonged to the attempt before.


def test_one_streamer_each_way_serves_every_capture(radio, device):
    threads = threading.active_count()
    for number in range(5):
        start(radio, device, tone(1, 64), replace(TUNING, carrier_hz=1e9 + 1e6 * number))
        radio.receive(100)
    assert (len(called(device, "get_rx_stream")), len(called(device, "get_tx_stream"))) == (1, 1)
    assert radio.tune("rx", replace(TUNING, channel=1)).details["channel"] == 1
    assert called(device, "get_rx_stream")[-1][0].channels == [1]
    assert device.live_streamers == 2
    radio.close()
    assert (device.live_streamers, threading.active_count()) == (0, threads)


def test_a_lost_radio_is_let_go_of_even_while_the_exception_is_held(device):
    radio = Usrp(device.args)
    handle = weakref.ref(radio._device.call._target)
    start(radio, device, tone(1, 64))
    device.inject("lost connection")
    with pytest.raises(ConnectionLost) as held:
        radio.receive(1000)
    with pytest.raises(ConnectionLost) as also_held:
        radio.close()
    assert held.value.kind == also_held.value.kind == "lost connection"
    assert (handle(), device.live_streamers, device.radiating) == (None, 0, False)
    with Usrp(device.args) as again:
        start(again, device, tone(1, 64))
        assert level_db(again.receive(1000)) == pytest.approx(-12.04, abs=0.01)


def test_a_script_that_ends_without_closing_is_silenced(uhd):
    script = """
import atexit
from instruments.emulators.usrp import UsrpStandIn
from instruments.radio import Tuning
from instruments.usrp import Usrp
device = UsrpStandIn().__enter__()
atexit.register(lambda: print(device.radiating))
radio = Usrp(device.args)
radio.tune("tx", Tuning(1e9, 1e6))
radio.transmit([0.5])
print(device.radiating)
"""
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert output.split() == ["True", "False"]


# Settings.


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"carrier_hz": 10e9}, "carrier"),
        ({"carrier_hz": float("nan")}, "carrier"),
        ({"rate_hz": 100e6}, "sample rate"),
        ({"rate_hz": 0}, "sample rate"),
        ({"bandwidth_hz": 80e6}, "bandwidth"),
        ({"channel": 2}, "channel"),
        ({"antenna": "J1"}, "TX/RX, RX2"),
        ({"lo_offset_hz": 25e6}, "LO offset"),
        ({"lo_offset_hz": 5e6, "bandwidth_hz": 8e6}, "LO offset"),
        ({"lo_offset_hz": 5e6, "carrier_hz": 6e9}, "LO cannot"),
        ({"lo_source": "external"}, "N310"),
    ],
)
def test_what_uhd_would_coerce_or_wrap_is_refused(radio, changes, message):
    radio.tune("rx", TUNING)
    with pytest.raises(InputError, match=message):
        radio.tune("rx", replace(TUNING, **changes))
    radio.tune("rx", TUNING)


def test_numpy_scalars_and_whole_numbers_reach_the_binding_as_it_needs_them(radio):
    tuning = Tuning(np.int64(915_000_000), np.float32(4e6), 5_000_000, np.int64(1), "rx2")
    readback = radio.tune("rx", tuning)
    assert (readback.carrier_hz, readback.rate_hz, readback.bandwidth_hz) == (915e6, 4e6, 5e6)
    assert type(readback.details["channel"]) is int
    assert radio.set_gain("rx", np.float32(20.9)) == 20
    assert len(radio.receive(np.int32(10))) == 10


def test_an_lo_offset_moves_the_lo_and_not_the_signal(radio, device):
    start(radio, device, tone(1, 64))
    details = radio.tune("rx", replace(TUNING, lo_offset_hz=-6e6)).details
    assert details["rf_hz"] == 2.394e9
    assert tone_hz(radio.receive(8192), RATE) == pytest.approx(RATE / 64, abs=1)


def test_a_fixed_master_clock_coerces_the_rate_and_that_is_reported(stack, device):
    radio = stack.enter_context(Usrp(device.args + ",master_clock_rate=30e6"))
    readback = radio.tune("rx", TUNING)
    assert readback.rate_hz == 7.5e6
    assert "master_clock_rate" in readback.details["warnings"][0]
    assert "droops" in radio.tune("rx", replace(TUNING, rate_hz=10e6)).details["warnings"][0]


def test_a_free_master_clock_follows_the_rate_and_a_moved_direction_is_not_used(radio):
    for direction in ("tx", "rx"):
        radio.tune(direction, TUNING)
    faster = replace(TUNING, rate_hz=10e6)
    assert radio.tune("tx", faster).rate_hz == 10e6
    with pytest.raises(RadioError, match="rate moved"):
        radio.receive(100)
    assert radio.tune("rx", faster).rate_hz == 10e6
    radio.transmit(tone(1, 64))
    radio.receive(100)


def test_a_transmit_gain_that_comes_out_higher_is_turned_down(radio, device, monkeypatch):
    radio.tune("tx", TUNING)
    assert radio.set_gain("tx", 10.2) == 10  # UHD would take the nearest, 10.25.
    monkeypatch.setattr(UhdSession, "get_gain", lambda *_: 31.5)
    with pytest.raises(RadioError, match="turned down"):
        radio.set_gain("tx", 30)
    assert called(device, "set_tx_gain")[-1] == (0, 0)


def test_opening_clears_the_command_time_and_lowers_every_transmit_gain(radio, device):
    assert called(device, "set_tx_gain") == [(0, 0), (0, 1)]
    assert device.calls[0][0] == "clear_command_time"


def test_a_b2xx_recalibrates_dc_once_it_has_a_streamer_and_never_by_its_transmitter(radio, device):
    for direction in ("tx", "rx", "rx"):
        radio.tune(direction, replace(TUNING, carrier_hz=5.9e9))
    steps = [
        call[1].target_freq if call[0].endswith("freq") else call[0]
        for call in device.calls
        if call[0].endswith(("freq", "stream"))
    ]
    assert steps == [5.9e9, "get_tx_stream", "get_rx_stream", 5.65e9, 5.9e9, 5.9e9]


def test_automatic_gain_goes_off_and_tracking_is_set_and_recorded(radio, device):
    assert radio.tune("rx", TUNING).details["tracking"] is True
    assert radio.tune("rx", replace(TUNING, tracking=False)).details["tracking"] is False
    for name in ("set_rx_agc", "set_rx_dc_offset", "set_rx_iq_balance"):
        assert called(device, name)[-1] == (False, 0)
    with pytest.raises(InputError, match="receiver only"):
        radio.tune("tx", replace(TUNING, tracking=True))


def test_tuning_waits_for_the_lo_and_gives_up_on_one_that_never_locks(device, uhd, monkeypatch):
    readings = iter([False, False, True])
    monkeypatch.setattr(
        UhdSession,
        "get_sensor",
        lambda *_: uhd.types.SensorValue("LO", next(readings, False), "", ""),
    )
    with Usrp(device.args) as radio:
        radio.tune("rx", TUNING)
    with Usrp(device.args, lock_timeout_s=0.02) as radio, pytest.raises(RadioFault, match="LO"):
        radio.tune("rx", TUNING)


def test_sensors_that_a_radio_lacks_are_not_read_and_that_is_recorded(device, monkeypatch):
    for name in ("get_sensor", "get_mboard_sensor"):
        monkeypatch.delattr(UhdSession, name)
        monkeypatch.setattr(UhdSession, f"{name}_names", lambda *_: [])
    with Usrp(device.args, clock_source="external") as radio:
        details = radio.tune("rx", TUNING).details
        radio.receive(10)
    assert not details["lo_lock_checked"]
    assert "cannot report lock" in details["warnings"][0]


# References and LOs.


@pytest.mark.parametrize(
    ("extra", "source", "offset_hz"),
    [("", None, 2.4e9 * 3e-6), ("", "external", 0), (",clock_source=external", None, 0)],
)
def test_a_pair_is_offset_on_its_own_references_and_not_on_a_shared_one(
    stack, extra, source, offset_hz
):
    air, radios = Air(Link()), {}
    for direction, clock_ppm in (("tx", 2), ("rx", -1)):
        device = stack.enter_context(UsrpStandIn(air, clock_ppm=clock_ppm))
        radios[direction] = stack.enter_context(Usrp(device.args + extra, clock_source=source))
        start(radios[direction], device, tone(1, 64), directions=[direction])
    assert tone_hz(radios["rx"].receive(8192), RATE) - RATE / 64 == pytest.approx(offset_hz, abs=1)


def test_a_reference_must_be_there_and_stay_there(stack):
    source = GeneratorEmulator(role="reference")
    device = stack.enter_context(UsrpStandIn(reference=source))
    with pytest.raises(RadioError, match=r"did not lock.*REF IN"):
        Usrp(device.args, clock_source="external", lock_timeout_s=0.02)
    source.execute("FREQ 10 MHz;OUTP ON")
    radio = stack.enter_context(Usrp(device.args, clock_source="external", lock_timeout_s=0.02))
    start(radio, device, tone(1, 64))
    source.execute("OUTP OFF")
    for action in (radio.check_transmitter, lambda: radio.receive(10)):
        with pytest.raises(RadioFault, match="reference came unlocked"):
            action()


def test_a_clock_source_is_checked_and_read_back(device, monkeypatch):
    with pytest.raises(InputError, match="choose from internal, external"):
        Usrp(device.args, clock_source="gpsdo")
    with pytest.raises(InputError, match="keep one"):
        Usrp(device.args + ",clock_source=internal", clock_source="external")
    with pytest.raises(InputError, match="no clock source"):
        Usrp(device.args, clock_source="external,serial=OTHER")
    monkeypatch.setattr(UhdSession, "set_clock_source", lambda *_: None)
    with pytest.raises(RadioError, match="stays on internal"):
        Usrp(device.args, clock_source="external")


def test_an_e320_on_an_external_reference_has_its_gpsdo_off_or_a_warning(stack, monkeypatch):
    model = replace(stand_in_module.MODELS["B210"], name="e320")
    monkeypatch.setitem(stand_in_module.MODELS, "E320", model)
    stack.enter_context(UsrpStandIn(model="E320", args="type=e3xx,addr=127.0.0.1"))
    with Usrp("type=e3xx,addr=127.0.0.1", clock_source="external") as radio:
        assert "enable_gps=0" in radio.tune("rx", TUNING).details["device_arguments"]
    with Usrp("addr=127.0.0.1", clock_source="external") as radio:
        assert "enable_gps=0" in radio.tune("rx", TUNING).details["warnings"][0]


def test_an_n310_takes_its_lo_and_its_phase_noise_from_a_generator(stack):
    air = Air(Link())
    emulator = stack.enter_context(GeneratorEmulator(air))
    device = stack.enter_context(UsrpStandIn(air, model="N310", rx_lo=emulator))
    external = replace(TUNING, lo_source="external")
    with Usrp(device.args) as radio, pytest.raises(InputError, match="rx_lo_source=external"):
        radio.tune("rx", external)
    keys = {"role": "lo", "level_dbm": 3, "lo_multiple": 2, "fm_deviation_hz": 20e3}
    generator = stack.enter_context(
        Generator(GeneratorSettings(resource=emulator.resource, **keys))
    )
    emulator.execute("FREQ 5 GHz;FM:STAT OFF;OUTP ON")
    radio = stack.enter_context(Usrp(f"{device.args}{N310},rx_lo_source=external"))
    generator.apply(TUNING.carrier_hz)
    start(radio, device, np.full(64, 0.5))
    details = radio.tune("rx", external).details
    assert details["external_lo_hz"] == {"rfic": emulator.output_hz} == {"rfic": 4.8e9}
    steps = np.diff(np.unwrap(np.angle(radio.receive(50_000).astype(complex))))
    assert np.var(steps) * RATE / (2 * np.pi) == pytest.approx(np.pi * 100, rel=0.026)  # 4 SE
    generator.off()
    assert not radio.receive(100).any()


def test_an_lo_that_can_switch_while_running_is_switched_by_stage_and_read_back(stack, monkeypatch):
    stages = {"lo1": ("internal", "external"), "lowband": ("internal",)}
    model = replace(stand_in_module.MODELS["N310"], name="n320", lo_sources=stages)
    monkeypatch.setitem(stand_in_module.MODELS, "N320", model)
    device = stack.enter_context(UsrpStandIn(model="N320"))
    radio = stack.enter_context(Usrp(device.args))
    external = replace(TUNING, lo_source="external")
    monkeypatch.setattr(UhdSession, "set_lo_source", lambda *_: None, raising=False)
    with pytest.raises(RadioError, match="did not switch"):
        radio.tune("tx", external)
    monkeypatch.setattr(
        UhdSession, "set_lo_source", lambda s, side, to, *_: s._lo.update({side: to})
    )
    assert radio.tune("tx", external).details["lo_sources"] == {
        "lo1": "external",
        "lowband": "internal",
    }
    assert called(device, "set_tx_lo_source")[-1] == ("external", "lo1", 0)


# Opening.


@pytest.mark.parametrize(
    ("complaint", "passes"),
    [
        ("RfnocError: OpTimeout: Control operation timed out waiting for ACK", True),
        ("RuntimeError: [ad9361_device_t] TX Quadrature Calibration Failure", True),
        ("ValueError: no such thing", False),
    ],
)
def test_a_passing_refusal_is_a_fault_to_retry(radio, monkeypatch, complaint, passes):
    def refuse(*_):
        raise RuntimeError(complaint)

    monkeypatch.setattr(UhdSession, "set_freq", refuse)
    with pytest.raises(RadioError, match="set_tx_freq") as caught:
        radio.tune("tx", TUNING)
    assert isinstance(caught.value, RadioFault) == passes


def test_a_radio_that_is_still_claimed_is_worth_another_try(device, monkeypatch):
    def claimed(*_):
        raise RuntimeError("Error during RPC call to `claim'")

    monkeypatch.setattr(UhdSession, "__init__", claimed)
    with pytest.raises(ConnectionLost, match="Another program"):
        Usrp(device.args)


def test_uhd_is_never_asked_to_search(device):
    with pytest.raises(InputError):
        Usrp("type=b200")  # The stand-in would answer to this.
    assert not device.calls
    with pytest.raises(ConnectionLost, match="no USRP answers at type=b200,serial=OTHER"):
        Usrp("type=b200,serial=OTHER")


def test_a_stand_ins_address_is_not_tried_on_real_hardware(uhd, monkeypatch):
    monkeypatch.setattr(uhd.usrp, "MultiUSRP", lambda args: pytest.fail("UHD was called"))
    with pytest.raises(RadioError, match="stand-in"):
        Usrp(UsrpStandIn().args)
