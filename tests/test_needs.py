"""Which skips CI allows, tried on a small suite with this one's configuration."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SUITE = """
import pytest
from tests.needs import missing

def test_on_recordings(recordings): pass
def test_lacking_a_library(): missing("a library")
@pytest.mark.skip
def test_marked(): pass
"""


@pytest.mark.parametrize(
    ("beside", "ci", "outcomes"),
    [
        (None, "true", ["SKIPPED", "FAILED", "ERROR"]),
        ("shared", "true", ["ERROR", "FAILED", "ERROR"]),
        ("shared/recordings", "true", ["PASSED", "FAILED", "ERROR"]),
        (None, "", ["SKIPPED"] * 3),
    ],
)
def test_ci_skips_only_what_needs_an_absent_folder_and_names_it(tmp_path, beside, ci, outcomes):
    clone = tmp_path / "clone"
    (clone / "tests").mkdir(parents=True)
    for name in ("pyproject.toml", "tests/__init__.py", "tests/conftest.py", "tests/needs.py"):
        shutil.copy(ROOT / name, clone / name)
    (clone / "tests/test_it.py").write_text(SUITE)
    if beside:
        (tmp_path / beside).mkdir(parents=True)
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("TESTBED", "PYTEST"))}
    command = [sys.executable, "-m", "pytest", "-rA", "tests"]
    done = subprocess.run(
        command, cwd=clone, env=environment | {"CI": ci}, capture_output=True, text=True
    )
    found = {name: end for end, name in re.findall(r"^([A-Z]+) \S+::(\w+)", done.stdout, re.M)}
    assert found == dict(zip(re.findall(r"def (\w+)", SUITE), outcomes, strict=True))
