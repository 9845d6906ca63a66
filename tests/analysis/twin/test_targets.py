"""The twin of a link that was written separately, and of real radios."""

import re
from pathlib import Path

import numpy as np
import pytest

from analysis.twin import make_twin
from testbed.waveform import load_waveform
from tests.analysis.plain_link import bursts, locked, locked_dbc_hz, wiener, wiener_dbc_hz
from tests.analysis.twin.cases import BENCH, ECHOES, RATE, SHORT, capture, twin

CASES = {
    "free": ({"rx_phase": wiener(300)}, lambda f: wiener_dbc_hz(300, f, RATE)),
    "free, at the transmitter": ({"tx_phase": wiener(300)}, lambda f: wiener_dbc_hz(300, f, RATE)),
    "locked": ({"rx_phase": locked(-75, 1e5)}, lambda f: locked_dbc_hz(-75, 1e5, f, RATE)),
    "locked, second order": (
        {"rx_phase": locked(-70, 4e4, 2)},
        lambda f: locked_dbc_hz(-70, 4e4, f, RATE, 2),
    ),
}


def stated(page, pattern):
    """Return a figure of the manual, so that the test holds what is claimed."""
    words = (Path(__file__).parents[3] / page).read_text("utf-8").split()
    return float(re.search(pattern, " ".join(words))[1])


@pytest.mark.parametrize("name", CASES)
def test_the_twin_finds_the_link_and_predicts_its_ber(name):
    oscillator, truth = CASES[name]
    link = {"snr_db": 21, "taps": ECHOES, "cfo_hz": 1e5, "extra_samples": 60} | oscillator
    result = twin(capture(BENCH, 48, **link), ("cpe", "gls", "smoother", "soft-dd"), effort=0.75)

    claimed = stated("README.md", r"Within (\d+)% with `gls`, `smoother` and `soft-dd`") / 100
    of_cpe = stated("docs/twin.md", r"Raw BER, `cpe` \| (\d+)%") / 100
    for one, share in zip(result["estimators"].values(), [of_cpe] + 3 * [claimed], strict=True):
        assert one["measured_raw_ber"] > 1e-3
        assert one["twin_raw_ber"] == pytest.approx(one["measured_raw_ber"], rel=share)
        assert one["twin_evm_db"] == pytest.approx(one["measured_evm_db"], abs=0.5)
    assert result["estimators"]["gls"]["verdict"] == "agrees"
    assert result["residual"] == []
    [warning] = result["warnings"]
    assert "the EVM flatters soft-dd" in warning

    fit, noise = result["fit"], result["fit"]["phase_noise"]
    assert fit["snr_db"] == pytest.approx(21, abs=0.3)
    assert fit["sfo_ppm"] == pytest.approx(-60e6 / (48 * BENCH.format.frame_length + 860), abs=0.1)
    assert fit["cfo_hz"] == pytest.approx(1e5, abs=100)
    assert [fit[key] for key in ("tx_iq", "rx_iq", "tx_dc_dbc", "amplifier")] == [None] * 4
    offsets = np.array(noise["offsets_hz"])
    clear = truth(offsets) > np.array(noise["floor_dbc_hz"]) + 6
    assert clear.sum() >= 6
    assert np.array(noise["level_dbc_hz"])[clear] == pytest.approx(truth(offsets)[clear], abs=1.5)
    if name.startswith("free"):
        assert noise["kind"] == "free-running"
        assert fit["linewidth_hz"] == pytest.approx(300, rel=0.1)
    else:
        assert noise["kind"] == {"locked": "locked", "locked, second order": "other"}[name]


def test_a_bursty_interferer_is_a_disagreement_and_is_named():
    interferer = bursts(power_db=-5, length=600, period=7000)
    result = twin(capture(SHORT, 24, snr_db=20, rx_phase=wiener(100), interferer=interferer))
    assert {one["verdict"] for one in result["estimators"].values()} == {"disagrees"}
    assert [finding["kind"] for finding in result["residual"]] == ["bursts"]
    # -5 dB for 600 samples in 7000, over noise of -20 dB on three quarters of the band.
    expected_db = 10 * np.log10(10**-0.5 * 600 / 7000 / (0.01 / 0.75))
    assert result["residual"][0]["power_db"] == pytest.approx(expected_db, abs=1)
    assert "bursts" in result["conclusion"]
    assert result["fit"]["snr_db"] == pytest.approx(20, abs=0.3)


@pytest.mark.parametrize("name", ["strong", "weak"])
def test_real_pluto_recordings(recordings, name):
    folder = recordings / "pluto-bpsk"
    waveform = load_waveform(folder / "waveform.toml")
    result = make_twin(folder / f"recorded_signal_{name}.npy", waveform, budget=False)
    misses = [n for n, one in result["estimators"].items() if abs(one["evm_difference_db"]) > 1.5]
    warned = " ".join(text for text in result["warnings"] if text.startswith("Predicted EVM"))
    assert misses == [estimator for estimator in result["estimators"] if estimator in warned]
    worst_db = max(abs(one["evm_difference_db"]) for one in result["estimators"].values())
    assert round(worst_db, 1) <= stated("docs/twin.md", rf"([\d.]+) dB[^.]* on the {name} one")
    assert result["frames"]["fitted"] == result["frames"]["compared"] == 2
    assert "Too few frames" in result["warnings"][0]
    assert result["impairments"] == []


def test_a_single_real_packet_is_said_to_be_too_little(recordings):
    folder = recordings / "usrp-16qam"
    result = make_twin(folder / "packet.ci16", load_waveform(folder / "waveform.toml"), effort=0.3)
    assert not result["held_out"]
    assert any("Too few frames" in warning for warning in result["warnings"])
    assert {one["verdict"] for one in result["estimators"].values()} == {"inconclusive"}
    assert abs(result["estimators"]["cpe"]["evm_difference_db"]) < 1.5
