"""The tuned smoother against the plain one, from a frame to its correction."""

from dataclasses import replace

import numpy as np
import pytest

import testbed as tb
from testbed.estimators.smoother import plain
from tests.analysis import plain_link as whole_link
from tests.testbed.estimators.plain_link import BENCH, PAPER, WIFI, free, locked, receive


def apart_rad(observation):
    tuned, slow = tb.estimate("smoother", observation), plain.smoother(observation)
    return np.sqrt(np.mean(abs(tuned.correction - slow.correction) ** 2)), tuned, slow


@pytest.mark.parametrize(
    ("shape", "count", "snr_db", "oscillator"),
    [
        (PAPER, 12, 10, free(0.02)),
        (PAPER, 12, 35, free(0.1)),
        (BENCH, 12, 25, locked(0.2, 200, 2)),
        (BENCH, 1, 25, free(0.02)),
        (BENCH, 12, 25, free(0)),
        (WIFI, 120, 20, free(0.01, 64)),
    ],
)
def test_with_a_known_channel(shape, count, snr_db, oscillator):
    link = receive(0, count, snr_db, oscillator, **shape)
    for observation in (link.observation, replace(link.observation, prefix=None, empty_bins=None)):
        difference, tuned, _ = apart_rad(observation)
        # The tuned one drops parts of the prior that are under 0.3% of the noise.
        assert difference < 0.02 * np.sqrt(link.error(tuned))


@pytest.mark.parametrize("burst_db", [-99, -8])
def test_through_the_receiver_with_echoes_and_bursts(burst_db):
    waveform = tb.load_waveform("bench", symbols=16, pilot_shift=5)
    link = {"taps": (0.8, 0.4j, -0.3), "rx_phase": whole_link.wiener(600), "cfo_hz": 3e4}
    bursts = whole_link.bursts(burst_db, 400, 7000)
    samples = whole_link.receive(waveform, 2, 0, snr_db=25, interferer=bursts, **link)
    frames = list(tb.receive(samples, waveform))
    assert len(frames) == 2
    for frame in frames:
        difference, tuned, slow = apart_rad(frame.symbols.observation)
        # Conjugate gradients stop at a tenth of the receiver's error in the channel, which is 1%.
        assert difference < 2e-3
        assert np.linalg.norm(tuned.channel - slow.channel) < 2e-3 * np.linalg.norm(slow.channel)
