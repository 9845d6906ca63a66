import json

import numpy as np
import pytest

from instruments.emulators.pluto import PlutoEmulator
from testbed.recordings import open_recording
from tests.instruments.vendors import need


@pytest.fixture
def pluto():
    need("pluto")
    with PlutoEmulator() as emulator:
        yield emulator


def on(pluto, *words):
    return ["capture", "--radio", pluto.uri, "--carrier", "2.4 GHz", "--frames", 1, *words]


def test_a_capture_is_processed_by_itself(run, pluto, tmp_path):
    pluto.inject("overflow")
    result = run(*on(pluto, "--tx-gain", -25, "--out", tmp_path / "é 1.sigmf-meta", "--json"))
    facts = json.loads(result.stdout)
    assert (result.exit_code, facts["faults"][0]["kind"]) == (0, "overflow")
    assert facts["snr_db"] == pytest.approx(35, abs=0.7)
    assert pluto.silent
    score = json.loads(run("process", facts["path"], "--estimators", "cpe", "--json").stdout)
    assert score["estimators"]["cpe"]["raw_bit_errors"] == 0 < len(score["frames"])
    assert any("overflow" in warning for warning in score["warnings"])
    assert "emulated pluto" in score["impairments"][0]


def test_at_the_lowest_gain_the_recording_is_kept_and_the_cause_is_named(run, pluto, tmp_path):
    result = run(*on(pluto, "--out", tmp_path / "a"))
    assert "stayed at its lowest" in result.stderr
    assert "no frame found" in result.stderr
    assert (tmp_path / "a.sigmf-data").exists()


def test_injection_at_the_receiver_leaves_the_samples_untouched(run, tmp_path):
    common = ["capture", "--radio", "simulated", "--snr-db", 30, "--seed", 1, "--frames", 1]
    run(*common, "--out", tmp_path / "plain")
    result = run(*common, "--inject", 300, "--out", tmp_path / "noisy")
    assert "injected digitally at the receiver" in result.stdout
    assert len({path.read_bytes() for path in tmp_path.glob("*.sigmf-data")}) == 1


def test_listening_stores_no_waveform_and_sends_nothing(run, pluto, tmp_path):
    words = ["--rx", pluto.uri, "--carrier", "1G", "--tone", "--rate", "2M", "--samples", 5000]
    assert run("capture", *words, "--out", tmp_path / "a").exit_code == 0
    recording = open_recording(tmp_path / "a.sigmf-meta")
    assert (recording.sample_count, recording.sample_rate_hz) == (5000, 2e6)
    assert "waveform" not in recording.notes
    assert pluto.highest_gain_db == -np.inf


def test_a_rehearsal_does_not_open_the_address(run, pluto, tmp_path):
    result = run(*on(pluto, "--tx-gain", -20, "--emulate", "--out", tmp_path / "a"))
    assert "frames at" in result.stdout
    assert pluto.serial not in result.stdout
    assert not pluto.silent  # As it booted: opening it would have silenced it.


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--tx-gain", -5, "--max-tx-gain", -10], "above the limit of -10 dB"),
        (["--tx-gain", 5], "from -89.75 to 0 dB"),
        (["--carrier", "5G"], "from 325000000 to 3800000000 Hz"),
        (["--rx-gain", "loud"], "gain_db"),
        (["--rx-gain", 80], "from -3 to 71 dB"),
        (["--snr-db", 10], "only for the simulated radio"),
        (["--samples", 10], "not both"),
        (["--inject-at", "receiver"], "needs --inject"),
        (["--rx", "simulated"], "in one way"),
        (["--radio", "pluto"], "names no radio"),
        (["--radio", "ip:"], "not a Pluto's address"),
        (["--out", "taken"], "never overwritten"),
        (["--out", "taken.sigmf-meta/a"], "cannot write in"),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(
    run, pluto, tmp_path, monkeypatch, words, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.sigmf-meta").touch()
    result = run(*on(pluto, "--out", "a", *words))
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert pluto.highest_gain_db == -np.inf
    assert len(list(tmp_path.iterdir())) == 1


def test_no_radio_and_no_carrier_is_ever_assumed(run, pluto, tmp_path):
    assert "name a radio" in run("capture", "--out", tmp_path / "a").stderr
    assert "needs --carrier" in run("capture", "--radio", pluto.uri, "--out", tmp_path / "a").stderr


def test_an_option_cannot_loosen_a_files_limit(run, tmp_path):
    (path := tmp_path / "b.toml").write_text('[transmitter]\nradio = "simulated"\nmax_gain_db = -9')
    words = ["--bench", path, "--tx-gain", 0, "--max-tx-gain", 0, "--out", tmp_path / "a"]
    assert "above the limit of -9 dB" in run("capture", *words).stderr


def test_a_radio_fault_is_status_1_and_leaves_no_file(run, pluto, tmp_path):
    pluto.inject("short read", 100)
    result = run(*on(pluto, "--tx-gain", -20, "--out", tmp_path / "a"))
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert "gave up after 4 attempts" in result.stderr
    assert pluto.silent


def test_nr_goes_through_the_emulated_pluto(run, pluto, tmp_path):
    waveform = tmp_path / "nr.toml"
    waveform.write_text('preset = "nr"\nsubcarrier_spacing_hz = "15 kHz"\nresource_blocks = 25\n')
    result = run(*on(pluto, "--waveform", waveform, "--tx-gain", -25, "--out", tmp_path / "a"))
    assert (result.exit_code, pluto.silent) == (0, True)
    score = json.loads(run("process", tmp_path / "a.sigmf-meta", "--json").stdout)
    assert score["estimators"]["smoother"]["raw_bit_errors"] == 0 < len(score["frames"])
    assert score["estimators"]["smoother"]["evm_db"] < -30


@pytest.mark.parametrize("keys", ["pilot_count = 0", 'payload = "unknown"'])
def test_capture_and_doctor_need_no_pilots_and_no_known_payload(run, pluto, tmp_path, keys):
    (waveform := tmp_path / "w.toml").write_text(f"symbols = 8\n{keys}")
    words = ["--radio", pluto.uri, "--carrier", "2.4G", "--waveform", waveform, "--tx-gain", -25]
    result = run("capture", *words, "--out", tmp_path / "a", "--json")
    assert json.loads(result.stdout)["frames"] > 0
    checked = run("doctor", *words, "--transmit")
    assert (checked.exit_code, "raw bit errors" in checked.stdout) == (0, "pilot" in keys)
