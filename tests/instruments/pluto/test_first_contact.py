"""The driver on each firmware, and on a radio in whatever state another program left it."""

import errno

import numpy as np
import pytest

from instruments.emulators.air import Air
from instruments.emulators.pluto import FIRMWARES, PlutoEmulator, device
from instruments.emulators.pluto.attributes import (
    ADC,
    CHIP,
    CHIP_DEBUG,
    DAC,
    MANAGED_LO,
    RX,
    RX_LO,
    STREAMS,
    TX,
    TX_LO,
)
from instruments.emulators.pluto.values import Refusal
from instruments.emulators.radiated import Radiated
from instruments.pluto import Pluto
from instruments.radio import RadioError, RadioFault, Range, Tuning
from testbed.link import Link
from tests.instruments.signals import level_db, line_db, tone
from tests.instruments.vendors import need

CARRIER, RATE = 915e6, 1e6
TUNING = Tuning(CARRIER, RATE)
TONE = tone(64, 1024)
each_firmware = pytest.mark.parametrize("emulator", FIRMWARES, indirect=True)


@pytest.fixture
def emulator(request):
    need("pluto")
    with PlutoEmulator(Air(Link()), firmware=getattr(request, "param", None)) as served:
        yield served


@pytest.fixture
def chip(emulator):
    return emulator._device.chip


def loop_back(pluto, tuning=TUNING):
    """Send the tone at the nominal gains, at which it must arrive as it was sent."""
    pluto.tune("tx", tuning)
    pluto.tune("rx", tuning)
    pluto.set_gain("rx", 30)
    pluto.transmit(TONE)
    pluto.set_gain("tx", -20)
    heard = pluto.receive(4096)
    assert level_db(heard) == pytest.approx(level_db(TONE), abs=0.05)
    line = line_db(heard, tuning.rate_hz / 16, tuning.rate_hz, 2000)
    assert line == pytest.approx(level_db(TONE), abs=0.05)


@each_firmware
def test_the_transmit_range_is_in_decibels_whatever_the_firmware_lists(emulator):
    with Pluto(emulator.uri) as pluto:
        gains = pluto.tune("tx", TUNING).gain_range_db
        assert gains == Range(-89.75, 0, 0.25)
        pluto.transmit(TONE)
        assert pluto.set_gain("tx", gains.low) == emulator.highest_gain_db == -89.75
        assert pluto.set_gain("tx", -30) == emulator.highest_gain_db == -30


def test_firmware_that_cannot_be_kept_quiet_is_silenced_and_refused(emulator, chip):
    chip._store(CHIP, "calib_mode_available", "auto manual tx_quad rf_dc_offs")
    with pytest.raises(RadioError, match=r"v0\.29 or later"):
        Pluto(emulator.uri)
    assert emulator.silent


@pytest.mark.parametrize("direction", ["tx", "rx"])
def test_a_busy_buffer_is_waited_for(emulator, direction):
    emulator.inject("busy", 3, direction=direction)
    with Pluto(emulator.uri) as pluto:
        loop_back(pluto)
    assert not emulator._device.faults[direction]


@pytest.mark.parametrize("emulator", ["v0.29", "v0.33"], indirect=True)
def test_one_capture_follows_another_while_the_last_buffer_is_being_freed(emulator, monkeypatch):
    monkeypatch.setattr(device, "_FREEING_S", 0.2)
    with Pluto(emulator.uri) as pluto:
        pluto.tune("rx", TUNING)
        assert [pluto.receive(100).size for _ in range(2)] == [100, 100]
    assert emulator._device.kernel_buffers[ADC] == 4


def test_a_buffer_that_another_program_holds_is_given_up_on(emulator, monkeypatch):
    other = need("pluto").Pluto(emulator.uri)
    other.rx()
    monkeypatch.setattr("instruments.pluto.connection.BUSY_PATIENCE_S", 0.05)
    with Pluto(emulator.uri) as pluto:
        pluto.tune("rx", TUNING)
        with pytest.raises(RadioError, match="end other programs"):
            pluto.receive(100)
    other.rx_destroy_buffer()


@pytest.mark.parametrize(
    ("carrier_hz", "warned"),
    [
        (2.44e9, True),  # The VCO is at 4 x 2440 = 122 x 80 MHz.
        (2.4e9 - 240e3, True),
        (2.4e9 + 260e3, False),
        (2.447e9, False),
        (3.42e9, False),  # Above 3 GHz the boundaries are 40 MHz apart,
        (3.44e9 + 450e3, True),
        (910e6, True),  # and below 1.5 GHz, 10.
        (915e6, False),
    ],
)
def test_an_integer_boundary_is_warned_of_with_a_carrier_that_is_clear(
    emulator, carrier_hz, warned
):
    with Pluto(emulator.uri) as pluto:
        warnings = pluto.tune("rx", Tuning(carrier_hz, RATE)).details["warnings"]
        assert ["integer-boundary spur" in text for text in warnings] == [True] * warned
        for text in warnings:
            advised_hz = float(text.split()[-2]) * 1e6
            assert not pluto.tune("rx", Tuning(advised_hz, RATE)).details["warnings"]


@each_firmware
def test_receiving_radiates_nothing_and_leaves_the_calibration_automatic(emulator, chip, caplog):
    with Pluto(emulator.uri, xo_correction_hz=40_000_100) as pluto:
        for tuning in (TUNING, Tuning(2e9, 7.68e6, 5e6)):
            pluto.tune("rx", tuning)
            pluto.receive(100)
    assert (emulator.radiated, caplog.messages) == ([], [])
    assert chip.read(CHIP, "calib_mode") == "auto"


@each_firmware
def test_the_one_burst_is_on_the_carrier_and_announced_first(emulator, caplog):
    with Pluto(emulator.uri, xo_correction_hz=40_000_100) as pluto:
        pluto.tune("tx", TUNING)
        assert not emulator.radiated
        assert ["915 MHz" in text for text in caplog.messages] == [True]
        for _ in range(2):
            loop_back(pluto)
    sending = [Radiated("samples", CARRIER, gain_db) for gain_db in (-89.75, -20, -89.75)]
    assert emulator.radiated == [Radiated("calibration", CARRIER, 0), *sending, *sending]


def test_a_new_rate_for_the_receiver_has_the_transmitter_calibrated_again(emulator):
    with Pluto(emulator.uri) as pluto:
        loop_back(pluto)
        pluto.tune("rx", Tuning(CARRIER, 4e6))
        pluto.transmit(TONE)
    assert [entry.kind for entry in emulator.radiated].count("calibration") == 2


def test_the_transmit_lo_is_powered_only_on_the_carrier_at_the_lowest_gain(
    emulator, chip, monkeypatch
):
    powered, write = [], emulator._device.write

    def watching(*arguments):
        write(*arguments)
        if chip.running(TX_LO):
            powered.append((chip.number(TX_LO, "frequency"), chip.tx_gain_db))

    with Pluto(emulator.uri) as pluto:
        monkeypatch.setattr(emulator._device, "write", watching)
        pluto.tune("tx", TUNING)
        pluto.transmit(TONE)
    assert set(powered) == {(CARRIER, -89.75)}


@pytest.mark.parametrize("state", ["sleep", "wait", "alert", "pinctrl"])
def test_a_sleeping_radio_is_silenced_before_it_is_woken(emulator, state):
    earlier = need("pluto").Pluto(emulator.uri)
    earlier.dds_single_tone(100_000, 0.9)
    earlier._ctrl.attrs["ensm_mode"].value = state
    before = emulator.radiated
    with Pluto(emulator.uri) as pluto:
        assert emulator.radiated == before
        loop_back(pluto)


@pytest.mark.parametrize("listening", [False, True])
def test_a_device_tree_that_refuses_to_calibrate_without_the_lo(emulator, chip, listening):
    chip.write(CHIP_DEBUG, MANAGED_LO, "0")
    with Pluto(emulator.uri) as pluto:
        pluto.tune("rx", TUNING)
        assert chip.running(RX_LO)
        if not listening:
            loop_back(pluto, Tuning(CARRIER, RATE, 800e3))
    assert listening != bool(emulator.radiated)


def test_a_chip_left_idle_is_a_fault_and_not_a_recording_of_silence(emulator, chip):
    with Pluto(emulator.uri) as pluto:
        loop_back(pluto)
        chip.write(CHIP, "ensm_mode", "alert")
        for step in (lambda: pluto.receive(100), pluto.check_transmitter):
            with pytest.raises(RadioFault, match="alert") as caught:
                step()
            assert caught.value.kind == "standby"
        loop_back(pluto)


@pytest.mark.parametrize(
    ("place", "name", "text"),
    [
        (CHIP_DEBUG, "bist_tone", "1 0 0 0"),
        (CHIP_DEBUG, "bist_tone", "2 3 0 0"),
        (CHIP_DEBUG, "bist_prbs", "1"),
        (CHIP_DEBUG, "bist_prbs", "2"),
        (CHIP, "calib_mode", "manual"),
        (STREAMS[DAC][0], "calibscale", "1.9"),
        (STREAMS[ADC][1], "calibphase", "0.5"),
        (STREAMS[ADC][0], "calibbias", "300"),
    ],
    ids=str,
)
def test_what_an_earlier_program_left_set_is_reset(emulator, chip, place, name, text):
    chip.write(place, name, text)
    with Pluto(emulator.uri) as pluto:
        loop_back(pluto)
    assert chip.read(CHIP, "calib_mode") == "auto"
    assert emulator._device.kernel_buffers[ADC] == 4


def test_an_xo_correction_left_by_another_program_is_warned_of(emulator, chip):
    chip.write(CHIP, "xo_correction", "40000400")
    with Pluto(emulator.uri) as pluto:
        (warning,) = pluto.tune("rx", TUNING).details["warnings"]
    assert "-10.0 ppm" in warning


def test_a_rate_that_reads_back_a_hertz_low_is_the_rate_asked_for(emulator):
    with Pluto(emulator.uri) as pluto:
        readback = pluto.tune("rx", Tuning(CARRIER, 600e3))
    assert (readback.rate_hz, readback.details["sampling_frequency"]) == (600e3, 599_999)


@pytest.mark.parametrize("direction", ["tx", "rx"])
def test_a_lo_that_stays_elsewhere_is_an_error_before_anything_is_sent(
    emulator, chip, monkeypatch, direction
):
    write = chip.write
    monkeypatch.setattr(chip, "write", lambda p, n, t: n == "frequency" or write(p, n, t))
    with Pluto(emulator.uri) as pluto:
        with pytest.raises(RadioError, match=r"24\d0 MHz when asked for 915 MHz"):
            pluto.tune(direction, TUNING)
        assert emulator.silent


def test_a_gain_that_does_not_fall_keeps_the_transmitter_off(emulator, chip, monkeypatch):
    with Pluto(emulator.uri) as pluto:
        pluto.tune("tx", TUNING)
        pluto.set_gain("tx", -3)
        write = chip.write
        with monkeypatch.context() as patch:
            patch.setattr(chip, "write", lambda p, n, t: p == TX or write(p, n, t))
            with pytest.raises(RadioError, match="stays at -3 dB"):
                pluto.transmit(TONE)
    assert emulator.highest_gain_db == -np.inf


def test_a_refused_tuning_leaves_the_radio_silent_and_usable(emulator, chip, monkeypatch):
    write = chip.write

    def refusing(place, name, text):
        if (place, name) == (RX, "rf_bandwidth"):
            monkeypatch.undo()
            write(CHIP, "ensm_mode", "alert")
            raise Refusal(errno.EFAULT)
        write(place, name, text)

    monkeypatch.setattr(chip, "write", refusing)
    with Pluto(emulator.uri) as pluto:
        with pytest.raises(RadioError, match="refused while tuning"):
            pluto.tune("rx", TUNING)
        assert not emulator.radiated
        loop_back(pluto)
