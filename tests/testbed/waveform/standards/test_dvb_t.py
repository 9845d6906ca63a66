import numpy as np
import pytest

import testbed as tb
from testbed.receiver import receive
from tests.foreign import complex_noise, impair, on_faster_clock

FRAME = 68 * 2112
FRAME_RATE_HZ = 64e6 / 7 / (68 * 2560)  # With a guard of 1/4.


@pytest.fixture(scope="module")
def gnu_radios(recordings):
    return np.fromfile(recordings / "dvb-t/2k-64qam-guard32.ci16", "<i2").astype("f").view("F")


def echo(delay, gain):
    return np.r_[1, np.zeros(delay - 1), gain]


@pytest.mark.parametrize(("mode", "data", "signalling"), [("2k", 1512, 17), ("8k", 6048, 68)])
def test_every_symbol_has_the_standards_number_of_carriers(mode, data, signalling):
    bits = tb.load_waveform("DVBT", mode=mode).format.bits
    assert set((bits == 6).sum(axis=1)) == {data}
    assert set((bits == 1).sum(axis=1)) == {signalling}


def test_gnu_radios_signal_is_clean(gnu_radios):
    result = tb.process(gnu_radios, "dvb-t", "cpe")
    assert [frame.start_sample for frame in result.frames] == [0, FRAME, 2 * FRAME, 3 * FRAME]
    found = result.summary()["estimators"]["cpe"]
    assert (result.scored_against, found["raw_bits"], found["raw_ber"]) == ("decisions", None, None)
    assert found["evm_db"] < -50


@pytest.mark.parametrize(
    ("cut", "subcarriers", "ppm", "delay"),
    [(1, 5, 30, 20), (70_001, -5.4, -30, 55), (135_000, 4.5, 30, 40)],
)
def test_gnu_radios_signal_from_any_sample(gnu_radios, cut, subcarriers, ppm, delay):
    sent = on_faster_clock(gnu_radios, ppm, 3 * FRAME + 2000)
    heard = impair(sent, np.random.default_rng(0), 30, 0.83, subcarriers / 2048, echo(delay, 0.5j))
    result = tb.process(heard[cut + 3 :], "dvb-t", "cpe")
    starts = np.array([1, 2]) * FRAME / (1 + ppm * 1e-6) - cut - 3
    assert [frame.start_sample for frame in result.frames] == pytest.approx(starts, abs=1)
    assert result.cfo_hz == pytest.approx(subcarriers * 64e6 / 7 / 2048, abs=1)
    assert result.sfo_ppm == pytest.approx(ppm, abs=0.1)
    # The echo adds 0.97 dB, and the boosted pilots take 0.33 dB.
    assert result.counts["cpe"].weighted_evm_db.value == pytest.approx(-30.64, abs=0.2)


@pytest.mark.parametrize("taps", [echo(400, 0.4), echo(400, 0.4)[::-1]], ids=["late", "early"])
def test_an_echo_that_the_pilots_alias_is_placed_by_the_prefix(taps):
    waveform = tb.load_waveform("dvb-t", guard="1/4", modulation="16qam", payload="known")
    sent = np.r_[np.zeros(3000), waveform.samples, np.zeros(3000)]
    result = tb.process(
        impair(sent, np.random.default_rng(1), 30, 0.83, 1e-3, taps), waveform, "cpe"
    )
    assert (result.frames[0].start_sample, result.counts["cpe"].raw_ber.value) == (3000, 0)
    assert result.counts["cpe"].weighted_evm_db.value == pytest.approx(-30.31, abs=0.3)


def through_paths(paths, frames, step_variance=0.0):
    """Return a waveform, and its frames at 30 dB by paths of (delay, gain, Doppler shift in Hz)."""
    waveform = tb.load_waveform("dvb-t", guard="1/4", modulation="16qam", payload="known")
    sent = np.r_[np.zeros(3000), np.tile(waveform.samples, frames), np.zeros(3000)]
    times = np.arange(len(sent)) * 7 / 64e6
    heard = sum(np.roll(sent, d) * g * np.exp(2j * np.pi * f * times) for d, g, f in paths)
    return waveform, impair(heard, np.random.default_rng(3), 30, 0.83, 1e-3, (1,), step_variance)


@pytest.mark.parametrize(
    ("paths", "within_db"),
    [
        ([(0, 1, 0), (123, 0.5, 0), (332, 0.63j, 0), (443, -0.4, 0)], 0.3),
        ([(0, 1, 0), (300, 0.03, 0)], 0.3),
        # One turn a frame leaves the echo no mean. Its ICI costs 0.6 dB, and the fit may as much.
        ([(0, 1, 0), (150, 0.7, FRAME_RATE_HZ)], 1.2),
    ],
    ids=["four transmitters", "a weak one", "a moving one"],
)
def test_a_single_frequency_network_costs_only_its_noise(paths, within_db):
    waveform, heard = through_paths(paths, 2)
    evm_db = tb.process(heard, waveform, "cpe").counts["cpe"].weighted_evm_db.value
    assert evm_db == pytest.approx(-30 + 0.33, abs=within_db)


def test_phase_noise_and_noise_make_no_echoes():
    """The CPE's size differs between symbols, so the aliases of their pilots do not cancel."""
    waveform, heard = through_paths([(0, 1, 0)], 6, 1 / 2048)
    assert [frame.advance for frame in receive(heard, waveform)] == [64] * 6


@pytest.mark.parametrize("seed", range(3))
def test_frames_that_start_in_a_fade_are_found(seed):
    """The pilots repeat every four symbols, and match better where the fade is over."""
    waveform, rng = tb.load_waveform("dvb-t", guard="1/8"), np.random.default_rng(seed)
    sent = np.r_[np.zeros(3000), np.tile(waveform.samples, 8), np.zeros(3000)]
    turns = 2j * np.pi * 30 * 7 / 64e6 * np.arange(len(sent))
    heard = sum(
        np.roll(sent, delay) * complex_noise(rng, 1) * np.exp(turns * np.cos(rng.uniform(0, np.pi)))
        for delay in [0] * 4 + [30] * 4
    )
    frames = receive(impair(heard, rng, 12, 0.83, 1e-3), waveform)
    starts = [frame.reception.start_sample for frame in frames]
    assert starts == pytest.approx(3015 + 68 * 2304 * np.arange(8), abs=16)


def test_other_signalling_does_not_pass_for_the_sync_word():
    """Half of the word would be imitated somewhere in one frame of twenty."""
    found = tb.simulate("dvb-t", snr_db=30, symbols=68 * 60, seed=1, estimators="none")
    assert found.summary()["points"][0]["lost_frames"] == 0


@pytest.mark.parametrize(("subcarriers", "dc"), [(0, 0), (0, 0.01), (1, 0), (0.3, 0.01)])
def test_the_subcarrier_at_dc_is_not_taken_for_the_receivers_dc(gnu_radios, subcarriers, dc):
    sent = gnu_radios[: FRAME + 100] / gnu_radios.std()
    heard = impair(sent, np.random.default_rng(2), 55, 0.83, subcarriers / 2048) + dc
    assert tb.process(heard, "dvb-t", "cpe").counts["cpe"].evm_db.value < -55 + 0.33 + 0.3


def test_gains_follow_their_closed_forms():
    """With s the phase's variance over a symbol, cpe leaves s / 6, and N blocks s / 6N at least."""
    found = tb.simulate(
        "dvb-t", snr_db=30, oscillator=30, symbols=544, estimators="cpe,gls,smoother"
    )
    cpe, gls, smoother = found.to_dataframe().evm_db
    s, boost = 2 * np.pi * 30 * 224e-6, 1 + 176 / 1705 * 7 / 9
    expected = 10 * np.log10(boost * (1e-3 + s / np.array([6, 48])))
    assert cpe == pytest.approx(expected[0], abs=0.45)  # Three standard errors.
    assert gls == pytest.approx(expected[1], abs=0.2)
    assert smoother < gls - 1.8
