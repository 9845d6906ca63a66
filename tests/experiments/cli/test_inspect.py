import json

import numpy as np
import pytest

from testbed.recordings import from_array
from testbed.recordings.drawing import draw_spectra
from tests.testbed.recordings.savers import capture, metadata, pairs, put, sigmf

TONE = 8192 * np.exp(0.2j * np.pi * np.arange(5000) + 0.1j) + 819.2


def test_the_facts_are_those_of_the_signal(run, tmp_path):
    captures = [{"sample_start": 0, "frequency": 1e9}, {"sample_start": 9, "global_index": 12}]
    path = sigmf(tmp_path, pairs(TONE, "<i2"), metadata("ci16_le", captures))
    facts = json.loads(run("inspect", path, "--json").stdout)
    assert (facts["datatype"], facts["samples"], facts["duration_s"]) == ("ci16_le", 5000, 0.0025)
    assert (facts["gaps"], facts["gap_lengths"], facts["clipped_share"]) == ([9], [3], 0)
    assert facts["rms_db"] == pytest.approx(10 * np.log10(1.01 / 16), abs=0.01)
    assert facts["dc_db"] == pytest.approx(10 * np.log10(0.01 / 1.01), abs=0.02)
    text = run("inspect", path).stdout
    for part in (
        "2 MS/s",
        "1 GHz",
        "-12.0 dBFS rms",
        "3 missing before sample 9",
        "tone at 200 kHz",
    ):
        assert part in text


def test_the_reading_options_reach_the_file(run, tmp_path):
    path = put(tmp_path / "iio.dat", pairs((capture(3000) * 40), "<i2").clip(-2048, 2047))
    result = run("inspect", path, "--format", "ci16_le", "--rate", "7.68M", "--full-scale", "2048")
    assert "7.68 MS/s" in result.stdout
    assert "0.0 dBFS peak" in result.stdout
    assert "lower the receive gain" in result.stderr
    assert run("inspect", path, "--rate", "20 dB").exit_code == 2


def test_one_bad_file_does_not_stop_the_others(run, tmp_path):
    put(tmp_path / "a.cf32", b"")
    put(tmp_path / "b.cf32", TONE.astype("<c8"))
    result = run("inspect", tmp_path, "--json")
    first, second = map(json.loads, result.stdout.splitlines())
    assert (result.exit_code, "empty" in first["error"], second["samples"]) == (2, True, 5000)
    assert "1 of 2 files read" in result.stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [[1j], [0] * 300, [np.nan] * 300, [3e38, -3e38j] * 200])
def test_odd_contents_are_described_and_drawn(run, tmp_path, samples):
    np.save(tmp_path / "a.npy", np.array(samples, np.complex64))
    assert f"{len(samples)} samples" in run("inspect", tmp_path / "a.npy").stdout
    assert np.isfinite(draw_spectra(from_array(samples, None)).axes[0].lines[0].get_ydata()).all()


def test_a_files_text_stays_text(run, tmp_path):
    document = metadata(description="\x1b[2Jx\nLevel forged")
    path = sigmf(tmp_path, TONE.astype("<c8"), document, name=r"$\frac$")
    result = run("inspect", path, "--figure", tmp_path / "f.png")
    assert "?[2Jx?Level forged" in result.stdout
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


def test_the_figure_shows_a_tone_at_its_frequency():
    frequencies_khz, levels = draw_spectra(from_array(TONE, 1e6)).axes[0].lines[0].get_data()
    assert frequencies_khz[levels.argmax()] == pytest.approx(100, abs=4)  # Half a bin.
