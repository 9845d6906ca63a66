"""The older functions take what the front door takes."""

from importlib.metadata import version

import numpy as np
import pytest

import testbed as tb
from analysis.processing import process_recording
from analysis.scoring import Options
from analysis.simulation import simulate
from testbed.link import Amplifier, Channel, IqImbalance, channel_named
from testbed.link.injection import prepare
from testbed.recordings import explain_absence, measure_levels, resampled

BENCH = tb.load_waveform("bench")


def test_the_version_is_the_distributions():
    assert tb.__version__ == version("ofdm-testbed")


def test_a_link_takes_what_its_file_does():
    written = tb.Link(
        channel="paper",
        rx_oscillator=300,
        tx_oscillator="locked:-85:100k",
        cfo_hz="12 kHz",
        rx_iq={"gain_db": 1},
        amplifier={"backoff_db": 9},
        rx_dc=[0, 0.1],
    )
    assert written == tb.Link(
        channel=channel_named("paper"),
        rx_oscillator=tb.FreeRunning(300),
        tx_oscillator=tb.Locked(-85, 1e5),
        cfo_hz=12e3,
        rx_iq=IqImbalance(1),
        amplifier=Amplifier(9),
        rx_dc=0.1j,
    )
    assert tb.Link(channel=np.array([1, 0.5j])).channel == Channel((1, 0.5j))
    with pytest.raises(tb.InputError, match=r"Link\.rx_oscillator"):
        tb.Link(rx_oscillator=-1)


def test_a_waveform_is_sent_at_the_snr_of_its_used_subcarriers():
    heard = tb.propagate(tb.Link(snr_db=20), BENCH, np.random.default_rng(0), frames=2)
    noise = np.mean(abs(heard.samples - np.tile(BENCH.samples, 2)) ** 2) * 384 / 512
    # Three standard errors of 73,432 samples.
    assert 10 * np.log10(np.mean(abs(BENCH.samples) ** 2) / noise) == pytest.approx(20, abs=0.05)
    same = tb.propagate(tb.Link(snr_db=20), "bench", 7.68e6, 0, frames=2)
    assert (same.samples == heard.samples).all()
    with pytest.raises(tb.InputError, match="its own `rate_hz`"):
        tb.propagate(tb.Link(), BENCH, 1e6)
    with pytest.raises(tb.InputError, match="need `rate_hz`"):
        tb.propagate(tb.Link(), BENCH.samples)


def test_paths_names_and_functions_and_a_label_that_follows_the_samples(tmp_path):
    path = tb.write_recording(
        tmp_path / "x", tb.propagate(tb.Link(snr_db=25), "bench", rng=1, frames=2)
    )
    score = process_recording(path, options=Options("cpe"))
    assert (len(score.frames), score.impairments) == (2, ('Simulated link: {"snr_db": 25.0}',))
    assert (
        process_recording(tb.open_recording(path).read(), "bench", Options(["cpe"])).counts
        == score.counts
    )
    for layout in ("bench", BENCH, BENCH.format):
        frame, _ = tb.receive(path, layout)
        assert frame.reception == score.frames[0]
    assert (
        frame.symbols.equalise("gls").symbols
        == frame.symbols.equalise(tb.estimate("gls", frame)).symbols
    ).all()
    assert "as the waveform has" in explain_absence(path, "bench")
    assert measure_levels(path).examined == resampled(path, 7.68e6).sample_count == 73432
    assert "300 Hz linewidth" in prepare(path, 300).recording.notes["impairments"][1]
    assert len(simulate("bench", tb.Link(), 1, options=Options("cpe")).counts["cpe"]) == 1
