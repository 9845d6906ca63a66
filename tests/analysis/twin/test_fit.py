"""Each impairment, put in by the plain link and found again."""

import numpy as np
import pytest
from scipy import signal

from analysis.scoring.captures import prepare_capture
from testbed.link import FreeRunning, link_from_description
from testbed.recordings import from_array
from testbed.waveform import load_waveform
from tests.analysis.plain_link import gaussian, receive, soft_limiter, wiener
from tests.analysis.twin.cases import BENCH, ECHOES, RATE, SHORT, capture, twin


def quick(captures):
    return twin(captures, ("gls",), effort=0.1)


def assert_same_evm(result, tolerance_db=0.3):
    assert abs(result["estimators"]["gls"]["evm_difference_db"]) < tolerance_db


def test_front_ends_and_compression():
    impairments = {"tx_image": 0.02, "rx_image": 0.04j, "dc": 0.1, "amplifier": soft_limiter(8)}
    result = quick(capture(SHORT, 8, snr_db=32, taps=ECHOES, cfo_hz=4e4, **impairments))
    fit = result["fit"]
    assert fit["snr_db"] == pytest.approx(32, abs=0.3)
    assert fit["tx_iq"]["image_dbc"] == pytest.approx(20 * np.log10(0.02), abs=0.5)
    assert fit["rx_iq"]["image_dbc"] == pytest.approx(20 * np.log10(0.04), abs=0.5)
    assert fit["rx_dc_dbc"] == pytest.approx(-20, abs=0.3)
    sent = SHORT.samples
    free_amplifier = soft_limiter(8)(sent)
    linear = abs(np.vdot(sent, free_amplifier)) ** 2 / np.vdot(sent, sent).real
    distortion_dbc = 10 * np.log10(np.vdot(free_amplifier, free_amplifier).real / linear - 1)
    assert fit["amplifier"]["distortion_dbc"] == pytest.approx(distortion_dbc, abs=0.5)
    assert link_from_description(fit["link"]).rx_iq.image == pytest.approx(0.04j, abs=2e-3)
    assert_same_evm(result)


def test_carrier_leakage_is_told_from_the_receivers_dc():
    level = np.sqrt(SHORT.data_power)
    fit = quick(capture(SHORT, 6, snr_db=25, cfo_hz=4e4, amplifier=lambda x: x + 0.1 * level))[
        "fit"
    ]
    assert fit["tx_dc_dbc"] == pytest.approx(-20, abs=0.5)
    assert fit["rx_dc_dbc"] is None


def test_clipping_at_the_receiver_is_not_taken_for_noise_or_compression():
    clipped = np.clip(receive(SHORT, 8, 0, snr_db=25, cfo_hz=1e4).view("f4"), -0.15, 0.15)
    result = quick(prepare_capture(from_array(clipped.view("c8"), RATE), SHORT))
    assert result["fit"]["clip_level"] == pytest.approx(0.15)
    assert result["fit"]["amplifier"] is None
    assert result["fit"]["snr_db"] == pytest.approx(25, abs=0.3)
    assert_same_evm(result)


def test_an_echo_beyond_the_prefix_belongs_to_the_channel():
    taps = np.r_[1, np.zeros(90), 0.15]
    result = quick(capture(SHORT, 6, snr_db=35, taps=taps))
    assert result["fit"]["snr_db"] == pytest.approx(35, abs=0.3)
    response = np.abs(np.fft.fft(taps, 512)[SHORT.format.used_bins]) ** 2
    expected = 10 * np.log10(response / response.mean())
    assert result["fit"]["channel"]["gain_db"][0] == pytest.approx(expected, abs=0.1)
    assert_same_evm(result)


def test_a_full_band_waveform_between_samples():
    paper = load_waveform("paper")
    result = quick(capture(paper, 4, snr_db=22, taps=ECHOES, extra_samples=3))
    assert result["fit"]["snr_db"] == pytest.approx(22, abs=0.3)
    assert_same_evm(result)


def test_a_receivers_filter_shapes_noise_and_signal_alike():
    samples = signal.lfilter([0.5, 0.5], 1, receive(SHORT, 8, 0, snr_db=16))
    result = quick(prepare_capture(from_array(samples, RATE), SHORT))
    one = result["estimators"]["gls"]
    # White noise of the same power would raise this BER tenfold.
    assert one["twin_raw_ber"] == pytest.approx(one["measured_raw_ber"], rel=0.2)
    assert result["residual"] == []


@pytest.mark.parametrize(("end", "share"), [("tx_phase", 1), ("rx_phase", 0)])
def test_echoes_show_which_end_has_the_phase_noise(end, share):
    fit = quick(capture(BENCH, 6, snr_db=30, taps=ECHOES, **{end: wiener(1000)}))["fit"]
    assert fit["phase_noise"]["tx_share"] == share
    assert fit["snr_db"] == pytest.approx(30, abs=0.3)


def test_a_clean_link_is_not_given_impairments():
    fit = quick(capture(SHORT, 8, snr_db=30))["fit"]
    assert fit["phase_noise"]["kind"] == "below the floor"
    assert fit["linewidth_hz"] is None
    assert set(fit["link"]) <= {"channel", "delay_samples", "cfo_hz", "noise_dbfs"}


def test_phase_noise_injected_at_the_receiver_is_part_of_the_capture():
    result = quick(prepare_capture(capture(BENCH, 6, snr_db=25), None, FreeRunning(500), seed=1))
    assert result["fit"]["linewidth_hz"] == pytest.approx(500, rel=0.1)
    assert result["impairments"]


@pytest.mark.parametrize(
    "change", [np.conj, lambda x: x * 1e-9, lambda x: x * 1e9], ids=["mirrored", "tiny", "huge"]
)
def test_the_way_it_was_stored_does_not_matter(change):
    samples = receive(SHORT, 4, 0, snr_db=18, taps=ECHOES, cfo_hz=3e5)
    fit = quick(prepare_capture(from_array(change(samples), RATE), SHORT))["fit"]
    assert fit["snr_db"] == pytest.approx(18, abs=0.3)


def test_a_recording_at_another_rate():
    samples = signal.resample_poly(receive(SHORT, 4, 0, snr_db=18), 4, 3)
    fit = quick(prepare_capture(from_array(samples, RATE * 4 / 3), SHORT))["fit"]
    assert fit["snr_db"] == pytest.approx(18, abs=0.3)


def narrow_noise(count, rng):
    slow = signal.lfilter(*signal.butter(4, 10e3, fs=RATE), gaussian(count, rng))
    return 2 * slow * np.exp(-0.9j * np.arange(count))


@pytest.mark.parametrize(
    ("link", "kind", "words"),
    [
        ({"interferer": lambda n, rng: 0.1 * np.exp(0.7j * np.arange(n))}, "tone", "+855.6 kHz"),
        ({"interferer": narrow_noise}, "tone", "narrow band"),
        (
            {"interferer": lambda n, rng: gaussian(n, rng) * 0.2 * np.sqrt(np.arange(n) / n)},
            "drift",
            "steadily",
        ),
    ],
    ids=["tone", "narrow band", "rising noise"],
)
def test_what_the_model_lacks_is_described(link, kind, words):
    result = twin(capture(SHORT, 12, snr_db=19, rx_phase=wiener(50), **link), ("gls",))
    [found] = [finding for finding in result["residual"] if words in finding["text"]]
    assert found["kind"] == kind
    assert found["text"] in result["warnings"]
    assert result["estimators"]["gls"]["ratio"] > 1.25
