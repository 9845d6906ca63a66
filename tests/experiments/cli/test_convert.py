import json

import numpy as np
import pytest
import sigmf as sigmf_library

from testbed.recordings import open_recording, write_recording
from tests.testbed.recordings.savers import SAVERS, capture, metadata, pairs, put, sigmf


@pytest.mark.parametrize(
    "name",
    ["sigmf-headers", "gqrx", "gnu-radio-inline", "wav-i16", "npz", "mat-iio", "text-quoted"],
)
def test_any_file_becomes_sigmf_that_the_library_reads(run, tmp_path, name):
    path, _, one = SAVERS[name](tmp_path, capture())
    result = run("convert", path, "--out", tmp_path / "new" / "x.sigmf-meta", "--rate", "2M")
    converted = sigmf_library.fromfile(result.stdout.strip())
    converted.validate()
    assert np.array_equal(converted.read_samples() * one, capture())
    assert converted.get_global_field("core:sample_rate") == 2e6


def test_gaps_carrier_and_licence_are_kept_and_a_wrong_rate_can_be_mended(run, tmp_path):
    captures = [{"sample_start": 0, "frequency": 1e9}, {"sample_start": 9, "global_index": 12}]
    path = sigmf(tmp_path, capture().astype("<c8"), metadata(captures=captures, license="x:y"))
    run("convert", path, tmp_path / "b.sigmf-meta", "--set-rate", "5M")
    copy = open_recording(tmp_path / "b.sigmf-meta")
    assert (copy.gaps, copy.gap_lengths, copy.carrier_hz) == ((9,), (3,), 1e9)
    assert (copy.labels, copy.sample_rate_hz) == ({"license": "x:y"}, 5e6)


@pytest.mark.parametrize("datatype", ["ci16_le", "cf32_le"])
def test_a_simulated_recording_stays_labelled_and_keeps_its_scale(run, tmp_path, datatype):
    notes = {"impairments": ["Simulated link."]}
    path = write_recording(
        tmp_path / "a", capture() / 2048, 1e6, notes=notes, datatype="ci16_le", full_scale=2048
    )
    result = run("convert", path, "--out", tmp_path / "b", "--datatype", datatype)
    copy = open_recording(result.stdout.strip())
    assert (copy.notes["impairments"], result.stderr) == (["Simulated link."], "")
    assert np.array_equal(copy.read(), capture() / 2048)


def test_a_batch_goes_on_past_a_bad_file_and_overwrites_nothing(run, tmp_path):
    paths = [put(tmp_path / "a.cs16", b""), put(tmp_path / "b.1.cs16", pairs(capture(), "<i2"))]
    result = run("convert", *paths, "--out", tmp_path / "out", "--json")
    bad, good = map(json.loads, result.stdout.splitlines())
    assert (result.exit_code, "empty" in bad["error"]) == (2, True)
    assert good["out"] == str(tmp_path / "out" / "b.1.sigmf-meta")
    assert "no sample rate" in good["warnings"][0]
    again = run("convert", paths[1], "--out", tmp_path / "out")
    assert (again.exit_code, "never overwritten" in again.stderr) == (2, True)
