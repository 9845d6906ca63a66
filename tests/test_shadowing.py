"""Other people's modules with the names of our packages. `.ci/installed` tries InstrumentKit."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

TESTBED = Path(sys.executable).with_name("testbed")
UPPER = ("analysis", "experiments", "instruments")


def theirs(folder, name, as_package):
    file = folder / name / "__init__.py" if as_package else folder / f"{name}.py"
    file.parent.mkdir(exist_ok=True)
    file.write_text("raise SystemExit('their module was run')")
    return file


def run_in(folder, *words):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("as_package", [False, True])
def test_the_command_and_its_workers_use_our_packages(tmp_path, as_package):
    for name in UPPER:
        theirs(tmp_path, name, as_package)
    for line in (
        "capture --radio simulated --frames 2 --out rx",
        "simulate --symbols 8000 --known-channel --estimators none --workers 2",
    ):
        done = run_in(tmp_path, TESTBED, *line.split())
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("name", "script"),
    [
        ("analysis", "import testbed; testbed.simulate()"),
        ("analysis", "import experiments.campaign"),
        ("instruments", "import experiments.campaign"),
    ],
)
@pytest.mark.parametrize("as_package", [False, True])
def test_in_python_the_error_names_their_file(tmp_path, name, script, as_package):
    file = theirs(tmp_path, name, as_package)
    last = run_in(tmp_path, sys.executable, "-c", script).stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: {file} hides ofdm-testbed's package `{name}`")
    assert "rename it" in last


def test_what_does_not_need_the_hidden_package_still_works(tmp_path):
    for name in UPPER:
        theirs(tmp_path, name, as_package=False)
    script = (
        "from testbed import *; print(len(list(receive(load_waveform('bench').samples, 'bench'))))"
    )
    assert run_in(tmp_path, sys.executable, "-c", script).stdout == "1\n"
