"""Every release must open this folder. If these fail, mend the code: the folder never changes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from analysis.campaigns import open_campaign, read_results, reprocess
from analysis.report import build_report
from testbed.link.injection import injections_in
from testbed.recordings import open_recording
from testbed.waveform import waveform_from_description

FOLDER = Path(__file__).with_name("version_1")
REFERENCE = json.loads(Path(__file__).with_name("version_1_reference.json").read_text())


def test_its_recordings_decode_to_the_reference_bits():
    _, results = reprocess(open_campaign(FOLDER))
    scores = {score.path: score for result in results for score in result.scores}
    assert list(scores) == list(REFERENCE)
    for name, expected in REFERENCE.items():
        notes, counts = open_recording(FOLDER / name).notes, scores[name].counts["gls"]
        bits = waveform_from_description(notes["waveform"]).payload.info_bits
        assert np.packbits(bits).tobytes().hex() == expected["bits"]
        assert counts.total("info_bits") == bits.size * len(expected["starts"])
        assert counts.total("info_bit_errors") == 0
        starts = [frame.start_sample for frame in scores[name].frames]
        assert starts == pytest.approx(expected["starts"], abs=1)
        phase_rad = injections_in(notes)["rx"].phase_rad(0, 1001)[250::250]
        assert phase_rad == pytest.approx(expected["injected_phase_rad"], abs=1e-4)


def test_its_stored_results_still_read_and_make_a_report(tmp_path):
    folder = open_campaign(shutil.copytree(FOLDER, tmp_path / "copy"))
    results = read_results(folder)
    for row in pd.read_csv(FOLDER / "results.csv").itertuples():
        result = results[row.point]
        assert result.point.values == {"modulation": row.modulation}
        assert result.counts[row.estimator].total("raw_bit_errors") == row.raw_bit_errors
        assert result.twin["estimators"][row.estimator]["verdict"] == row.verdict
    assert folder.description in build_report(folder).read_text()
