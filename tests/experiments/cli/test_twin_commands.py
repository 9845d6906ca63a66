import json

import numpy as np
import pytest

from testbed.recordings import write_recording
from tests.analysis.plain_link import receive, wiener
from tests.analysis.twin.cases import RATE, SHORT


@pytest.fixture(scope="module")
def point(tmp_path_factory):
    folder = tmp_path_factory.mktemp("point")
    for seed in range(2):
        waveform = SHORT.with_payload(seed)
        samples = receive(waveform, 4, seed, snr_db=17, rx_phase=wiener(300), dc=0.1)
        notes = {"waveform": waveform.describe(), "impairments": ["Simulated in a test."]}
        write_recording(folder / f"{seed}.sigmf-meta", samples, RATE, notes=notes)
    return folder


QUICK = ("--estimators", "cpe,gls", "--effort", "0.05", "--workers", "1")


def test_twin_prints_the_promised_json(run, point):
    result = run("twin", point / "0.sigmf-meta", *QUICK, "--no-budget", "--json")
    [line] = result.stdout.splitlines()
    printed = json.loads(line)
    assert printed["fit"]["snr_db"] == pytest.approx(17, abs=0.3)
    assert printed["warnings"][0] in result.stderr
    assert list(printed["estimators"]) == ["cpe", "gls"]
    for one in printed["estimators"].values():
        assert 0.5 < one["twin_raw_ber"] / one["measured_raw_ber"] < 2
        assert one["verdict"] == "inconclusive"


def test_twin_of_a_folder_prints_tables(run, point):
    result = run("twin", point, *QUICK)
    assert result.exit_code == 0
    for words in ("Simulated in a test.", "coded BER", "Error budget", "dBc at the receiver"):
        assert words in result.stdout


def test_twin_prints_a_lone_uncoded_frame(run, recordings):
    folder = recordings / "usrp-16qam"
    result = run("twin", folder / "packet.ci16", "--waveform", folder / "waveform.toml", *QUICK)
    assert result.exit_code == 0
    assert "Too few frames" in result.stderr
    assert "coded" not in result.stdout


def test_twin_statuses(run, tmp_path):
    np.save(tmp_path / "silence.npy", np.zeros(50_000, np.complex64))
    assert run("twin", tmp_path / "silence.npy", "--waveform", "bench").exit_code == 1
    assert run("twin", tmp_path / "silence.npy").exit_code == 2
    assert run("twin", tmp_path / "absent.npy", "--waveform", "bench").exit_code == 2


def test_the_measured_table_simulates_like_the_true_oscillator(run, point, tmp_path):
    table, figure = tmp_path / "lo é.csv", tmp_path / "lo.png"
    arguments = ("oscillator", point / "0.sigmf-meta", "--out", table, "--workers", "1")
    result = run(*arguments, "--figure", figure)
    assert "free-running, linewidth" in result.stdout
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert "# Simulated in a test." in table.read_text()

    def phase_error(oscillator):
        options = ("--symbols", 1024, "--known-channel", "--estimators", "cpe", "--workers", 1)
        printed = run("simulate", "--oscillator", oscillator, *options, "--json").stdout
        return json.loads(printed)["estimators"]["cpe"]["phase_mse"]

    # The 72 symbols measured give 9% of scatter, and the simulations 3% each.
    assert phase_error(table) == pytest.approx(phase_error(300), rel=0.3)

    before = table.read_bytes()
    assert run(*arguments).exit_code == 2
    assert table.read_bytes() == before


def test_oscillator_prints_json_for_a_tone(run, tmp_path):
    phase = 0.3 * np.arange(50_000) + wiener(100)(50_000, 1e6, np.random.default_rng(0))
    np.save(tmp_path / "tone.npy", 0.5 * np.exp(1j * phase))
    printed = json.loads(run("oscillator", tmp_path / "tone.npy", "--rate", "1M", "--json").stdout)
    assert printed["linewidth_hz"] == pytest.approx(100, rel=0.1)
    assert (
        run("oscillator", tmp_path / "tone.npy", "--rate", "1M", "--figure", "x.gif").exit_code == 2
    )
