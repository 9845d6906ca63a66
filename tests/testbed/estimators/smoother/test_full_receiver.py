"""Through the whole receiver, the smoother's EVM is never much worse than the best other's."""

import numpy as np
import pytest

from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from analysis.scoring.simulation import simulate, trials
from testbed.estimators import ESTIMATORS, estimate
from testbed.link import FreeRunning, Link, Locked, channel_named
from testbed.recordings import open_recording
from testbed.waveform import load_waveform

OPTIONS = Options(tuple(name for name in ESTIMATORS if name != "gls-sdp"))


def excess_db(counts):
    evm_db = {name: one.evm_db.value for name, one in counts.items()}
    return evm_db.pop("smoother") - min(evm_db.values())


def oscillator(linewidth_hz, bandwidth_hz):
    """A free oscillator, or the same one locked by a loop of that bandwidth."""
    if bandwidth_hz is None:
        return FreeRunning(linewidth_hz)
    return Locked(10 * np.log10(linewidth_hz / (2 * np.pi * bandwidth_hz**2)), bandwidth_hz)


@pytest.mark.parametrize("channel", ["flat", "paper"])
@pytest.mark.parametrize("snr_db", [10, 22, 35])
@pytest.mark.parametrize(
    ("linewidth_hz", "bandwidth_hz"),
    [(0, None), (30, None), (300, None), (1500, None), (30, 1e3), (300, 1e4), (1500, 1e5)],
)
def test_on_bench(linewidth_hz, bandwidth_hz, snr_db, channel):
    link = Link(
        channel=channel_named(channel),
        snr_db=snr_db,
        rx_oscillator=oscillator(linewidth_hz, bandwidth_hz),
        cfo_hz=20e3,
        sfo_ppm=10,
    )
    counts = simulate(load_waveform("bench"), link, 4 * 64, 0, OPTIONS).counts
    excess = excess_db(counts)
    assert excess < 0.1
    if linewidth_hz >= 300 and snr_db == 35 and channel == "flat":
        assert excess < -2


@pytest.mark.parametrize(
    "file",
    [
        "pluto-bpsk/recorded_signal_strong.npy",
        "pluto-bpsk/recorded_signal_weak.npy",
        "usrp-16qam/packet.ci16",
    ],
)
def test_on_real_recordings(recordings, file):
    waveform = load_waveform((recordings / file).with_name("waveform.toml"))
    recording = open_recording(recordings / file, rate_hz=waveform.format.sample_rate_hz)
    assert excess_db(process_recording(recording, waveform, OPTIONS).counts) < 0.2


def test_a_swing_of_over_half_a_turn_within_a_symbol_is_followed():
    # At 3000 Hz one symbol in 200 swings so far that its prefix's phase wraps.
    link = Link(snr_db=30, rx_oscillator=FreeRunning(3000))
    wide = 0
    for trial in trials(load_waveform("bench"), link, 0, range(30), known_channel=True):
        correction = estimate("smoother", trial.symbols.observation).correction
        errors = np.mean(np.abs(correction - np.exp(-1j * trial.phase_rad)) ** 2, axis=1)
        wide += np.count_nonzero(np.abs(trial.phase_rad[:, -1] - trial.phase_rad[:, 0]) > np.pi)
        assert errors.max() < 2 * np.pi * 0.2 / (6 * 8) * 2  # Twice the mean that 8 blocks leave.
    assert wide >= 5
