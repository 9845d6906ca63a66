"""pytest as users run it: with our fixtures, and with the contract pointed at a radio."""

import os
import subprocess
import sys
from pathlib import Path

from instruments.emulators.pluto import PlutoEmulator
from tests.instruments.vendors import need

USERS_TESTS = """
import adi, numpy as np, uhd

def test_one(emulated_pluto):
    sdr = adi.Pluto(emulated_pluto.uri)
    assert len(sdr.rx()) == 1024

def test_pair(emulated_pluto_pair, emulated_air):
    sdr = adi.Pluto(emulated_pluto_pair[0].uri)
    sdr.dds_single_tone(100_000, 0.5)
    assert emulated_air.radiating and not emulated_pluto_pair[1].radiating

def test_usrp(emulated_usrp):
    assert uhd.usrp.MultiUSRP(emulated_usrp.args).get_rx_num_channels() == 2
"""


def run_pytest(folder, *words):
    own = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST_")}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *words]
    return subprocess.run(command, cwd=folder, env=own, capture_output=True, text=True).stdout


def test_one_line_in_conftest_brings_the_fixtures(tmp_path):
    need("pluto", "usrp")
    (tmp_path / "conftest.py").write_text('pytest_plugins = ["instruments.emulators.fixtures"]')
    (tmp_path / "test_mine.py").write_text(USERS_TESTS)
    assert "3 passed" in run_pytest(tmp_path)


def test_the_pluto_option_runs_the_contract_at_that_address():
    need("pluto")
    with PlutoEmulator() as pluto:
        words = ["tests/instruments/test_contract.py", "--pluto", pluto.uri, "-k", "real and seam"]
        assert "1 passed" in run_pytest(Path(__file__).parents[3], *words)
        assert pluto.highest_gain_db > -89
        assert pluto.silent
