import numpy as np
import pytest

import testbed as tb
from tests.foreign import impair
from tests.lte_link import lte_downlink

STEP = 2 * np.pi * 200 / 7.68e6  # 200 Hz of linewidth.


def test_decisions_stand_in_for_a_new_payload_in_each_frame(tmp_path):
    waveform = tb.load_waveform(
        "nr", subcarrier_spacing_hz=15e3, resource_blocks=25, slots=2, modulation="qpsk"
    )
    sent = np.concatenate([waveform.with_payload(seed).samples for seed in range(1, 41)])
    heard = impair(np.pad(sent, 900), np.random.default_rng(0), 28, 300 / 512, 1e-3, (1,), STEP)
    waveform = waveform.with_settings(payload="unknown")
    twin = tb.twin(heard, waveform, "gls", effort=0.4, budget=False)
    found = twin.summary()["estimators"]["gls"]
    assert (twin.scored_against, found["twin_raw_ber"], found["ratio"]) == ("decisions", None, None)
    assert found["twin_evm_db"] == pytest.approx(found["measured_evm_db"], abs=0.4)
    assert (twin.verdicts["gls"], twin.fit["snr_db"]) == ("agrees", pytest.approx(28, abs=0.4))
    assert "EVM is against decisions. The measurement agrees" in twin.save(tmp_path).read_text()
    measured = tb.measure_oscillator(heard, waveform, effort=0.1)
    assert (measured.scored_against, measured.linewidth_hz) == (
        "decisions",
        pytest.approx(200, rel=0.1),
    )


def test_pilots_alone_give_the_oscillator_and_the_evm():
    rng = np.random.default_rng(0)
    heard = impair(
        lte_downlink(100, 25, 512, 12, rng), rng, 25, 300 / 512, 1e-3, [1, 0, 0.3j], STEP
    )
    measured = tb.measure_oscillator(heard, "lte", rate_hz=7.68e6)
    table = measured.to_dataframe().query("measured")
    errors_db = table.level_dbc_hz - 10 * np.log10(200 / (2 * np.pi * table.index**2))
    assert len(table) >= 3
    assert (abs(errors_db) < 3 * table.error_db).all()
    twin = tb.twin(heard, "lte", "cpe,smoother", effort=0.3, budget=False, rate_hz=7.68e6)
    assert twin.scored_against == "held-out pilots"
    assert twin.to_dataframe().evm_difference_db.abs().max() < 1.5
