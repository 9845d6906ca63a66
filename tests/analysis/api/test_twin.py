import json

import numpy as np
import pytest

import testbed as tb
from analysis import oscillator
from tests.analysis.api.conftest import common_phase
from tests.analysis.plain_link import gaussian, wiener, wiener_dbc_hz
from tests.analysis.twin.cases import RATE, SHORT


def test_the_twin_is_the_commands_and_takes_a_function(samples, path, run):
    found = tb.twin(samples, SHORT, ["gls", "cpe", common_phase], effort=0.1)
    printed = json.loads(run("twin", path, "--estimators", "gls", "--effort", 0.1, "--json").stdout)
    table = found.to_dataframe()
    assert table.verdict["gls"] == found.verdicts["gls"] == printed["estimators"]["gls"]["verdict"]
    assert table.twin_raw_ber["gls"] == printed["estimators"]["gls"]["twin_raw_ber"]
    assert table.twin_raw_ber["common_phase"] == pytest.approx(table.twin_raw_ber["cpe"], rel=1e-3)
    assert found.budget().evm_db["phase noise", "cpe"] < table.twin_evm_db["cpe"] - 1
    assert len(found.frames) == len(found.captures[0].frames) == 12

    again = tb.simulate(SHORT, found.link, symbols=256, estimators="gls").to_dataframe()
    assert again.evm_db[0] == pytest.approx(table.measured_evm_db["gls"], abs=0.3)


def test_a_tone_in_an_array_gives_its_oscillator():
    rng, count = np.random.default_rng(0), 300_000
    phase_rad = wiener(200)(count, RATE, rng) + 0.3 * np.arange(count)
    found = tb.measure_oscillator(
        np.exp(1j * phase_rad) + 0.01 * gaussian(count, rng), rate_hz=RATE
    )
    table = found.to_dataframe().query("measured and offset_hz < 1e6")
    misses = table.level_dbc_hz - wiener_dbc_hz(200, table.index.to_numpy(), RATE)
    assert len(table) > 10
    assert (abs(misses) < 4 * table.error_db + 0.2).all()
    assert found.linewidth_hz == pytest.approx(200, rel=0.05)
    assert found.oscillator.spectrum_dbc_hz(1e5) == pytest.approx(
        wiener_dbc_hz(200, 1e5, RATE), abs=1
    )
    assert isinstance(found, oscillator.Measurement)
    assert oscillator.measure_oscillator is tb.measure_oscillator
