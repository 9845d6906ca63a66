"""The traps of pyadi-iio, libiio and the Pluto, through the real libraries."""

import numpy as np
import pytest

from instruments.emulators.air import Air
from instruments.emulators.pluto import PlutoEmulator
from instruments.emulators.pluto.attributes import DAC, RX, TX, TX_LO
from instruments.emulators.pluto.values import Refusal
from instruments.pluto import MAX_SAMPLES, Pluto
from instruments.radio import ConnectionLost, RadioError, RadioFault, Tuning
from testbed.errors import InputError
from testbed.link import Link
from tests.instruments.signals import level_db, tone, tone_hz
from tests.instruments.vendors import eventually, need

RATE = 1e6
TUNING = Tuning(915e6, RATE)
TONE = tone(64, 1024)


@pytest.fixture
def emulator():
    need("pluto")
    with PlutoEmulator(Air(Link())) as served:
        yield served


@pytest.fixture
def writes(emulator, monkeypatch):
    """Every write that reaches the radio, as (place, name, text)."""
    log, write = [], emulator._device.write
    monkeypatch.setattr(emulator._device, "write", lambda *a: (log.append(a), write(*a)))
    return log


def ready(uri, **options):
    pluto = Pluto(uri, **options)
    pluto.tune("tx", TUNING)
    pluto.tune("rx", TUNING)
    pluto.set_gain("rx", 30)
    return pluto


@pytest.fixture
def pluto(emulator):
    with ready(emulator.uri) as radio:
        yield radio


def send(pluto, samples=TONE):
    pluto.transmit(samples)
    pluto.set_gain("tx", -20)


def test_identity_names_the_unit_and_the_libraries(pluto, emulator):
    assert (pluto.identity.serial, pluto.identity.emulated) == (emulator.serial, True)
    assert list(pluto.identity.libraries) == ["pyadi-iio", "pylibiio", "libiio"]
    assert all(version[0].isdigit() for version in pluto.identity.libraries.values())


def test_opening_silences_what_an_earlier_user_left_on(emulator, writes):
    need("pluto").Pluto(emulator.uri).dds_single_tone(100_000, 0.9)
    assert emulator.radiating
    writes.clear()
    with Pluto(emulator.uri):
        assert emulator.silent
    assert writes[0] == (TX, "hardwaregain", "-89.75")


def test_test_modes_left_by_an_earlier_user_are_undone(emulator):
    earlier = need("pluto").Pluto(emulator.uri)
    earlier.loopback = 1
    earlier.rx_dec8_filter_en = earlier.tx_int8_filter_en = True
    earlier._ctrl.attrs["ensm_mode"].value = "sleep"
    with ready(emulator.uri) as pluto:
        assert pluto.tune("rx", TUNING).rate_hz == RATE
        send(pluto)
        pluto.set_gain("tx", -26)  # Digital loopback would not feel it.
        heard = pluto.receive(4096)
    assert level_db(heard) == pytest.approx(level_db(TONE) - 6, abs=0.05)
    assert tone_hz(heard, RATE) == pytest.approx(62_500, abs=1)


def test_numpy_numbers_go_out_as_the_radio_wants_them(emulator, writes):
    with Pluto(emulator.uri) as pluto:
        pluto.tune("rx", Tuning(np.float32(1e9), np.float64(4e6), np.int64(3_000_000)))
        assert pluto.set_gain("rx", np.float32(12)) == 12  # The radio boots with its AGC on.
    assert {"1000000000", "4000000", "3000000"} <= {text for _, _, text in writes}


def test_samples_are_rounded_to_12_bits_and_full_scale_does_not_wrap(pluto, emulator):
    send(pluto, np.array([1, -1, 1j, -1j, 0.4 / 2047, 0.6 / 2047, -0.4 / 2047, -0.6 / 2047]))
    sent = emulator._device.buffers[DAC].samples[:8] * 2048
    assert sent.tolist() == [2047, -2047, 2047j, -2047j, 0, 1, 0, -1]


@pytest.mark.parametrize("length", [3, 1025])
def test_an_odd_frame_fills_an_even_buffer_without_a_seam(pluto, emulator, length):
    send(pluto, tone(1, length))
    assert emulator._device.buffers[DAC].size % 2 == 0
    heard = pluto.receive(5001)
    assert np.array_equal(heard[length:], heard[:-length])


def test_transmit_gain_is_rounded_down_where_the_radio_would_round_up(pluto):
    assert pluto.set_gain("tx", -20.1) == -20.25


def test_the_receive_gain_range_follows_the_carrier(pluto):
    assert pluto.set_gain("rx", 73) == 73
    assert pluto.tune("rx", Tuning(2.4e9, RATE)).gain_range_db.high == 71
    with pytest.raises(InputError, match="from -3 to 71 dB"):
        pluto.set_gain("rx", 73)


def test_a_clamped_bandwidth_is_read_back(pluto):
    assert pluto.tune("rx", Tuning(1e9, RATE, 30e6)).bandwidth_hz == 20e6


@pytest.mark.parametrize("tracking", [None, False, True])
def test_tracking_is_set_and_recorded(pluto, emulator, tracking):
    details = pluto.tune("rx", Tuning(1e9, RATE, tracking=tracking)).details
    for name in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
        assert details[f"{name}_tracking_en"] is (tracking is not False)
        assert emulator._device.chip.number(RX, f"{name}_tracking_en") == (tracking is not False)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"carrier_hz": 100e6}, "from 325000000 to 3800000000 Hz"),
        ({"rate_hz": 500e3}, "from 521000 to 61440000"),
        ({"bandwidth_hz": 1e3}, "bandwidth cannot be"),
        ({"lo_source": "external"}, "no choice of lo_source"),
        ({"lo_offset_hz": 1e6}, "no choice of lo_offset_hz"),
        ({"antenna": "RX2"}, "no choice of antenna"),
    ],
)
def test_what_a_pluto_lacks_is_refused_before_anything_is_set(pluto, writes, changes, message):
    with pytest.raises(InputError, match=message):
        pluto.tune("rx", Tuning(**vars(TUNING) | changes))
    assert not writes


def test_silence_goes_on_after_a_step_is_refused(pluto, emulator, monkeypatch):
    send(pluto)
    write = emulator._device.write

    def refusing(place, name, text):
        if name == "hardwaregain":
            raise Refusal
        write(place, name, text)

    with monkeypatch.context() as patch:
        patch.setattr(emulator._device, "write", refusing)
        with pytest.raises(RadioError, match="refused while silencing"):
            pluto.silence()
    assert not emulator.radiating
    assert emulator._device.chip.number(TX_LO, "powerdown")


def test_an_interrupt_does_not_keep_the_buffer_alive_in_its_traceback(pluto, emulator, monkeypatch):
    import iio

    push = iio.Buffer.push

    def interrupted(buffer):
        push(buffer)
        raise KeyboardInterrupt

    monkeypatch.setattr(iio.Buffer, "push", interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        pluto.transmit(TONE)
    pluto.silence()
    assert caught.tb is not None
    assert emulator.silent


def test_flags_that_tripped_while_idle_are_no_fault(pluto):
    for _ in range(2):
        send(pluto)
        assert pluto.receive(100).size == 100
        pluto.check_transmitter()
        pluto.silence()


def test_an_underflow_flag_that_never_clears_is_not_believed(pluto, emulator, monkeypatch):
    register = emulator._device._register
    monkeypatch.setattr(emulator._device, "_register", lambda d: register(d) | (d == DAC))
    send(pluto)
    assert level_db(pluto.receive(1024)) == pytest.approx(level_db(TONE), abs=0.05)
    pluto.check_transmitter()


def test_long_buffers_get_a_longer_timeout_and_too_long_ones_are_refused(pluto, monkeypatch):
    timeouts = []
    monkeypatch.setattr(type(pluto._radio.sdr.ctx), "set_timeout", lambda _, t: timeouts.append(t))
    pluto.transmit(np.zeros(1_000_000, np.complex64))
    assert timeouts[0] / 2 >= 2500 + 1000  # The radio's half of it covers the buffer's second.
    with pytest.raises(InputError, match="capture cannot be"):
        pluto.receive(MAX_SAMPLES + 1)


@pytest.mark.parametrize("fault", ["overflow", "short read", "timeout", "lost lock"])
def test_a_fault_is_named_and_leaves_the_driver_ready(pluto, emulator, fault):
    emulator.inject(fault)
    with pytest.raises(RadioFault) as caught:
        pluto.receive(1000)
    assert caught.value.kind == fault
    pluto.tune("rx", TUNING)
    assert pluto.receive(1000).size == 1000


def test_xo_correction_is_restored_to_the_units_own_value(emulator):
    earlier = need("pluto").Pluto(emulator.uri)
    earlier._ctrl.attrs["xo_correction"].value = "40000159"
    with Pluto(emulator.uri, xo_correction_hz=40_000_400.0) as pluto:
        assert emulator.xo_correction_hz == 40_000_400
        assert pluto.tune("rx", TUNING).details["original_xo_correction_hz"] == 40_000_159
    assert emulator.xo_correction_hz == 40_000_159
    with pytest.raises(InputError, match="from 39992000 to 40008000"):
        Pluto(emulator.uri, xo_correction_hz=41e6)


def test_a_dead_driver_lets_go_and_the_next_restores_xo_correction(emulator):
    pluto = ready(emulator.uri, xo_correction_hz=40_000_400)
    send(pluto)
    emulator.disconnect()
    with pytest.raises(ConnectionLost, match="while receiving"):
        pluto.receive(100)
    with pytest.raises(ConnectionLost):
        pluto.close()
    pluto.close()
    eventually(lambda: not emulator.connections)
    Pluto(emulator.uri, xo_correction_hz=40_000_400).close()
    assert emulator.xo_correction_hz == 40_000_000
    assert emulator.silent


def test_failing_to_open_gives_the_cause_that_pyadi_hides(emulator):
    emulator.plugged_in = False
    with pytest.raises(RadioError, match=r"cannot open the Pluto .*(Broken pipe|reset)"):
        Pluto(emulator.uri)


def test_another_iio_device_is_not_taken_for_a_pluto(emulator, monkeypatch):
    from instruments.emulators.pluto import attributes

    monkeypatch.setitem(attributes.DEVICE_NAMES, attributes.PHY, "thermometer")
    with pytest.raises(RadioError, match="is not a Pluto"):
        Pluto(emulator.uri)
