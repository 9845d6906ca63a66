"""Frames go through the receiver together, and no number may show it."""

import numpy as np
import pytest

from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from analysis.simulation import simulate
from testbed import batches
from testbed.link import FreeRunning, Link, channel_named
from testbed.receiver import stream
from testbed.waveform import load_waveform
from tests.analysis import plain_link

SHORT = load_waveform("bench").with_settings(fft_size=64, symbols=20)
WAVEFORMS = {
    "short": SHORT,
    "bench": load_waveform("bench").with_settings(symbols=12),
    "odd": SHORT.with_settings(fft_size=96, symbols=7, pilot_count=11, coded=False),
    "nr": load_waveform("nr", resource_blocks=11),
}


def troubled(waveform):
    """Each pair of frames has another fault, so that a batch comes apart at every step."""
    length, size = len(waveform.samples), waveform.format.fft_size
    rate = waveform.format.sample_rate_hz
    faults = [
        {},
        {"snr_db": 8},
        {"extra_samples": max(length // 1500, 1)},
        {"taps": np.r_[1, np.zeros(size // 3), 0.4]},
        {"taps": [0.5, 0, 0, 1j], "cfo_hz": 0.3 * rate / size, "dc": 0.2},
        {"gain": lambda n: 1 + 0.4 * np.sin(5 * n / length)},
        {"interferer": plain_link.bursts(3, size, length // 2)},
        {"rx_phase": plain_link.wiener(0.02 * rate / size), "rx_image": 0.05, "tx_image": 0.03},
    ]
    lead = length + -600 % length  # So that all frames lie whole frames apart.
    parts = [
        plain_link.receive(waveform, 2, seed, lead=lead, **{"snr_db": 30} | fault)
        for seed, fault in enumerate(faults)
    ]
    parts.append(np.delete(parts[0], lead + length // 2 + np.arange(9)))
    return np.concatenate(parts)


@pytest.mark.parametrize(
    ("name", "correct_iq"), [*((name, False) for name in WAVEFORMS), ("bench", True)]
)
def test_a_frame_is_scored_alike_alone_and_in_a_batch(name, correct_iq, monkeypatch):
    waveform = WAVEFORMS[name]
    samples, options = np.tile(troubled(waveform), 2), Options(correct_iq=correct_iq)
    monkeypatch.setattr(stream, "_BATCH_SAMPLES", 2**22)  # numpy treats large arrays otherwise.
    together = process_recording(samples, waveform, options)
    monkeypatch.setattr(stream, "_MOST_FRAMES", 1)
    alone = process_recording(samples, waveform, options)
    assert len(alone.frames) >= 30
    assert together.frames == alone.frames
    assert [one for one in alone.counts if together.counts[one] != alone.counts[one]] == []
    assert together == alone


@pytest.mark.parametrize("name", ["bench", "nr"])
def test_a_long_frame_is_scored_alike_whole_and_in_parts(name, monkeypatch):
    waveform, options = WAVEFORMS[name], Options(("cpe", "cis", "uls-lft", "dd"))
    samples = troubled(waveform)
    whole = process_recording(samples, waveform, options)
    monkeypatch.setattr(batches, "_PART_VALUES", 3 * waveform.format.fft_size)
    parts = process_recording(samples, waveform, options)
    assert whole.unscored
    assert parts.unscored == whole.unscored
    for name, counts in whole.counts.items():
        assert parts.counts[name].evm_db.value == pytest.approx(counts.evm_db.value, abs=1e-3)
        assert parts.counts[name].coded_ber == counts.coded_ber


def test_a_simulated_frame_is_scored_alike_alone_and_in_a_batch(monkeypatch):
    link = Link(channel=channel_named("paper"), snr_db=0, rx_oscillator=FreeRunning(300))
    together = simulate(SHORT, link, 800, 0, Options(("gls",)))
    monkeypatch.setattr(stream, "_MOST_FRAMES", 1)
    assert 0 < together.lost_frames < 40
    assert simulate(SHORT, link, 800, 0, Options(("gls",))) == together
