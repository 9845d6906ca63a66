"""The twin on the bench of `tests.bench_link`, whose faults are of other forms than its own."""

from dataclasses import replace

import numpy as np
import pytest

import testbed as tb
from analysis.twin import receiver_check
from tests.analysis.mixtures import examined
from tests.analysis.twin.cases import SHORT, twin
from tests.bench_link import RATE, Conditions, received


def heard(frames=24, waveform=SHORT, **keys):
    conditions = replace(Conditions(snr_db=30, cfo_hz=40e3), **keys)
    return received(waveform.samples, waveform.format.occupancy, frames, conditions, 0)[0]


def twin_of(samples, **choices):
    return twin(samples, ("cpe",), waveform=SHORT, **choices)


def largest_item(result):
    return min(result["budget"], key=lambda row: row["estimators"]["cpe"]["evm_db"])["removed"]


def test_a_link_without_errors_is_settled_by_evm():
    result = twin_of(heard())
    found = result["estimators"]["cpe"]
    assert found["measured_raw_bit_errors"] == 0
    assert (found["verdict"], found["settled_by"]) == ("agrees", ["weighted_evm_db"])
    assert "agrees with its twin for cpe, in EVM" in result["conclusion"]
    assert abs(result["receiver"]["loss_db"]) < 0.5


def test_bursts_that_only_the_decoder_feels_disagree(tmp_path):
    samples = heard(60, snr_db=15, bursts=(20, 500, -1))
    result = tb.twin(samples, SHORT, "cpe", effort=0.5, budget=False)
    summary = result.summary()
    assert summary["estimators"]["cpe"]["verdicts"]["coded_ber"] == "disagrees"
    [finding] = summary["residual"]
    assert (result.verdicts["cpe"], finding["kind"]) == ("disagrees", "bursts")
    assert finding["text"] in str(result)
    assert finding["text"] in result.save(tmp_path).read_text()


@pytest.mark.parametrize("cfo_hz", [0, 40e3])
def test_skew_is_no_noise(cfo_hz):
    result = twin_of(heard(rx_skew_s=12e-9, rx_dc=0.1, cfo_hz=cfo_hz), budget=True)
    assert result["fit"]["snr_db"] == pytest.approx(30, abs=0.2)
    assert result["fit"]["rx_iq"]["skew_s"] == pytest.approx(12e-9, rel=0.03)
    assert largest_item(result) == "IQ imbalance"


def test_distortion_that_the_model_lacks_is_unexplained_and_no_noise():
    sent = SHORT.samples / SHORT.samples.std()
    extra = 0.1 * np.roll(sent, 77) * np.roll(sent, 200) / np.sqrt(np.mean(abs(sent) ** 4) / 2)
    conditions = Conditions(snr_db=30, cfo_hz=40e3)
    samples = received(sent + extra, SHORT.format.occupancy, 24, conditions, 0)[0]
    result = twin_of(samples, budget=True, effort=0.3)
    assert result["fit"]["snr_db"] == pytest.approx(30, abs=0.4)
    assert result["fit"]["unexplained_distortion_dbc"] == pytest.approx(-20, abs=1.5)
    assert [found["kind"] for found in result["residual"]] == ["distortion"]
    assert largest_item(result) == "unexplained distortion"


def test_amplifier_memory_and_flicker_noise_are_fitted():
    fit = twin_of(heard(backoff_db=4, memory=0.7), effort=0.3)["fit"]
    assert fit["snr_db"] == pytest.approx(30, abs=0.4)
    assert fit["amplifier_memory_dbc"] > -35
    fit = twin_of(heard(corner_hz=100e3), effort=0.3)["fit"]
    assert fit["flicker_corner_hz"] == pytest.approx(100e3, rel=0.3)


def test_a_step_of_gain_is_replayed_and_is_no_burst():
    result = twin_of(heard(snr_db=19, gain_step_db=5), effort=0.3)
    [finding] = result["residual"]
    assert "the receiver's gain changes" in finding["text"]
    assert result["fit"]["snr_db"] == pytest.approx(19, abs=0.2)


@pytest.mark.parametrize(
    ("keys", "share"),
    [
        ({"paths": ((0, 1), (80, 0.25)), "oscillator_at_tx": True}, 1),
        ({"paths": ((0, 1), (80, 0.25))}, 0),
        ({"cutoff_hz": 3.1e6}, 0),
    ],
    ids=["transmitter", "receiver", "a filter"],
)
def test_the_end_is_named_only_where_it_can_be_known(keys, share):
    fit = twin_of(heard(linewidth_hz=300, **keys), effort=0.3)["fit"]
    assert fit["phase_noise"]["tx_share"] in ([share] if "paths" in keys else [share, None])
    assert "paths" not in keys or fit["snr_db"] == pytest.approx(30, abs=0.6)


def test_a_receiver_that_falls_short_is_named(monkeypatch):
    samples = heard(paths=((0, 1), (70, 0.3)))
    assert twin_of(samples)["receiver"]["loss_db"] < receiver_check.MUCH_BETTER_DB
    monkeypatch.setattr("testbed.receiver.acquisition.far_echoes", lambda *_: {})
    assert "The receiver falls short" in " ".join(twin_of(samples)["warnings"])


def test_the_oscillator_measurement_reports_drift_and_no_spurs():
    samples = heard(12, snr_db=45, drift_hz_per_s=3000, tx_skew_s=2e-9, backoff_db=12)
    found = tb.measure_oscillator(samples, SHORT, rate_hz=RATE).summary()
    assert found["drift_hz_per_s"] == pytest.approx(3000, rel=0.02)
    assert found["spurs"] == []


@pytest.mark.parametrize("seed", range(7))
def test_random_mixtures_are_right_or_say_why_not(seed):
    outcomes, _ = examined(seed)
    assert [name for name, outcome in outcomes.items() if outcome is False] == []
