import os
import subprocess
import sys
from pathlib import Path

import pytest

from experiments.cli import COMMANDS

TESTBED = Path(sys.executable).with_name("testbed")


def imported(*words):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run([TESTBED, *words], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    modules = imported("--help")
    assert "click" in modules
    assert not modules & {"numpy", "numba", "cvxpy", "pandas", "matplotlib"}


def test_processing_imports_no_solver_plotter_or_vendor_library(run, tmp_path):
    run("waveform", "bench", "--out", tmp_path / "frame")
    modules = imported("process", tmp_path / "frame.sigmf-meta")
    assert "numba" in modules
    assert not modules & {"cvxpy", "pandas", "matplotlib", "scipy.signal", "adi", "uhd", "pyvisa"}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(run, name):
    result = run(name, "--help")
    assert result.exit_code == 0
    assert f"{name} [OPTIONS]" in result.stdout


def test_inspecting_a_file_imports_no_scipy_or_numba(run, tmp_path):
    run("waveform", "bench", "--out", tmp_path / "frame")
    assert not imported("inspect", tmp_path / "frame.sigmf-meta") & {"scipy", "numba"}
