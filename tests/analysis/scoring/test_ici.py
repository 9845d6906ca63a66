"""The ICI's share, against a free-running oscillator's closed form, on a link written apart."""

import numpy as np
import pytest

import testbed as tb
from analysis.scoring import Options
from analysis.scoring.captures import prepare_capture
from analysis.scoring.processing import process_capture
from tests.foreign import complex_noise, impair

BENCH = tb.load_waveform("bench")


def heard(snr_db, linewidth_hz, waveform=BENCH, frames=8):
    sent, step = np.pad(np.tile(waveform.samples, frames), 900), 2 * np.pi * linewidth_hz / 7.68e6
    return impair(
        sent, np.random.default_rng(0), snr_db, waveform.format.occupancy, 1e-3, (1,), step
    )


@pytest.mark.parametrize("payload", ["known", "unknown"])
@pytest.mark.parametrize(("snr_db", "linewidth_hz"), [(22, 30), (25, 100), (35, 100)])
def test_the_share_and_the_most_gain(payload, snr_db, linewidth_hz):
    waveform = BENCH.with_settings(payload=payload)
    result = tb.process(heard(snr_db, linewidth_hz), waveform, "cpe,smoother")
    ici, noise = 2 * np.pi * linewidth_hz / 15e3 / 6, 10 ** (-snr_db / 10)
    assert result.ici["share"] == pytest.approx(ici / (ici + noise), abs=0.05)
    cpe, smoother = (one.evm_db.value for one in result.counts.values())
    assert result.ici["most_gain_db"] == pytest.approx(cpe + snr_db, abs=0.7)
    assert result.ici["most_gain_db"] > cpe - smoother


@pytest.mark.parametrize("trouble", ["noise", "tone", "amplitude noise", "compression"])
def test_other_errors_are_not_ici(trouble):
    samples, rng = heard(30, 0), np.random.default_rng(1)
    samples = {
        "noise": samples + 0.02 * complex_noise(rng, len(samples)),
        "tone": samples + 0.02 * np.exp(0.3j * np.arange(len(samples))),
        "amplitude noise": samples * (1 + 0.1 * rng.normal(size=len(samples))),
        "compression": samples / np.maximum(abs(samples) / 0.25, 1),
    }[trouble]
    assert tb.process(samples, BENCH, "cpe").ici["share"] < 0.03


def test_amplitude_distortion_does_not_hide_what_an_estimator_gains():
    waveform = tb.load_waveform("bench", pilot_spacing=96)
    samples = heard(40, 0, waveform)
    result = tb.process(samples / np.maximum(abs(samples) / 0.15, 1), waveform, "cpe,smoother")
    cpe, smoother = (one.evm_db.value for one in result.counts.values())
    assert result.ici["most_gain_db"] > cpe - smoother > 0.2


def test_the_pieces_of_a_capture_do_not_change_it():
    capture = prepare_capture(heard(25, 100, frames=20), BENCH)
    whole, pieces = (
        process_capture(capture, Options(("cpe",)), piece_samples=size, with_ici=True).ici
        for size in (2**21, 2**17)
    )
    assert whole == pieces
