"""An unmodified `adi.Pluto` meets on the emulator what it would meet on a radio."""

import errno
import socket
import traceback
from pathlib import Path

import numpy as np
import pytest

from instruments.emulators.air import Air
from instruments.emulators.pluto import PlutoEmulator, pluto_pair
from testbed import errors
from testbed.link import Link
from testbed.link.filters_pluto import PlutoFilter
from tests.instruments.signals import level_db, tone, tone_hz
from tests.instruments.vendors import eventually, need

RATE = 4_000_000
TONE = tone(64, 1024, 2**13)  # 250 kHz, 12 dB below full scale
STATUS = 0x80000088


def opened(emulator):
    sdr = need("pluto").Pluto(emulator.uri)
    sdr.sample_rate = RATE
    sdr.rx_lo = sdr.tx_lo = 1_000_000_000
    sdr.gain_control_mode_chan0 = "manual"
    sdr.rx_hardwaregain_chan0, sdr.tx_hardwaregain_chan0 = 30, -20
    sdr.tx_cyclic_buffer, sdr.rx_buffer_size = True, 4096
    return sdr


@pytest.fixture
def emulator():
    with PlutoEmulator(Air(Link())) as served:
        yield served


@pytest.fixture
def sdr(emulator):
    radio = opened(emulator)
    yield radio
    radio.tx_destroy_buffer()
    radio.rx_destroy_buffer()


def test_it_boots_as_a_pluto_does_and_libiio_has_no_complaint(emulator, capfd):
    sdr = need("pluto").Pluto(emulator.uri)
    assert (sdr.sample_rate, sdr.tx_hardwaregain_chan0) == (30_720_000, -10)
    assert sdr.gain_control_mode_chan0 == "slow_attack"
    assert "2450.0" in repr(sdr)
    assert not emulator.radiating
    assert not emulator.silent
    assert capfd.readouterr().err == ""


def test_it_listens_on_loopback_only(emulator):
    table = Path("/proc/net/tcp")
    if table.exists():
        rows = [line.split() for line in table.read_text().splitlines()[1:]]
        bound = {row[1] for row in rows if row[1].endswith(f":{emulator.port:04X}")}
        assert bound == {f"0100007F:{emulator.port:04X}"}
    assert emulator.uri == f"ip:127.0.0.1:{emulator.port}"


def test_a_port_in_use_is_a_clear_error(emulator):
    with pytest.raises(errors.TestbedError, match=f"cannot listen on port {emulator.port}"):
        PlutoEmulator(port=emulator.port)


def test_the_receiver_gives_the_top_12_bits_of_what_was_sent(emulator, sdr):
    emulator.air.link = Link(tx_filter={"taps": [1]}, rx_filter={"taps": [1]})
    words = np.random.default_rng(0).integers(-(2**15), 2**15, (4096, 2))
    sdr.tx(words @ [1, 1j])
    heard, expected = sdr.rx(), (words >> 4) @ [1, 1j]
    shift = np.argmax(np.abs(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(expected).conj())))
    assert np.array_equal(heard, np.roll(expected, shift))


@pytest.mark.parametrize(("tx_hz", "rx_hz"), [(18e6, 18e6), (1.5e6, 18e6), (18e6, 2e6)])
def test_the_filters_follow_the_bandwidths(sdr, tx_hz, rx_hz):
    sdr.tx_rf_bandwidth, sdr.rx_rf_bandwidth = int(tx_hz), int(rx_hz)
    sdr.tx(tone(384, 1024, 2**14))
    tx, rx = 1.5e6 / (tx_hz / 2), 1.5e6 / (rx_hz / 2)  # The tone, in baseband bandwidths
    loss = (
        (1 + (tx / 1.6) ** 6) * (1 + (tx / 5) ** 2) * (1 + (rx / 1.4) ** 6) * (1 + (rx / 2.5) ** 2)
    )
    # The converters' rounding is worth up to a code at each end.
    assert np.abs(sdr.rx()).mean() == pytest.approx(1024 / np.sqrt(loss), abs=2)


def test_unit_floats_are_sent_as_nothing(sdr):
    sdr.tx(tone(64, 1024, 0.9))
    assert not sdr.rx().any()


def test_too_much_gain_clips_at_12_bits(sdr):
    sdr.rx_hardwaregain_chan0 = 60
    sdr.tx(TONE)
    heard = sdr.rx()
    assert (heard.real.min(), heard.real.max()) == (-2048, 2047)


@pytest.mark.parametrize("buffers", [1, 4])
def test_a_change_shows_only_after_the_kernel_buffers_are_read(sdr, buffers):
    sdr._rxadc.set_kernel_buffers_count(buffers)
    sdr.tx(TONE)
    before = level_db(sdr.rx())
    sdr.tx_hardwaregain_chan0 = -30
    changes = [level_db(sdr.rx()) - before for _ in range(buffers + 1)]
    assert changes == pytest.approx([0] * buffers + [-10], abs=0.05)


def test_the_agc_levels_and_ignores_a_gain(sdr):
    sdr.gain_control_mode_chan0 = "slow_attack"
    sdr.rx_hardwaregain_chan0 = 5
    sdr.tx_hardwaregain_chan0 = -50
    sdr.tx(TONE)
    assert level_db(sdr.rx() / 2048) == pytest.approx(-15.5, abs=0.6)
    assert sdr.rx_hardwaregain_chan0 == pytest.approx(57, abs=1)


@pytest.mark.parametrize("rate", [521_000, 2_083_333, 2_083_334, 30_000_000, 61_440_000])
def test_every_rate_can_be_reached_from_a_slow_one(sdr, rate):
    sdr.sample_rate = 600_000
    sdr.sample_rate = rate
    assert rate - sdr.sample_rate in (0, 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rx_lo", 100_000_000),
        ("tx_lo", 5_000_000_000),
        ("tx_hardwaregain_chan0", 1),
        ("tx_hardwaregain_chan0", -90),
        ("rx_hardwaregain_chan0", 74),
        ("sample_rate", 62_000_000),
        ("gain_control_mode_chan0", "loud"),
    ],
)
def test_values_out_of_range_are_refused(sdr, name, value):
    with pytest.raises(OSError, match="Invalid argument"):
        setattr(sdr, name, value)


def test_bandwidth_is_clamped_without_a_word(sdr):
    sdr.rx_rf_bandwidth = 50_000_000
    assert sdr.rx_rf_bandwidth == 20_000_000


def test_closing_leaves_the_loop_running_and_destroying_it_does_not(emulator, sdr):
    sdr.tx(TONE)
    sdr.close()
    assert emulator.radiating
    sdr.tx_destroy_buffer()
    assert not emulator.radiating


def test_without_a_buffer_the_tone_generators_play(sdr):
    sdr.dds_single_tone(300_000, 0.25)
    heard = sdr.rx() / 2048
    assert tone_hz(heard, RATE) == pytest.approx(300_000, abs=RATE / 2**16)
    assert level_db(heard) == pytest.approx(20 * np.log10(0.25), abs=0.05)


def test_a_buffer_that_is_not_cyclic_is_heard_once(sdr):
    sdr.tx_cyclic_buffer = False
    sdr.tx(TONE)
    codes = np.floor(np.trunc([TONE.real, TONE.imag]) / 16).T @ [1, 1j]
    for end, size in (("tx", TONE.size), ("rx", 4096)):  # A single buffer's own ringing is cut.
        response = PlutoFilter(end, 18e6).response(np.fft.fftfreq(8192, 1 / RATE), RATE)
        codes = np.fft.ifft(np.fft.fft(codes, 8192) * response)[:size]
    assert sdr.rx() == pytest.approx(codes, abs=0.75)  # Half a code on I and on Q
    assert not sdr.rx().any()


def test_a_second_user_finds_the_buffer_busy(emulator, sdr):
    sdr.rx()
    with pytest.raises(OSError, match="busy"):
        need("pluto").Pluto(emulator.uri).rx()


def test_a_pair_has_separate_clocks_and_xo_correction_aligns_them():
    with pluto_pair(Link(), clock_ppm=10) as (first, second):
        tx, rx = opened(first), opened(second)
        tx.tx(TONE)
        assert tone_hz(rx.rx(), RATE) == pytest.approx(250e3 + 10e-6 * 1_000_250_000, abs=1)
        tx._ctrl.attrs["xo_correction"].value = "40000400"
        rx.rx_destroy_buffer()
        assert tone_hz(rx.rx(), RATE) == pytest.approx(250e3, abs=1)


def largest_jump(heard):
    return np.abs(np.angle(heard[1:] * heard[:-1].conj()) - 2 * np.pi / 16).max()


def test_dropped_samples_break_the_signal_and_raise_the_flag(emulator, sdr):
    sdr.tx(TONE)
    emulator.inject("overflow", after=2)
    first = sdr.rx()
    sdr._rxadc.reg_write(STATUS, 4)
    assert not sdr._rxadc.reg_read(STATUS) & 4
    assert largest_jump(np.concatenate([first, sdr.rx()])) < 0.01
    assert largest_jump(sdr.rx()) > 0.3
    assert sdr._rxadc.reg_read(STATUS) & 4


def test_a_short_read_is_no_error_and_the_next_is_whole(emulator, sdr):
    emulator.inject("short read")
    assert [len(sdr.rx()) for _ in range(3)] == [2048, 4096, 4096]


@pytest.mark.parametrize(
    ("fault", "number"),
    [("timeout", errno.ETIMEDOUT), ("stall", errno.EPIPE), ("lost connection", errno.EPIPE)],
)
def test_faults_reach_the_client_as_on_a_radio(emulator, sdr, fault, number):
    if fault == "stall":
        sdr.ctx.set_timeout(500)
    emulator.inject(fault)
    with pytest.raises(OSError, match="Errno") as caught:
        sdr.rx()
    assert caught.value.errno == number
    traceback.clear_frames(caught.tb)  # They hold the buffer open.
    eventually(lambda: emulator.connections <= 1)
    emulator._device.faults["rx"].clear()  # On a slow host, the client may give up before it.
    assert len(opened(emulator).rx()) == 4096


def test_an_unknown_fault_gets_a_suggestion(emulator):
    with pytest.raises(errors.InputError, match="did you mean overflow"):
        emulator.inject("overflw")


def test_closing_does_not_wait_for_clients():
    with (
        PlutoEmulator() as emulator,
        socket.create_connection(("127.0.0.1", emulator.port)) as peer,
    ):
        eventually(lambda: emulator.connections == 1)
        emulator.close()
        assert peer.recv(1) == b""
