import json

import numpy as np
import pytest
from scipy.special import erfc

import testbed as tb
from tests.analysis.api.conftest import common_phase


def test_a_sweep_follows_the_closed_form():
    qpsk = tb.load_waveform("bench", modulation="qpsk")
    found = tb.simulate(
        qpsk, snr_db=np.array([3, 6]), symbols=256, known_channel=True, estimators="none"
    )
    table = found.to_dataframe()
    expected = erfc(np.sqrt(10 ** (table.snr_db / 10) / 2)) / 2
    assert list(table.snr_db) == [3, 6]
    assert (abs(table.raw_ber - expected) < 4 * np.sqrt(expected / table.raw_bits)).all()


def test_every_combination_is_the_run_that_it_would_be_alone():
    same = {"symbols": 64, "estimators": ["gls", common_phase], "channel": [1, 0.3j]}
    table = tb.simulate(snr_db=[10, 20], linewidth_hz=(100, 900), **same).to_dataframe()
    alone = tb.simulate("bench", {"snr_db": "20 dB"}, oscillator="free:900", **same).to_dataframe()
    assert len(table) == 8
    assert list(table.query("snr_db == 20 and linewidth_hz == 900").evm_db) == list(alone.evm_db)


@pytest.mark.parametrize("known_channel", [False, True])
def test_a_frame_is_simulated_again_as_it_was_scored(known_channel):
    found = tb.simulate(
        snr_db=25,
        oscillator=500,
        channel="paper",
        symbols=100,
        estimators="gls",
        known_channel=known_channel,
    )
    frame, counts = found.frames[1], found.points[0].counts["gls"]
    assert np.sum(abs(frame.constellation("gls") - frame.sent) ** 2) == pytest.approx(
        counts["error_energy"][1], 1e-3
    )
    missed = np.exp(1j * (frame.phase_rad("gls") - frame.reference_phase_rad()))
    assert np.sum(np.mean(abs(missed - 1) ** 2, axis=1)) == pytest.approx(
        counts["phase_error"][1], 0.05
    )
    assert len(found.evm_by_symbol("gls")) == 64


def test_a_point_without_frames_keeps_its_row():
    found = tb.simulate(snr_db=[-30, 20], symbols=64, estimators="cpe")
    table = found.to_dataframe()
    assert (list(table.lost_frames), list(table.raw_ber.isna())) == ([1, 0], [True, False])
    assert found.warnings == ("At snr_db = -30: Frames lost to sync: 1. They are not in the BER.",)
    assert len(found.frames) == 1
    assert found.plot("evm").axes
    with pytest.raises(tb.TestbedError, match="Raise `snr_db`, or give known_channel=True"):
        tb.simulate(snr_db=-30, symbols=64)


def test_a_list_of_linewidths_that_was_summed_is_said_to_be():
    assert "To sweep" in str(tb.simulate(oscillator=[100, 300], symbols=1, estimators="cpe"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"snr": 3}, "did you mean snr_db"),
        ({"snr_db": [10, "ten"]}, "`snr_db`: 'ten' is not a number"),
        ({"snr_db": []}, "empty"),
        ({"oscillator": 3, "linewidth_hz": 4}, "`linewidth_hz` and `oscillator`"),
        ({"channel": "papr"}, "`channel`"),
        ({"symbols": 0}, "`symbols`"),
    ],
)
def test_wrong_arguments_are_named(arguments, words):
    with pytest.raises(tb.InputError, match=words):
        tb.simulate(**arguments)


@pytest.mark.parametrize(
    ("text", "snrs_db", "warned"),
    [
        ("10,15,20", [10, 15, 20], False),
        ("10,20", [10, 20], False),
        ("0,5,", [0, 5], False),
        ("7.5, 9 dB", [7.5, 9], False),
        ("12,5", [12.5], True),
        ("12,50", [12.5], True),
    ],
)
def test_the_command_tells_a_list_from_a_decimal_comma(run, text, snrs_db, warned):
    done = run(
        "simulate",
        "--snr-db",
        text,
        "--symbols",
        1,
        "--known-channel",
        "--estimators",
        "cpe",
        "--json",
    )
    assert [json.loads(line)["link"]["snr_db"] for line in done.stdout.splitlines()] == snrs_db
    assert ("is read as" in done.stderr) == warned


def test_a_sweep_may_end_without_noise():
    found = tb.simulate(snr_db=[10, np.inf], symbols=64, estimators="cpe")
    labels = found.plot("evm").axes[0].get_xticklabels()
    assert [label.get_text() for label in labels] == ["10 dB", "no noise"]
