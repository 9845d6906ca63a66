"""Whole benches on the emulators: makes, rates, gains, oscillators, and what is recorded."""

import json
from dataclasses import replace

import numpy as np
import pytest

from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from instruments.bench import Bench, Tone
from instruments.emulators.air import Emission
from instruments.emulators.pluto import PlutoEmulator
from instruments.pluto import Pluto
from instruments.radio import RadioError
from testbed.errors import InputError
from testbed.link import Link
from testbed.recordings import open_recording
from testbed.waveform import load_waveform
from tests.foreign import complex_noise, describe, foreign_frame
from tests.instruments.benches import (
    B210,
    CARRIER_HZ,
    N310,
    OTHER_B210,
    OTHER_PLUTO,
    PLUTO,
    SHORT,
    assert_clean,
    assert_silent,
    bench_settings,
    emulated,
    score,
)
from tests.instruments.signals import tone_hz
from tests.instruments.vendors import need

LO = {"resource": "TCPIP::127.0.0.1::1::SOCKET", "role": "lo", "level_dbm": 0, "lo_multiple": 2}


@pytest.mark.parametrize(
    ("tx", "rx", "ppm"),
    [(PLUTO, OTHER_PLUTO, 10), (B210, OTHER_B210, 1), (PLUTO, B210, 1), (B210, PLUTO, 10)],
)
def test_two_radios_of_any_makes_show_their_clocks(tx, rx, ppm):
    with emulated(tx, rx) as served, Bench(served.settings) as bench:
        result = assert_clean(bench.capture(SHORT, frames=3), frames=3)
        assert_silent(served)
    assert result.frames[0].cfo_hz == pytest.approx(CARRIER_HZ / 1e6 * ppm, abs=20)
    assert result.sfo_ppm == pytest.approx(ppm, abs=5 * result.sfo_error_ppm)
    assert result.snr_db == pytest.approx(40, abs=0.7)


def test_a_shared_reference_leaves_no_offset():
    shared = {"clock_source": "external"}
    with emulated(B210 | shared, OTHER_B210 | shared) as served, Bench(served.settings) as bench:
        capture = bench.capture(SHORT, frames=1)
    assert assert_clean(capture).frames[0].cfo_hz == pytest.approx(0, abs=20)
    assert capture.notes["radios"]["receiver"]["details"]["clock_source"] == "external"


def test_xo_correction_offsets_is_labelled_and_is_restored():
    with emulated(PLUTO | {"xo_correction_hz": 39_999_800}, OTHER_PLUTO) as served:
        with Bench(served.settings) as bench:
            capture = bench.capture(SHORT, frames=1)
        assert served.radios["tx"].xo_correction_hz == 40e6
    assert assert_clean(capture).frames[0].cfo_hz == pytest.approx(
        CARRIER_HZ / 1e6 * (10 + 5), abs=20
    )
    assert any("+5.000 ppm on purpose" in label for label in capture.notes["impairments"])


def test_a_bench_that_only_receives_never_transmits():
    with emulated(None, PLUTO | {"carrier_offset_hz": 50e3}) as served:
        served.air.send("someone", Emission(SHORT.samples, 7.68e6, CARRIER_HZ))
        with Bench(served.settings) as bench:
            capture = bench.capture(SHORT, frames=2)
        served.air.send("someone", None)
        assert served.radios["rx"].highest_gain_db == -np.inf
    assert (capture.notes["radios"]["transmitter"], capture.carrier_hz) == (None, CARRIER_HZ + 50e3)
    assert assert_clean(capture, 2).frames[0].cfo_hz == pytest.approx(-50e3, abs=20)


def test_the_recording_alone_tells_how_it_was_made(tmp_path):
    with emulated(PLUTO | {"gain_db": -20.1}, B210) as served, Bench(served.settings) as bench:
        path = bench.capture(SHORT.with_payload(9), frames=2, seed=4).write(tmp_path / "a", run=1)
        serial = served.radios["tx"].serial
    recording = open_recording(path)
    tx, rx = (recording.notes["radios"][name] for name in ("transmitter", "receiver"))
    assert (tx["serial"], tx["gain_db"], tx["asked"]["gain_db"]) == (serial, -20.25, -20.1)
    assert "libiio" in tx["libraries"]
    assert rx["firmware"]
    assert (rx["make"], recording.carrier_hz, recording.notes["run"]) == ("usrp", CARRIER_HZ, 1)
    assert "core:datetime" in json.loads(path.read_text())["captures"][0]
    result = process_recording(recording, options=Options(("cpe",)))
    assert result.counts["cpe"].total("raw_bit_errors") == 0 < len(result.frames)
    assert [label.split(",")[0] for label in result.impairments] == [
        "The transmitter is an emulated pluto",
        "The receiver is an emulated usrp",
    ]


def test_only_emulators_are_labelled_as_such():
    with emulated() as served, Bench(served.settings) as bench:
        for station in bench._stations.values():
            station.radio.identity = replace(station.identity, emulated=False)
        assert bench.capture(SHORT, frames=1).notes["impairments"] == []


@pytest.mark.parametrize(("step_hz", "rate_hz"), [(7, 7_679_994), (500_000, 7_500_000)])
def test_a_changed_rate_is_what_the_recording_describes(step_hz, rate_hz):
    need("pluto")
    with PlutoEmulator(rate_step_hz=step_hz) as pluto:
        settings = bench_settings(PLUTO | {"address": pluto.uri})
        with Bench(settings) as bench:
            capture = bench.capture(SHORT.with_payload(3), frames=2)
    assert capture.rate_hz == capture.waveform.format.sample_rate_hz == rate_hz
    assert any("spacing by -2.34%" in text for text in capture.warnings) == (step_hz > 7)
    assert_clean(capture, 2)


@pytest.mark.parametrize(("tx", "rx"), [(N310 | {"gain_db": 45}, PLUTO), (PLUTO, N310)])
def test_makes_that_cannot_agree_on_a_rate_still_decode(tx, rx):
    tx, rx = (end | {"address": end["address"].split(",rx_lo")[0]} for end in (tx, rx))
    injection = {"at": "transmitter", "oscillator": 1}
    with emulated(tx, rx, injection=injection) as served, Bench(served.settings) as bench:
        capture = bench.capture(SHORT, frames=3)
    assert capture.rate_hz == 125e6 / 16
    assert any("runs at 7812500 S/s, not 7680000" in text for text in capture.warnings)
    assert_clean(capture, 3)


def test_someone_elses_waveform_follows_a_changed_rate_too(tmp_path):
    need("pluto")
    rng = np.random.default_rng(0)
    frame, _ = foreign_frame(rng, preamble=complex_noise(rng, 320))
    waveform = load_waveform(describe(tmp_path, frame, 320, training=[0], sample_rate_hz=1.2e6))
    with PlutoEmulator(rate_step_hz=500_000) as pluto:
        settings = bench_settings(PLUTO | {"address": pluto.uri})
        with Bench(settings) as bench:
            capture = bench.capture(waveform, frames=5)
    assert capture.rate_hz == capture.waveform.format.sample_rate_hz == 1e6
    assert_clean(capture, 5)


def test_a_receiver_too_slow_for_the_signal_is_refused_before_sending():
    need("pluto")
    with PlutoEmulator() as tx, PlutoEmulator(tx.air, rate_step_hz=500_000) as rx:
        settings = bench_settings(PLUTO | {"address": tx.uri}, {"address": rx.uri})
        with Bench(settings) as bench, pytest.raises(InputError, match="too slowly"):
            bench.capture(SHORT.with_settings(sample_rate_hz=990e3))
        assert tx.highest_gain_db == -np.inf


def test_a_filter_narrower_than_the_signal_is_pointed_out():
    with emulated(PLUTO, {"bandwidth_hz": 2e6}) as served, Bench(served.settings) as bench:
        assert "edges are weakened" in bench.check(SHORT)[0]


def test_checking_finds_the_radios_own_limits_and_sends_nothing():
    with emulated() as served, Bench(served.settings) as bench:
        assert bench.check(SHORT) == []
        for values in ({"carrier_hz": 5e9}, {"rx_gain_db": 73}):
            with pytest.raises(InputError, match="choose from"):
                bench.check(SHORT, settings=served.settings.with_values(**values))
        assert served.radios["tx"].highest_gain_db == -np.inf


def test_without_a_gain_the_transmitter_stays_at_its_lowest():
    with emulated(PLUTO | {"gain_db": None}) as served, Bench(served.settings) as bench:
        assert "stayed at its lowest" in bench.capture(SHORT, frames=1).warnings[0]
        assert served.radios["tx"].highest_gain_db == -89.75


def test_no_point_can_pass_the_limit_that_the_bench_was_opened_with():
    with emulated(PLUTO | {"gain_db": -30.1, "max_gain_db": -30.1}) as served:
        with Bench(served.settings) as bench:
            bench.capture(SHORT, frames=1)
            with pytest.raises(InputError, match=r"above the limit of -30\.1"):
                bench.capture(SHORT, settings=served.readdress(bench_settings(PLUTO)))
        assert served.radios["tx"].highest_gain_db == -30.25


def test_a_radio_that_overshoots_its_gain_is_silenced(monkeypatch):
    set_gain = Pluto.set_gain
    monkeypatch.setattr(Pluto, "set_gain", lambda self, end, db: set_gain(self, end, db + 1))
    with emulated() as served, Bench(served.settings) as bench:
        with pytest.raises(RadioError, match="went to -19 dB when asked for -20"):
            bench.capture(SHORT)
        assert_silent(served)


@pytest.mark.parametrize("radio", [PLUTO, B210])
def test_gain_ranging_follows_a_person_changing_the_attenuator(radio):
    with emulated(radio) as served, Bench(served.settings) as bench:
        for gain_db in (25, -30, 0):
            served.air.link = Link(gain_db=gain_db, snr_db=40)
            capture = bench.capture(SHORT, frames=1)
            peak_db = 20 * np.log10(np.abs(capture.samples.view(np.float32)).max())
            assert peak_db == pytest.approx(-9, abs=3.5)
            assert capture.warnings == []


@pytest.mark.parametrize(("gain_db", "warning"), [(60, "clipped"), (-70, "gain ranging left")])
def test_a_level_beyond_the_gains_reach_is_kept_and_flagged(gain_db, warning):
    with emulated(link=Link(gain_db=gain_db)) as served, Bench(served.settings) as bench:
        assert warning in bench.capture(SHORT, frames=1).warnings[0]


def test_one_open_bench_serves_a_sweep():
    other = SHORT.with_settings(sample_rate_hz=2e6, modulation="qpsk")
    with emulated() as served, Bench(served.settings) as bench:
        for waveform, carrier_hz, gain_db in (
            (SHORT, 9e8, -20),
            (other, 9e8, -35),
            (other, 3e9, -40),
        ):
            point = served.settings.with_values(carrier_hz=carrier_hz, tx_gain_db=gain_db)
            capture = bench.capture(waveform, frames=4, settings=point)
            assert (capture.carrier_hz, capture.waveform) == (carrier_hz, waveform)
            assert assert_clean(capture, 4).snr_db == pytest.approx(60 + gain_db, abs=0.7)
        with pytest.raises(InputError, match="other instruments"):
            bench.capture(SHORT, settings=served.settings.with_values(rx_address="ip:127.0.0.1:2"))
    with pytest.raises(InputError, match="not open"):
        bench.capture(SHORT)


def test_a_tone_is_recorded_with_its_frequency():
    with emulated() as served, Bench(served.settings) as bench:
        capture = bench.capture(Tone(1e6, -123e3), count=20_000)
    offset_hz = capture.notes["radios"]["tone"]["offset_hz"]
    assert offset_hz == pytest.approx(-123e3, abs=1e6 / 2**17)
    assert tone_hz(capture.samples, 1e6) == pytest.approx(offset_hz, abs=0.5)
    assert "waveform" not in capture.notes


def test_a_generator_at_the_wrong_multiple_is_pointed_out():
    need("visa")
    tables = {"rx": {"lo_source": "external"}, "generator": LO | {"lo_multiple": 1}}
    with emulated(N310 | {"gain_db": 45}, **tables) as served, Bench(served.settings) as bench:
        assert any("expects 4894000000 Hz at its LO" in text for text in bench.check(SHORT))


def test_a_transmitter_is_not_run_on_a_generator_at_the_wrong_multiple():
    need("visa")
    address = N310["address"].replace("rx_lo", "tx_lo")
    tx = N310 | {"address": address, "gain_db": 45, "lo_source": "external"}
    with emulated(tx, generator=LO | {"lo_multiple": 1}) as served, Bench(served.settings) as bench:
        with pytest.raises(InputError, match="check lo_multiple"):
            bench.capture(SHORT, frames=1)
        assert {entry.kind for entry in served.radios["tx"].radiated} == {"calibration"}


def test_an_n310_that_restarts_gets_its_clean_lo_again_and_then_the_noise():
    need("visa")
    tables = {"rx": {"lo_source": "external"}, "generator": LO | {"fm_deviation_hz": 20e3}}
    with emulated(N310 | {"gain_db": 45}, **tables) as served, Bench(served.settings) as bench:
        served.radios["rx"].inject("lost connection")
        served.radios["rx"]._hardware.started_with = None  # As after a power cut.
        capture = bench.capture(SHORT, frames=1)
        assert served.generator.output_hz == 2 * CARRIER_HZ
        assert served.generator.oscillator is not None
    assert [fault["kind"] for fault in capture.notes["faults"]] == ["lost connection"]
    assert [entry.carrier_hz for entry in served.radios["rx"].radiated].count(2.5e9) == 2


def test_the_generator_follows_the_carrier_degrades_the_lo_and_goes_off():
    need("visa")
    tx = N310 | {"address": N310["address"] + ",master_clock_rate=122.88e6", "gain_db": 45}
    with emulated(tx, {"lo_source": "External"}, generator=LO) as served:
        with Bench(served.settings) as bench:
            assert_clean(bench.capture(SHORT, frames=1))
            point = served.settings.with_values(carrier_hz=1e9, fm_deviation_hz=20e3)
            capture = bench.capture(SHORT, frames=10, settings=point)
            assert served.generator.output_hz == 2e9
            served.generator.report_error('-222,"Unlevelled"')
            with pytest.raises(RadioError, match="Unlevelled"):
                bench.capture(SHORT, frames=1, settings=point)
        assert served.generator.output_hz is None
    # Halved to the carrier, this deviation is a linewidth of 100 pi Hz.
    expected_db = 10 * np.log10(2 * np.pi * 100 * np.pi * 512 / 7.68e6 / 6)
    assert score(capture).counts["cpe"].evm_db.value == pytest.approx(expected_db, abs=2)
    assert "emulated signal generator with noise FM of 20000 Hz" in capture.notes["impairments"][-1]
