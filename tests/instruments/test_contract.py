"""What every driver must do, on the simulated radio, the emulators and real radios alike.

`--pluto URI` or `--usrp ARGS` adds a real radio, whose output is cabled to its input through an
attenuator. TESTBED_CARRIER_HZ and TESTBED_TX_GAIN_DB replace the carrier and gain chosen here.
Tolerances are those that a real radio needs.
"""

import json
import os
from contextlib import ExitStack
from dataclasses import asdict
from functools import partial

import numpy as np
import pytest

from instruments.bench import Bench, BenchSettings
from instruments.bench.gain_ranging import range_gain
from instruments.emulators.bench import emulated_bench
from instruments.radio import RadioError, Tuning
from testbed.errors import InputError
from testbed.text import parse_quantity
from tests.instruments.benches import B210, PLUTO, SHORT, score
from tests.instruments.signals import line_db, tone, tone_hz
from tests.instruments.vendors import need

CARRIER = parse_quantity(os.environ.get("TESTBED_CARRIER_HZ", 2.447e9))
RATE, COUNT = 1.92e6, 16384
TUNING = Tuning(CARRIER, RATE)
UP, DOWN = 150 / 1001, -310 / 1001  # In cycles a sample; neither is the other's image.
GAINS_DB = {"simulated": 0, "pluto": -25, "usrp": 55}


def pytest_generate_tests(metafunc):
    real = [f"real {make}" for make in ("pluto", "usrp") if metafunc.config.getoption(make)]
    metafunc.parametrize("settings", ["simulated", "pluto", "usrp", *real], indirect=True)


@pytest.fixture
def settings(request):
    make = request.param.removeprefix("real ")
    need(make)
    tables = {"simulated": {"radio": "simulated"}, "pluto": PLUTO, "usrp": B210}
    transmitter = tables[make] | {"gain_db": GAINS_DB[make]}
    if make != request.param:
        if os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1") != "1":
            pytest.fail("a real radio serves one test at a time; leave out -n")
        transmitter["address"] = request.config.getoption(make)
        transmitter["gain_db"] = os.environ.get("TESTBED_TX_GAIN_DB", GAINS_DB[make])
    link = {"snr_db": 35} if make == "simulated" else None
    described = BenchSettings(carrier_hz=CARRIER, transmitter=transmitter, link=link)
    with ExitStack() as stack:
        real = make != request.param
        yield described if real else stack.enter_context(emulated_bench(described)).settings


@pytest.fixture
def radio(settings):
    with settings.devices["tx"].open() as opened:
        yield opened


@pytest.fixture
def sending(radio, settings):
    """Send the upper tone, level the receiver, and return the transmit and receive gains."""
    radio.tune("tx", TUNING)
    span = radio.tune("rx", TUNING).gain_range_db
    radio.transmit(tone(150, 1001))
    tx_db = radio.set_gain("tx", settings.tx.gain_db)
    probe = partial(radio.receive, COUNT)
    return tx_db, range_gain(partial(radio.set_gain, "rx"), probe, span, span.low + 30, -12)


def heard_db(radio, cycles=UP):
    return line_db(radio.receive(COUNT), cycles * RATE, RATE, 2000)


def test_it_says_what_it_is(radio, settings):
    identity = asdict(radio.identity)
    assert identity["make"] == settings.tx.radio
    assert all(identity[key] for key in ("model", "serial", "firmware", "libraries"))
    assert json.loads(json.dumps(identity)) == identity


@pytest.mark.parametrize("direction", ["tx", "rx"])
def test_settings_are_read_back(radio, direction):
    readback = radio.tune(direction, TUNING)
    assert readback.carrier_hz == pytest.approx(CARRIER, abs=10)
    assert readback.rate_hz == pytest.approx(RATE, rel=1e-6)
    assert json.loads(json.dumps(readback.details)) == readback.details
    asked_db = readback.gain_range_db.low + 10.1
    assert asked_db - 1 < radio.set_gain(direction, asked_db) <= asked_db + 1e-6


def test_values_outside_the_range_are_refused_not_clipped(radio):
    for tuning in (Tuning(1e13, RATE), Tuning(CARRIER, 1e13), Tuning(float("nan"), RATE)):
        with pytest.raises(InputError):
            radio.tune("rx", tuning)
    for direction in ("tx", "rx"):
        gains = radio.tune(direction, TUNING).gain_range_db
        for gain_db in (gains.high + 1, gains.low - 1, float("nan")):
            with pytest.raises(InputError, match="choose from"):
                radio.set_gain(direction, gain_db)


def test_samples_that_cannot_be_sent_are_refused(radio):
    radio.tune("tx", TUNING)
    for samples in ([], [[0.1, 0.2]], [0.1, np.nan], [1.01j], ["0.1"]):
        with pytest.raises(InputError, match="samples to send"):
            radio.transmit(np.array(samples))


def test_a_capture_has_the_length_asked_for_and_needs_no_transmitter(radio):
    radio.tune("rx", TUNING)
    for count in (1, 50_001, 1000):
        samples = radio.receive(count)
        assert (samples.shape, samples.dtype) == ((count,), np.complex64)
        assert np.abs(samples.view(np.float32)).max() <= 1
    with pytest.raises(InputError):
        radio.receive(0)


def test_an_odd_loop_arrives_at_its_frequency_without_a_seam(radio, sending):
    samples = radio.receive(COUNT)
    assert tone_hz(samples, RATE) == pytest.approx(UP * RATE, abs=50)
    # One sample too many or too few at the wrap would turn the phase by 0.94 rad.
    still = (samples * np.exp(-2j * np.pi * UP * np.arange(COUNT))).reshape(-1, 64).mean(axis=1)
    assert np.abs(np.angle(still[1:] / still[:-1])).max() < 0.2
    radio.check_transmitter()


def test_double_precision_and_strided_samples_are_sent_as_they_are(radio, sending):
    before = heard_db(radio)
    radio.transmit(np.repeat(tone(150, 1001).astype(np.complex128), 2)[::2])
    radio.set_gain("tx", sending[0])
    assert heard_db(radio) == pytest.approx(before, abs=1)


def test_each_gain_moves_the_very_next_capture(radio, sending):
    (tx_db, rx_db), before = sending, heard_db(radio)
    radio.set_gain("tx", tx_db - 10)
    assert heard_db(radio) == pytest.approx(before - 10, abs=2)
    radio.set_gain("rx", rx_db + 6)
    assert heard_db(radio) == pytest.approx(before - 4, abs=3)


def test_new_samples_start_at_the_lowest_gain_and_leave_nothing_stale(radio, sending):
    before = heard_db(radio)
    radio.transmit(tone(-310, 1001))
    assert heard_db(radio, DOWN) < before - 25
    radio.set_gain("tx", sending[0])
    samples = radio.receive(COUNT)
    assert line_db(samples, DOWN * RATE, RATE, 2000) == pytest.approx(before, abs=3)
    assert line_db(samples, UP * RATE, RATE, 2000) < before - 30


@pytest.mark.parametrize("how", ["silence", "tune"])
def test_silence_and_retuning_stop_the_signal_for_good(radio, sending, how):
    before = heard_db(radio)
    for _ in range(2):
        radio.silence() if how == "silence" else radio.tune("tx", TUNING)
    radio.set_gain("tx", sending[0])
    assert heard_db(radio) < before - 30


def test_closing_silences_and_can_be_repeated(radio, sending, settings):
    before = heard_db(radio)
    radio.close()
    radio.close()
    radio.silence()
    with pytest.raises(RadioError, match="closed"):
        radio.receive(100)
    with settings.devices["rx"].open() as again:
        again.tune("rx", TUNING)
        again.set_gain("rx", sending[1])
        assert heard_db(again) < before - 30


def test_a_frame_decodes_without_error(settings):
    with Bench(settings) as bench:
        result = score(bench.capture(SHORT, frames=3, seed=1))
    assert len(result.frames) >= 3
    assert result.counts["cpe"].total("raw_bit_errors") == 0
    assert result.counts["cpe"].total("info_bit_errors") == 0


@pytest.mark.parametrize("end", ["transmitter", "receiver"])
def test_with_300_hz_injected_gls_beats_cpe(settings, end):
    noisy = BenchSettings(**dict(settings) | {"injection": {"at": end, "oscillator": 300}})
    with Bench(noisy) as bench:
        capture = bench.capture(SHORT, frames=10, seed=2)
    assert any(f"injected digitally at the {end}" in text for text in capture.notes["impairments"])
    counts = score(capture, "cpe", "gls").counts
    # What is left of Wiener noise once its mean over a symbol is taken out is 2 pi B T / 6.
    expected_db = 10 * np.log10(2 * np.pi * 300 * 512 / 7.68e6 / 6)
    assert counts["cpe"].evm_db.value == pytest.approx(expected_db, abs=2)
    assert counts["gls"].evm_db.value < counts["cpe"].evm_db.value - 2
    assert counts["gls"].total("raw_bit_errors") < counts["cpe"].total("raw_bit_errors")
