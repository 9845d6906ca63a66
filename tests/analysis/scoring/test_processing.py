import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from analysis.scoring import Options, set_aside
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.captures import prepare_capture
from analysis.scoring.processing import process_capture, process_recording
from analysis.tasks import open_executor
from testbed.recordings import from_array
from testbed.waveform import load_waveform
from tests.foreign import (
    complex_noise,
    describe,
    foreign_frame,
    impair,
    lay_out,
    modulate,
    qam,
)

BENCH = load_waveform("bench").with_settings(symbols=16)
LENGTH = len(BENCH.samples)
CPE = Options(("cpe",))


def captured(frames=4, snr_db=25, linewidth_hz=30, waveform=BENCH):
    sent, starts = lay_out(waveform.samples, (200, *[0] * (frames - 1), 3000))
    step = 2 * np.pi * linewidth_hz / 7.68e6
    occupancy = waveform.format.occupancy
    return impair(sent, np.random.default_rng(0), snr_db, occupancy, 0.004, [1, 0.2j], step), starts


def processed(samples, waveform=BENCH, rate_hz=None, **fields):
    return process_recording(replace(from_array(samples, rate_hz), **fields), waveform, CPE)


def starts_of(frames):
    return [frame.start_sample for frame in frames]


@pytest.mark.parametrize("lost", [1, 2, 7, 43, 548, 1000, 5000])
@pytest.mark.parametrize("place", [2300, 5000, LENGTH - 700, LENGTH - 200])
def test_a_frame_that_lost_samples_is_broken_and_the_rest_are_found(lost, place):
    samples, starts = captured()
    lost = min(lost, LENGTH - place)
    score = processed(np.delete(samples, starts[1] + place + np.arange(lost)))
    assert starts_of(score.frames) == [starts[0], starts[2] - lost, starts[3] - lost]
    assert [(f.start_sample, f.reason) for f in score.unscored] == [
        (starts[1], set_aside.LOST_SAMPLES)
    ]
    assert score.counts["cpe"].total("raw_bit_errors") == 0
    assert "broken" in score.warnings[0]


@pytest.mark.parametrize("lost", [1, 9, 80, 333])
def test_lost_samples_are_seen_with_four_pilots(tmp_path, lost):
    rng = np.random.default_rng(1)
    frame, _ = foreign_frame(rng, qam(rng, 4, 200), order=2)
    waveform = load_waveform(describe(tmp_path, frame, 200, modulation="bpsk"))
    sent, starts = lay_out(frame, (50, 500, 500, 50))
    sent = np.delete(sent, starts[1] + 1000 + np.arange(lost))
    score = processed(impair(sent, rng, 12, 0.8, 0.002), waveform)
    assert starts_of(score.unscored) == [starts[1]]
    assert len(score.frames) == 2


def test_a_dropout_and_a_gap_that_the_file_declares_break_their_frames():
    samples, starts = captured()
    samples[starts[0] + 4000 :][:1200] = 0
    score = processed(samples, gaps=(starts[2] + 6000, starts[3]))
    assert starts_of(score.unscored) == [starts[0], starts[2]]


@pytest.mark.parametrize(("snr_db", "linewidth_hz"), [(-3, 0), (3, 1500), (30, 3000)])
@pytest.mark.parametrize("size", [64, 512])
def test_a_bad_link_is_scored_and_not_taken_for_a_fault(snr_db, linewidth_hz, size):
    waveform = BENCH.with_settings(fft_size=size)
    score = processed(captured(40, snr_db, linewidth_hz, waveform)[0], waveform)
    assert not score.unscored
    assert len(score.frames) >= 20


def test_bursts_of_interference_are_scored():
    samples, starts = captured()
    rng = np.random.default_rng(2)
    for at, level in ((starts[0] + 5000, 0.2), (starts[2] - 1500, 2), (starts[3] + 2000, 0.6)):
        samples[at : at + 1500] += level * complex_noise(rng, 1500)
    score = processed(samples)
    assert starts_of(score.frames) == starts
    assert score.counts["cpe"].total("raw_bit_errors") > 1000


def test_errors_are_counted_exactly(tmp_path):
    rng = np.random.default_rng(3)
    preamble = qam(rng, 4, 200)
    frame, grid = foreign_frame(rng, preamble)
    waveform = load_waveform(describe(tmp_path, frame, 200))
    grid[3, 1:6] *= -1  # Both sign bits.
    grid[9, 10] = grid[9, 10].conj()  # One.
    score = processed(lay_out(modulate(grid, preamble, 16), (9, 0, 9))[0], waveform)
    counts = score.summary()["estimators"]["cpe"]
    assert (counts["raw_bit_errors"], counts["raw_bits"]) == (2 * 11, 2 * 20 * 48 * 4)
    assert counts["info_bits"] is counts["info_bit_errors"] is None


def test_carriers_that_a_reference_leaves_out_are_not_scored(tmp_path):
    rng = np.random.default_rng(4)
    preamble = qam(rng, 4, 200)
    _, grid = foreign_frame(rng)
    grid[-1, 8:21] = 0
    frame = modulate(grid, preamble, 16)
    waveform = load_waveform(describe(tmp_path, frame, 200))
    counts = processed(impair(frame, rng, 30, 0.8), waveform).counts["cpe"]
    assert (counts.total("raw_bit_errors"), counts.total("raw_bits")) == (0, (20 * 48 - 13) * 4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"payload_seed": 1}, "its data do not"),
        ({"modulation": "qpsk"}, "its data do not"),
        ({"pilot_spacing": 8}, "its symbols do not"),
        ({"fft_size": 256}, "FFT of about 512"),
    ],
)
def test_the_wrong_waveform_gets_its_cause_and_no_ber(changes, cause):
    summary = processed(captured()[0], BENCH.with_settings(**changes)).summary()
    assert summary["frames"] == []
    assert summary["estimators"] == {}
    assert summary["error"].startswith("no frame found")
    assert cause in summary["error"]


@pytest.mark.parametrize("spoil", [np.conj, lambda x: x.imag + 1j * x.real])
def test_a_mirrored_spectrum_is_corrected_with_a_warning(spoil):
    samples, starts = captured()
    plain, score = processed(samples), processed(spoil(samples))
    assert starts_of(score.frames) == starts
    assert score.counts["cpe"].evm_db.value == pytest.approx(
        plain.counts["cpe"].evm_db.value, abs=0.01
    )
    assert "mirrored" in score.warnings[0]
    assert not plain.warnings


def test_a_capture_at_another_rate_is_resampled_and_placed_in_its_own_samples():
    samples, starts = captured(snr_db=20)
    faster = signal.resample(np.pad(samples, (0, -len(samples) % 96)), -(-len(samples) // 96) * 125)
    score = processed(faster, rate_hz=10e6)
    assert starts_of(score.frames) == pytest.approx([at * 125 / 96 for at in starts], abs=1)
    assert score.snr_db == pytest.approx(processed(samples).snr_db, abs=0.1)


def test_nan_drops_only_its_frame():
    samples, starts = captured()
    samples[starts[2] + 77] = np.nan
    score = processed(samples)
    assert starts_of(score.frames) == [*starts[:2], starts[3]]
    assert any("NaN" in warning for warning in score.warnings)


def test_frames_missing_from_a_loop_are_counted_but_gaps_are_not():
    samples, starts = captured(8)
    samples[starts[3] : starts[3] + 1644] = 0
    assert processed(samples).lost_frames == 1
    samples[starts[0] : starts[0] + 1644] = 0
    assert (
        processed(samples, notes={"radios": {"transmitter": {"radio": "pluto"}}}).lost_frames == 2
    )
    bursts, _ = lay_out(BENCH.samples, (10, 0, 30000, 777, 12000, 10))
    assert processed(bursts).lost_frames == 0


def test_neither_pieces_nor_workers_change_any_number():
    samples, starts = captured(12, 12, 300)
    samples = np.delete(samples, starts[5] + 5000 + np.arange(300))
    capture, options = (
        prepare_capture(from_array(samples, None), BENCH),
        Options(("gls", "smoother")),
    )
    whole = process_capture(capture, options)
    assert (len(whole.frames), len(whole.unscored)) == (11, 1)
    for piece in (starts[1], starts[1] + 1, 7001, 50000):
        assert process_capture(capture, options, piece_samples=piece) == whole
    with open_executor(2) as executor:
        assert list(executor.map(abs, [-1, -2])) == [1, 2]  # Started workers get brief work too.
        assert process_capture(capture, options, executor=executor, piece_samples=30000) == whole


def test_a_score_survives_strict_json():
    one_pilot = BENCH.with_settings(pilot_count=1, coded=False)
    for waveform in (BENCH, one_pilot):
        score = processed(captured(waveform=waveform)[0], waveform)
        assert (
            CaptureScore.from_dict(json.loads(json.dumps(score.to_dict(), allow_nan=False)))
            == score
        )
    assert score.sfo_ppm is None
