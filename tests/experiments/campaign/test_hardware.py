"""Campaigns through the real drivers, on emulated instruments."""

import re

import numpy as np
import pandas as pd
import pytest

from experiments.campaign import Addresses, Operator, shipped_campaigns
from experiments.campaign.rig import Rig
from instruments.emulators.air import Emission
from instruments.emulators.pluto import PlutoEmulator
from testbed.errors import InputError, TestbedError
from testbed.recordings import open_recording
from testbed.waveform import load_waveform
from tests.experiments.campaign.samples import PLUTO, contents, finished, saved
from tests.instruments.vendors import need


def shipped(name, tmp_path, address=None):
    """Run every point of a shipped campaign, with one short capture each."""
    text = shipped_campaigns()[name].read_text()
    text = "frames_per_capture = 1\ntwin_effort = 0\n" + text
    text = re.sub(r"max_captures = \d+", "max_captures = 1", text)
    _, results = finished(saved(tmp_path, text), tmp_path / "out", Addresses(address), emulate=True)
    for result in results:
        assert result.frames
        assert not result.lost_frames
        assert "emulated" in " ".join(result.impairments)
    return {tuple(result.point.values.values()): result for result in results}


def evm_db(result, name):
    return result.counts[name].evm_db.value


def test_pluto_loopback(tmp_path):
    need("pluto")
    results = shipped("pluto-loopback", tmp_path)
    assert results[0, -36].snr_db - results[0, -48].snr_db == pytest.approx(12, abs=1)
    assert evm_db(results[0, -24], "cpe") < -30
    assert evm_db(results[300, -24], "gls") < evm_db(results[300, -24], "cpe") - 3


def test_two_plutos(tmp_path):
    need("pluto")
    results = shipped("two-plutos", tmp_path)
    assert results[30, "16qam"].snr_db - results[46, "64qam"].snr_db == pytest.approx(16, abs=1)
    assert abs(results[30, "16qam"].cfo_hz) == pytest.approx(10e-6 * 2.447e9, rel=0.01)


@pytest.mark.parametrize(
    ("name", "address", "model", "lowest_db"),
    [
        ("usrp", None, "B210", 32),
        ("usrp", "type=n3xx,addr=127.0.0.1,master_clock_rate=122.88e6", "N310", 32),
        ("usrp", "type=x4xx,addr=127.0.0.1", "X410", 32),
        ("usrp-ubx", None, "X310", 0),
        ("usrp-ubx", "type=usrp2,addr=127.0.0.1", "N210", 0),
    ],
)
def test_usrp(tmp_path, name, address, model, lowest_db):
    need("usrp")
    results = shipped(name, tmp_path, address)
    low, middle, high = (results[32, lowest_db + step_db] for step_db in (0, 12, 24))
    assert middle.snr_db - low.snr_db == pytest.approx(12, abs=1)
    assert evm_db(high, "gls") < evm_db(high, "cpe") - 3
    notes = open_recording(next((tmp_path / "out").rglob("*.sigmf-meta"))).notes
    assert (model in notes["radios"]["receiver"]["model"], notes["warnings"]) == (True, [])


@pytest.mark.timeout(1800)  # Minutes of work, on a busy machine.
def test_one_shipped_campaign_runs_whole_with_its_twins_and_report(run, tmp_path):
    need("pluto")
    result = run("run", "two-plutos", "--emulate", "--out", tmp_path, "--workers", 1)
    assert result.exit_code == 0
    table = pd.read_csv(tmp_path / "results.csv")
    assert (len(table), table["lost_frames"].sum()) == (3 * 2 * 4, 0)
    # The emulator's SNR is 30 dB at this gain and the least attenuation.
    through_db = table["measured_snr_db"] + table["attenuation_db"] - 30
    assert list(through_db) == pytest.approx([30] * len(table), abs=0.3)
    assert list(table["twin_evm_db"]) == pytest.approx(list(table["evm_db"]), abs=0.2)
    assert set(table["verdict"]) == {"agrees", "inconclusive"}  # The latter make no errors.
    assert "emulated pluto" in (tmp_path / "report.html").read_text()


def test_a_shipped_campaign_begun_with_its_earlier_edition_resumes(run, tmp_path, monkeypatch):
    need("pluto")
    earlier = shipped_campaigns()["two-plutos"].read_text().replace("2.447 GHz", "2.4 GHz")
    capture, taken = Rig.capture, []

    def two_at_a_time(rig, *arguments):
        taken.append(arguments)
        if not len(taken) % 3:
            raise TestbedError("unplugged")
        return capture(rig, *arguments)

    monkeypatch.setattr(Rig, "capture", two_at_a_time)
    for campaign in (saved(tmp_path, earlier), "two-plutos"):
        result = run("run", campaign, "--emulate", "--out", tmp_path / "out", "--workers", 1)
        assert (result.exit_code, "unplugged" in result.stderr) == (1, True)
    recordings = map(open_recording, (tmp_path / "out").rglob("*.sigmf-meta"))
    assert [recording.carrier_hz for recording in recordings] == [2.4e9] * 4


def test_external_lo(tmp_path):
    need("usrp", "visa")
    results = shipped("external-lo", tmp_path)
    # Twice the deviation is four times the linewidth, and cpe's error goes with that.
    rise_db = evm_db(results[40e3, 38], "cpe") - evm_db(results[20e3, 38], "cpe")
    assert rise_db == pytest.approx(6, abs=2)
    assert evm_db(results[0, 38], "cpe") < -28


def test_a_lost_radio_costs_one_capture_and_may_return_at_another_address(pluto, tmp_path):
    path, out = saved(tmp_path, PLUTO), tmp_path / "out"
    pluto.inject("lost connection", after=2)
    with pytest.raises(TestbedError, match=r"(?s)lost connection.*same command resumes"):
        finished(path, out, Addresses(pluto.uri))
    assert pluto.silent
    kept = contents(out, "*.sigmf-*")
    assert 0 < len(kept) < 8
    with PlutoEmulator() as again:
        _, (result,) = finished(path, out, Addresses(again.uri))
    assert kept.items() < contents(out, "*.sigmf-*").items()
    assert len(result.scores) == 4
    assert result.counts["cpe"].total("info_bit_errors") == 0


def test_a_resume_on_another_radio_is_refused(pluto, tmp_path):
    path, out = saved(tmp_path, PLUTO), tmp_path / "out"
    finished(path, out, Addresses(pluto.uri))
    (out / "recordings" / "point-0000" / "end.json").unlink()
    for meta in out.rglob("*.sigmf-meta"):
        meta.write_text(meta.read_text().replace('"emulated": true', '"emulated": false'))
    with pytest.raises(InputError, match=r"was the pluto .* and is now an emulated pluto"):
        finished(path, out, Addresses(pluto.uri))
    with pytest.raises(InputError, match="emulated was False"):
        finished(path, out, emulate=True)


def test_a_point_beyond_the_radios_range_is_found_before_anything_is_sent(pluto, tmp_path):
    path = saved(tmp_path, PLUTO + "[sweep]\nrx_gain_db = [30, 99]")
    with pytest.raises(InputError, match="at rx_gain_db = 99"):
        finished(path, tmp_path / "out", Addresses(pluto.uri))
    assert pluto.highest_gain_db == -np.inf
    assert not contents(tmp_path / "out")


def test_the_transmitter_is_silent_while_a_person_is_at_the_bench(pluto, tmp_path):
    class Person(Operator):
        def ask(self, instruction):
            silences.append(pluto.silent)

    silences, path = [], saved(tmp_path, PLUTO + "[sweep]\nattenuation_db = [30, 40]")
    finished(path, tmp_path / "out", Addresses(pluto.uri), operator=Person())
    assert silences == [True, True]


def test_a_bench_that_only_receives_expects_the_waveforms_own_payload(pluto, tmp_path):
    waveform = load_waveform("bench").with_settings(fft_size=64, symbols=8, pilot_count=8)
    pluto.air.send("someone else", Emission(waveform.samples, 7.68e6, 915e6))
    text = PLUTO.replace('[transmitter]\nradio = "pluto"\ngain_db = -20', "")
    path = saved(tmp_path, text.replace("[receiver]", '[receiver]\nradio = "pluto"'))
    _, (result,) = finished(path, tmp_path / "out", Addresses(pluto.uri))
    assert result.frames >= 16
    assert result.counts["cpe"].total("info_bit_errors") == 0
