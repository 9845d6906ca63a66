import json

import numpy as np
import pandas as pd
import pytest

from testbed.waveform import load_waveform
from tests.foreign import impair, lay_out

# A plain receiver's results: frames, carrier offset, raw bits and EVM.
REAL = {
    "pluto-bpsk/recorded_signal_strong.npy": ([39, 2539, 5039, 7539], 1600, 3840, -26.8),
    "pluto-bpsk/recorded_signal_weak.npy": ([86, 2586, 5086, 7586], 1600, 3840, -9.9),
    "usrp-16qam/packet.ci16": ([254], -35500, 1536, -31.1),
}


def lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def capture(tmp_path):
    sent, _ = lay_out(load_waveform("bench").samples, (100, 0, 100))
    np.save(tmp_path / "good.npy", impair(sent, np.random.default_rng(0), 25, 0.75, 0.01))
    return tmp_path / "good.npy"


@pytest.mark.parametrize("name", REAL)
def test_real_recordings_match_or_beat_a_plain_receiver(run, recordings, name):
    starts, cfo_hz, bits, evm_db = REAL[name]
    path = recordings / name
    result = run("process", path, "--waveform", path.parent / "waveform.toml", "--json")
    (summary,) = lines(result)
    assert result.exit_code == 0
    assert [frame["start_sample"] for frame in summary["frames"]] == starts
    for frame in summary["frames"]:
        assert frame["cfo_hz"] == pytest.approx(cfo_hz, rel=0.01)
    for estimator in ("cpe", "smoother"):
        counts = summary["estimators"][estimator]
        assert (counts["raw_bit_errors"], counts["raw_bits"]) == (0, bits)
        assert counts["evm_db"] < evm_db
    assert summary["estimators"]["gls"]["evm_db"] < evm_db + 1


@pytest.mark.parametrize(
    ("name", "options", "count", "against", "plain_db"),
    [
        ("ad9361-shaped/RX2.mat", (), 2, "payload", -25.6),
        ("ad9361-shaped/RX.mat", (), 1, "payload", -25.9),
        ("usrp-unknown-payload/rx_signals.bin", ("--format", "cf32_le"), 38, "decisions", -18.8),
    ],
)
def test_real_references_as_saved(run, recordings, name, options, count, against, plain_db):
    path = recordings / name
    waveform = path.parent / "waveform.toml"
    (summary,) = lines(run("process", path, "--waveform", waveform, *options, "--json"))
    assert (len(summary["frames"]), summary["scored_against"]) == (count, against)
    assert summary["estimators"]["cpe"]["evm_db"] < plain_db
    assert not summary["estimators"]["cpe"]["raw_bit_errors"]


def test_real_tones_hold_no_frame(run, recordings):
    folder = recordings / "pluto-bpsk"
    result = run("process", folder / "tones_only.npy", "--waveform", folder / "waveform.toml")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "no frame found" in result.stderr
    assert "tone" in result.stderr


def test_of_many_real_packets_only_the_references_own_is_scored(run, recordings):
    waveform = recordings / "usrp-16qam/waveform.toml"
    (summary,) = lines(
        run("process", recordings / "formats/wifi36_inline.meta", "--waveform", waveform, "--json")
    )
    assert len(summary["frames"]) == 1
    assert len(summary["unscored_frames"]) > 8
    assert summary["estimators"]["cpe"]["raw_bit_errors"] == 0


def test_a_real_capture_with_the_other_waveform_gets_no_ber(run, recordings):
    capture = recordings / "pluto-bpsk/recorded_signal_strong.npy"
    result = run(
        "process", capture, "--waveform", recordings / "usrp-16qam/waveform.toml", "--json"
    )
    assert result.exit_code == 1
    assert lines(result)[0]["estimators"] == {}


def test_a_written_waveform_is_processed_with_no_options(run, tmp_path):
    path = tmp_path / "frame.sigmf-meta"
    assert run("waveform", "bench", "--out", path).exit_code == 0
    stored = np.fromfile(path.with_suffix(".sigmf-data"), "<c8")
    np.testing.assert_array_equal(stored, load_waveform("bench").samples)
    (summary,) = lines(run("process", path, "--json"))
    assert [frame["start_sample"] for frame in summary["frames"]] == [0]
    assert summary["estimators"]["gls"]["info_bits"] == 64 * 698
    assert summary["estimators"]["gls"]["info_bit_errors"] == 0
    assert run("waveform", "paper", "--out", path).exit_code == 2
    np.testing.assert_array_equal(np.fromfile(path.with_suffix(".sigmf-data"), "<c8"), stored)


def test_one_bad_file_does_not_stop_a_batch(run, capture):
    (capture.parent / "=empty.npy").touch()
    np.save(capture.parent / "silent.npy", np.zeros(99999, complex))
    out = capture.parent / "out"
    result = run("process", capture.parent, "--waveform", "bench", "--json", "--out", out)
    assert result.exit_code == 2
    assert [len(summary["frames"]) for summary in lines(result)] == [0, 2, 0]
    assert "3 files: 1 scored, 2 failed" in result.stderr
    table = pd.read_csv(out / "results.csv")
    assert table["error"].notna().sum() == 2
    assert table.set_index("estimator").loc["cpe", "raw_bits"] == 2 * 64 * 352 * 4
    again = run("process", capture, "--waveform", "bench", "--out", out)
    assert (again.exit_code, again.stdout) == (2, "")


def test_a_files_name_stays_text_in_a_spreadsheet(run, capture, monkeypatch):
    monkeypatch.chdir(capture.parent)
    capture.rename("=SUM(1,2) é.npy")
    run("process", "=SUM(1,2) é.npy", "--waveform", "bench", "--estimators", "cpe", "--out", "out")
    assert pd.read_csv("out/results.csv")["path"].tolist() == ["'=SUM(1,2) é.npy"]


def test_injected_phase_noise_is_labelled_and_gls_wins_it_back(run, capture):
    (summary,) = lines(run("process", capture, "--waveform", "bench", "--inject", "300", "--json"))
    assert "injected" in summary["impairments"][0]
    evm_db = {name: counts["evm_db"] for name, counts in summary["estimators"].items()}
    assert evm_db["gls"] < evm_db["cpe"] - 4
    assert "injected" in run("process", capture, "--waveform", "bench", "--inject", "300").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "--waveform"),
        (("--waveform", "bensh"), "bench, paper, nr"),
        (("--waveform", "bench", "--estimators", "cpe,gsl"), "gls"),
        (("--waveform", "bench", "--estimators", ""), "at least one"),
        (("--waveform", "bench", "-n", "33"), "32"),
    ],
)
def test_bad_options_name_the_remedy(run, capture, options, message):
    result = run("process", capture, *options)
    assert result.exit_code == 2
    assert message in result.stderr
