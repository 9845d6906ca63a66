"""`process` on the bench of `tests.bench_link`: every frame is accounted for, and truly."""

from dataclasses import replace

import numpy as np
import pytest

import testbed as tb
from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from analysis.scoring.set_aside import LOST_SAMPLES
from testbed.waveform import load_waveform
from tests.bench_link import LEAD, Conditions, gaussian, genie, received

WAVEFORM = load_waveform("bench", symbols=24)
LENGTH = WAVEFORM.format.frame_length
PLAIN = Conditions(snr_db=19, cfo_hz=40e3)


def heard(frames=10, waveform=WAVEFORM, seed=0, **changes):
    occupancy = waveform.format.occupancy
    return received(waveform.samples, occupancy, frames, replace(PLAIN, **changes), seed)


def scored(samples, waveform=WAVEFORM, **options):
    return process_recording(samples, waveform, Options(("cpe",), **options))


def errors_and_genies(frames, waveform=WAVEFORM, **changes):
    samples, on_time = heard(frames, waveform, **changes)
    score, layout = scored(samples, waveform), waveform.format
    assert (len(score.frames), score.missed_frames) == (frames, 0)
    shape = layout.fft_size, layout.cyclic_prefix, layout.pilot_bins[0]
    plain = genie(on_time, waveform.samples, frames, *shape, levels=4).sum()
    assert plain > 300  # So chance alone moves the ratio by under 6%.
    return score.counts["cpe"].total("raw_bit_errors"), plain


@pytest.mark.parametrize("delay", [50, 100, 300])
def test_an_echo_beyond_the_prefix_costs_no_more_than_with_least_squares(delay):
    ours, plain = errors_and_genies(10, paths=((0, 1), (delay, 0.2j)))
    assert ours < 1.1 * plain


@pytest.mark.parametrize(
    "changes",
    [
        {"doppler_hz": 20},
        {"doppler_hz": 200, "paths": ((0, 1), (6.5, 0.5))},
        {"gain_step_db": -4},
        {"gain_step_db": 6},
    ],
    ids=str,
)
def test_a_channel_that_moves_is_scored_and_followed(changes):
    ours, plain = errors_and_genies(20, **changes)
    assert ours < plain


def test_a_frame_that_starts_in_a_fade_keeps_its_sfo():
    samples, _ = heard(1, snr_db=200)
    samples *= np.linspace(0.05, 1, len(samples)) ** 2
    samples += 1e-5 * gaussian(np.random.default_rng(0), len(samples))
    [frame] = scored(samples).frames
    assert abs(frame.sfo_ppm) < 3


def test_a_large_fft_off_clock():
    large = load_waveform(
        "bench", fft_size=16384, cyclic_prefix=1152, used_carriers=12000, symbols=8
    )
    ours, plain = errors_and_genies(2, large, snr_db=17, sfo_ppm=100)
    assert ours < 1.1 * plain


@pytest.mark.parametrize("linewidth_hz", [3000, 5000])
def test_strong_phase_noise_is_neither_noise_nor_a_loss(linewidth_hz):
    score = scored(heard(snr_db=25, linewidth_hz=linewidth_hz)[0])
    assert (len(score.frames), score.snr_db) == (10, pytest.approx(25, abs=0.5))


@pytest.mark.parametrize("end", ["tx_skew_s", "rx_skew_s"])
def test_correct_iq_removes_skew(end):
    samples, _ = heard(4, snr_db=30, **{end: 20e-9})
    before, after = (
        scored(samples, correct_iq=on).counts["cpe"].evm_db.value for on in (False, True)
    )
    assert before > -21
    assert after < -29


@pytest.mark.parametrize("place", [200, 900, 1500, 7000, LENGTH - 300])
@pytest.mark.parametrize("count", [7, 128, 548, 3000])
def test_a_loss_anywhere_costs_its_frame_and_no_false_errors(place, count):
    score = scored(heard(6, snr_db=30, lost=(LEAD + 2 * LENGTH + place, count))[0])
    assert 1 <= score.missed_frames == 6 - len(score.frames) <= 1 + (place + count > LENGTH)
    assert {frame.reason for frame in score.unscored} <= {LOST_SAMPLES}
    assert score.counts["cpe"].total("raw_bit_errors") == 0


def test_frames_are_lost_to_both_ends_and_bound_the_ber():
    samples, _ = heard(12)
    noise = 0.1 * gaussian(np.random.default_rng(0), len(samples))
    for span in (slice(LEAD + 2 * LENGTH), slice(LEAD + 9 * LENGTH, None)):
        samples[span] = noise[span]
    score = scored(samples)
    found = score.summary()["estimators"]["cpe"]
    assert (len(score.frames), score.lost_frames) == (7, 5)
    assert found["frame_error_rate"] == pytest.approx(5 / 12)
    least = found["raw_ber"] * 7 / 12
    assert found["raw_ber_range"] == pytest.approx([least, least + 0.5 * 5 / 12])
    assert "frame error rate of 0.417" in " ".join(score.warnings)


def test_a_burst_on_one_frames_known_symbols_leaves_the_snr():
    samples, _ = heard(snr_db=30)
    samples[LEAD + LENGTH :][:1700] += 0.03 * gaussian(np.random.default_rng(0), 1700)
    score = scored(samples)
    assert (len(score.frames), score.snr_db) == (10, pytest.approx(30, abs=0.3))
    assert "far noisier than usual in 1 of 10 frames" in " ".join(score.warnings)


def test_distortion_that_only_the_data_meet_is_named():
    samples, _ = heard(4, snr_db=40, cfo_hz=0)
    data = (np.arange(len(samples)) - LEAD) % LENGTH >= 3 * 548
    samples = np.where(data, samples / np.maximum(abs(samples) / 0.11, 1), samples)
    assert "is far worse than the SNR" in " ".join(tb.process(samples, WAVEFORM, "cpe").warnings)
