from dataclasses import replace

import numpy as np
import pytest

from analysis.oscillator import measure_oscillator, table_text
from testbed.errors import InputError, TestbedError
from testbed.link import parse_oscillator
from testbed.recordings import from_array, open_recording
from tests.analysis.plain_link import gaussian, locked, locked_dbc_hz, wiener, wiener_dbc_hz
from tests.analysis.twin.cases import BENCH, ECHOES, RATE, capture

COUNT = 1 << 18


def tone(phase=None, snr_db=30, frequency_hz=4e5, count=COUNT, seed=0):
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * frequency_hz / RATE * np.arange(count)
    angles += phase(count, RATE, rng) if phase else 0
    return 0.1 * (np.exp(1j * angles) + gaussian(count, rng) * 10 ** (-snr_db / 20))


def measure(samples, **choices):
    return measure_oscillator(from_array(samples, RATE), **choices)


def assert_follows(summary, truth):
    offsets, levels = np.array(summary["offsets_hz"]), np.array(summary["level_dbc_hz"])
    clear = truth(offsets) > np.array(summary["floor_dbc_hz"]) + 6
    assert clear.sum() >= 3
    assert levels[clear] == pytest.approx(truth(offsets)[clear], abs=1.5)


def with_spur(phase, offset_hz, level_dbc):
    def draw(count, rate, rng):
        ripple = np.sin(2 * np.pi * offset_hz / rate * np.arange(count))
        return phase(count, rate, rng) + 2 * 10 ** (level_dbc / 20) * ripple

    return draw


@pytest.mark.parametrize(("linewidth_hz", "snr_db"), [(1, 50), (300, 30), (300, 3), (20e3, 25)])
def test_a_free_running_tone(linewidth_hz, snr_db):
    summary = measure(tone(wiener(linewidth_hz), snr_db)).summary()
    assert summary["kind"] == "free-running"
    assert summary["linewidth_hz"] == pytest.approx(linewidth_hz, rel=0.1)
    assert_follows(summary, lambda f: wiener_dbc_hz(linewidth_hz, f, RATE))
    assert np.median(summary["floor_dbc_hz"]) == pytest.approx(
        -snr_db - 10 * np.log10(2 * RATE), abs=1
    )
    assert summary["spurs"] == summary["warnings"] == []


def test_a_locked_tone_with_a_spur_beside_a_stronger_dc_offset():
    summary = measure(tone(with_spur(locked(-80, 5e4), 23e3, -40)) + 0.2).summary()
    assert summary["frequency_hz"] == pytest.approx(4e5, abs=5)
    assert summary["kind"] == "locked"
    assert summary["loop_bandwidth_hz"] == pytest.approx(5e4, rel=0.15)
    assert_follows(summary, lambda f: locked_dbc_hz(-80, 5e4, f, RATE))
    [spur] = summary["spurs"]
    assert spur["offset_hz"] == pytest.approx(23e3, abs=30)
    assert spur["level_dbc"] == pytest.approx(-40, abs=1)
    low, high = np.arctan(np.array(summary["rms_range_hz"]) / 5e4)
    expected = np.sqrt(2e-8 * 5e4 * (high - low) + 2e-4)
    assert summary["rms_phase_deg"] == pytest.approx(np.degrees(expected), rel=0.05)


def test_error_bars_cover_the_truth():
    misses, departures = [], []
    for seed in range(12):
        summary = measure(tone(wiener(300), count=1 << 16, seed=seed)).summary()
        offsets, levels, errors = (
            np.array(summary[key])[summary["measured"]]
            for key in ("offsets_hz", "level_dbc_hz", "error_db")
        )
        misses += list(np.abs(levels - wiener_dbc_hz(300, offsets, RATE)) > 1.96 * errors)
        departures.append((summary["linewidth_hz"] - 300) / summary["linewidth_error_hz"])
    assert np.sqrt(np.mean(np.square(departures))) < 1.7  # Chi-square, 12 degrees, at 99.9%.
    assert len(misses) > 150
    assert np.mean(misses) < 0.1


def test_neither_noise_nor_an_interferer_passes_for_phase_noise():
    result = measure(tone() + tone(frequency_hz=4.7e5, snr_db=200) / 30)
    summary = result.summary()
    assert summary["kind"] == "below the floor"
    assert summary["spurs"] == []
    assert summary["linewidth_hz"] is summary["rms_phase_deg"] is None
    with pytest.raises(TestbedError, match="below the measurement floor"):
        table_text(result)


def test_silence_and_gaps_are_left_out():
    first, second = (tone(wiener(10), count=COUNT // 2, seed=seed) for seed in (1, 2))
    samples = np.r_[1e-3 * gaussian(30_000, np.random.default_rng(0)), first, -second]
    recording = replace(from_array(samples, RATE), gaps=(30_000 + len(first),))
    assert measure_oscillator(recording).summary()["linewidth_hz"] == pytest.approx(10, rel=0.1)


def test_a_weaker_tone_can_be_chosen():
    samples = tone(wiener(10)) + 0.5 * tone(wiener(500), frequency_hz=-1.5e6, seed=1)
    summary = measure(samples, tone_hz=-1.5e6).summary()
    assert summary["linewidth_hz"] == pytest.approx(500, rel=0.1)


def test_a_tone_at_the_centre_is_measured_with_a_warning():
    summary = measure(tone(locked(-80, 5e4), frequency_hz=0)).summary()
    assert_follows(summary, lambda f: locked_dbc_hz(-80, 5e4, f, RATE))
    assert "centre" in summary["warnings"][0]


def test_ofdm_gives_the_same_answer_and_a_table_that_reads_back(tmp_path):
    phase = with_spur(wiener(300), 2e5, -40)
    result = measure_oscillator(capture(BENCH, 8, snr_db=28, taps=ECHOES, rx_phase=phase))
    summary = result.summary()
    assert summary["source"] == "ofdm"
    assert summary["linewidth_hz"] == pytest.approx(300, rel=0.1)
    assert_follows(summary, lambda f: wiener_dbc_hz(300, f, RATE))

    labelled = replace(result, impairments=('Simulated\n1,2\n=cmd;"x"',))
    (tmp_path / "lo.csv").write_text(table_text(labelled))
    oscillator, offsets = parse_oscillator(str(tmp_path / "lo.csv")), np.geomspace(10, 1.1e6, 12)
    expected = wiener_dbc_hz(300, offsets, RATE)
    assert oscillator.spectrum_dbc_hz(offsets) == pytest.approx(expected, abs=1.5)
    around = np.linspace(199e3, 201e3, 2001)
    assert 10 * np.log10(oscillator.density(around).sum()) == pytest.approx(-40, abs=1)


def test_the_real_recording_of_tones(recordings):
    recording = open_recording(recordings / "pluto-bpsk" / "tones_only.npy", rate_hz=1e6)
    samples = recording.read()
    strongest_hz = np.fft.fftfreq(len(samples), 1e-6)[np.argmax(np.abs(np.fft.fft(samples)))]
    result = measure_oscillator(recording)
    assert result.frequency_hz == pytest.approx(strongest_hz, abs=100)
    assert any("band's edge" in warning for warning in result.warnings)


def test_refusals():
    with pytest.raises(TestbedError, match="no steady tone"):
        measure(gaussian(50_000, np.random.default_rng(0)))
    with pytest.raises(TestbedError, match="no steady tone"):
        measure(np.zeros(5000))
    with pytest.raises(TestbedError, match="`waveform`"):
        measure(BENCH.samples)
    with pytest.raises(TestbedError, match="tone=True"):
        measure(tone(count=80_000), waveform=BENCH)
    with pytest.raises(InputError, match="`rate_hz`"):
        measure_oscillator(from_array(tone(count=5000), None))
    with pytest.raises(InputError, match="too short"):
        measure(tone(count=100))
