"""Campaigns through the real drivers, on emulated instruments."""

import re

import numpy as np
import pytest

from experiments.campaign import Addresses, Operator, shipped_campaigns
from instruments.emulators.air import Emission
from instruments.emulators.pluto import PlutoEmulator
from testbed.errors import InputError, TestbedError
from testbed.waveform import load_waveform
from tests.experiments.campaign.samples import PLUTO, contents, finished, saved
from tests.instruments.vendors import need


@pytest.fixture
def pluto():
    need("pluto")
    with PlutoEmulator() as emulator:
        yield emulator


def shipped(name, tmp_path):
    """Run every point of a shipped campaign, with one short capture each."""
    text = shipped_campaigns()[name].read_text()
    text = "frames_per_capture = 1\ntwin_effort = 0\n" + text
    text = re.sub(r"max_captures = \d+", "max_captures = 1", text)
    _, results = finished(saved(tmp_path, text), tmp_path / "out", emulate=True)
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


def test_usrp(tmp_path):
    need("usrp")
    results = shipped("usrp", tmp_path)
    assert results[32, 44].snr_db - results[32, 32].snr_db == pytest.approx(12, abs=1)
    assert evm_db(results[32, 56], "gls") < evm_db(results[32, 56], "cpe") - 3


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
