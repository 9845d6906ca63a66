"""Channels that move, which the link model lacks, built in plain numpy."""

import numpy as np
import pytest

import testbed as tb
from tests.foreign import complex_noise, impair

BENCH = tb.load_waveform("bench")
NR = tb.load_waveform("nr", subcarrier_spacing_hz=15e3, resource_blocks=25)


def looped(waveform, frames):
    return np.r_[waveform.samples[-900:], np.tile(waveform.samples, frames), waveform.samples[:900]]


def turning(sent, *paths):
    """Paths of a delay, a gain and a Doppler shift in Hz."""
    times = np.arange(len(sent)) / 7.68e6
    return sum(
        gain * np.roll(sent, late) * np.exp(2j * np.pi * hz * times) for late, gain, hz in paths
    )


def evm_db(samples, waveform, estimator="cpe"):
    result = tb.process(samples, waveform, estimator)
    assert not result.unscored_frames
    return result.counts[estimator].weighted_evm_db.value


@pytest.mark.parametrize("waveform", [BENCH, NR], ids=["bench", "nr"])
@pytest.mark.parametrize("hz", [10, 100])
def test_paths_of_different_doppler_shifts_cost_little(waveform, hz):
    sent = turning(looped(waveform, 4), (0, 0.8, hz), (3, 0.5, -hz), (9, 0.33, 0.3 * hz))
    heard = impair(sent, np.random.default_rng(0), 28, waveform.format.occupancy)
    # The shifts' rms spread f is 0.85 hz. Its ICI, (pi f T)^2 / 3, is beyond any tracker.
    floor_db = 10 * np.log10(10**-2.8 + (np.pi * 0.85 * hz / 15e3) ** 2 / 3)
    assert floor_db < evm_db(heard, waveform) < floor_db + 1


@pytest.mark.parametrize("estimator", ["cpe", "smoother"])
def test_a_step_of_gain_between_two_symbols_is_followed(estimator):
    heard = impair(looped(BENCH, 2), np.random.default_rng(1), 28, 0.75)
    heard[900 + 30 * 548 : 900 + 100 * 548] *= 0.6
    assert evm_db(heard, BENCH, estimator) == pytest.approx(-28, abs=0.5)


def test_data_that_are_stronger_than_their_training_are_scaled_by_the_pilots():
    frame = BENCH.samples * np.where(np.arange(len(BENCH.samples)) < 3 * 548, 0.7, 1)
    heard = impair(np.pad(frame, 900), np.random.default_rng(2), 28, 0.75)
    assert evm_db(heard, BENCH) == pytest.approx(-28, abs=0.6)


@pytest.mark.parametrize("waveform", [BENCH, NR], ids=["bench", "nr"])
@pytest.mark.parametrize(("snr_db", "linewidth_hz"), [(8, 0), (40, 0), (30, 300), (25, 1500)])
def test_phase_noise_is_not_taken_for_a_moving_channel(waveform, snr_db, linewidth_hz):
    step = 2 * np.pi * linewidth_hz / 7.68e6
    rng, occupancy = np.random.default_rng(3), waveform.format.occupancy
    heard = impair(looped(waveform, 10), rng, snr_db, occupancy, 1e-3, [1, 0.4j, 0.2], step)
    assert sum(frame.symbols.response.ndim == 1 for frame in tb.receive(heard, waveform)) >= 9


def test_a_tracked_channel_leaves_the_phase_noise_to_the_estimators():
    rng, clean = np.random.default_rng(4), turning(looped(BENCH, 1), (0, 1, 0), (5, 0.3, 80))
    phase = np.cumsum(rng.normal(0, np.sqrt(2 * np.pi * 100 / 7.68e6), len(clean)))
    heard = clean * np.exp(1j * phase) + 1e-3 * complex_noise(rng, len(clean))
    (frame,) = tb.process(heard, BENCH, "smoother").frames
    assert frame.channel.ndim == 2
    truth = phase[frame.observation.starts[:, None] + np.arange(512)]
    errors = (frame.phase_rad("smoother") - truth).mean(axis=1)
    # The CPE steps by 0.17 rad from one symbol to the next, and none of that is in the channel.
    assert np.diff(errors).std() < 0.01
