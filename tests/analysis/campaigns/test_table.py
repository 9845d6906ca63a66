import csv
import math

import pandas as pd
import pytest

from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from experiments.campaign import Operator
from testbed.recordings import open_recording
from tests.experiments.campaign.samples import TINY, WAVEFORM, finished, saved


class Obliging(Operator):
    def ask(self, instruction):
        pass


def test_the_table_is_tidy_sorted_and_adds_up_the_recordings(measured):
    table = pd.read_csv(measured / "results.csv")
    keys = table[["snr_db", "estimator"]].to_numpy().tolist()
    assert keys == [[8, "cpe"], [8, "gls"], [30, "cpe"], [30, "gls"]]
    assert table.impairments.str.contains("Simulated").all()
    row = table.iloc[1]
    paths = (measured / "recordings" / f"point-{row.point:04}").glob("*.sigmf-meta")
    counts = [
        process_recording(open_recording(p), None, Options(("gls",))).counts["gls"] for p in paths
    ]
    assert (row.captures, row.frames) == (len(counts), sum(map(len, counts)))
    for column in ("raw_bits", "raw_bit_errors", "info_bits", "info_bit_errors"):
        assert row[column] == sum(capture.total(column) for capture in counts) > 0
    assert row.raw_ber_low < row.raw_ber < row.raw_ber_high
    assert table.iloc[3].coded_ber == 0 < table.iloc[3].coded_ber_high


def test_ber_against_swept_snr_follows_the_closed_form(tmp_path):
    text = """
        waveform = { modulation = "qpsk", coded = false, symbols = 16, training_symbols = 8 }
        estimators = ["none"]
        twin_effort = 0
        sweep.snr_db = [4, 7]
        stop.max_captures = 4
    """
    finished(saved(tmp_path, text), tmp_path / "out")
    for row in pd.read_csv(tmp_path / "out" / "results.csv").itertuples():
        # The receiver's own estimates of channel and offsets may cost it up to 0.3 dB.
        low, high = (math.erfc(math.sqrt(10 ** ((row.snr_db - x) / 10) / 2)) / 2 for x in (0, 0.3))
        assert low < row.raw_ber_high
        assert row.raw_ber_low < high
        assert row.measured_snr_db == pytest.approx(row.snr_db, abs=0.3)
        assert math.isnan(row.coded_ber)


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    sweep = """manual = ['=1+1', '@a, "b"', "-é\\nx"]\ntx_gain_db = -3\ncarrier_hz = 2400000001"""
    text = TINY.replace("snr_db = [30, 8]", sweep).replace("max_captures = 4", "max_captures = 2")
    finished(saved(tmp_path, text), tmp_path / "out", operator=Obliging())
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["manual"] for row in rows} == {"'=1+1", '\'@a, "b"', "'-é\nx"}
    assert {(row["tx_gain_db"], row["carrier_hz"]) for row in rows} == {("-3", "2400000001")}


def test_a_point_with_no_frames_has_no_ber_and_counts_its_losses(tmp_path):
    _, results = finished(saved(tmp_path, TINY.replace("30, 8", "-30")), tmp_path / "out")
    row = pd.read_csv(tmp_path / "out" / "results.csv").iloc[0]
    assert (row.stopped_by, row.frames, row.lost_frames) == ("no frames", 0, 4)
    assert math.isnan(row.raw_ber)
    assert "no frame found" in results[0].warnings[-1]


@pytest.mark.parametrize("channel", ["flat", "rayleigh"])
def test_few_errors_under_fading_come_with_a_warning(tmp_path, channel):
    text = f'{WAVEFORM}twin_effort = 0\nlink = {{ channel = "{channel}", snr_db = 25 }}\n'
    _, (result,) = finished(saved(tmp_path, text + "stop.max_captures = 8"), tmp_path / "out")
    assert any("deep fades" in text for text in result.warnings) == (channel == "rayleigh")
