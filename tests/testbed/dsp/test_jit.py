import gc
import logging
import math
import os
import subprocess
import sys

import numba
import pytest

from testbed.dsp import jit

MODULE = """
from testbed.dsp.jit import kernel

@kernel
def double(x):
    return 2 * x
"""
USE = "from mine import double; print(double(2), sum(double.stats.cache_hits.values()))"


def test_a_kernel_compiles_once_where_its_folder_cannot_be_written(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    (tmp_path / "__pycache__").touch()  # A file in the folder's place stops root too.
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    command = [sys.executable, "-c", USE]
    said = [subprocess.check_output(command, cwd=tmp_path, env=environment) for _ in range(2)]
    assert [line.split() for line in said] == [[b"4", b"0"], [b"4", b"1"]]


def fresh_kernels():
    """Return a kernel that calls another, neither of them compiled or cached."""
    inner = numba.njit(lambda x: 2 * x)
    return numba.njit(lambda x: inner(x) + 1)


@pytest.fixture
def told(monkeypatch, caplog):
    """What is logged from here on, as in a process that has compiled nothing."""
    caplog.set_level(logging.INFO, "testbed")
    monkeypatch.setattr(jit._COMPILATIONS, "told_at", None)
    monkeypatch.setattr(jit._COMPILATIONS, "done", 0)
    monkeypatch.setattr(logging.getLogger("testbed"), "handlers", [])  # The command's own.
    return caplog


@pytest.mark.parametrize(
    ("quiet_s", "counts"),
    [(math.inf, []), (-1, ["Compiled 1 kernels so far.", "Compiled 2 kernels so far."])],
)
def test_the_wait_is_explained_once_and_then_counted(told, monkeypatch, quiet_s, counts):
    monkeypatch.setattr(jit, "_QUIET_S", quiet_s)
    outer = fresh_kernels()
    assert [outer(1), outer(1.5), outer(2)] == [3, 4, 5]
    assert told.messages == ["Compiling for this machine. That happens only once.", *counts]
    assert [one for one in told.records if hasattr(one, "first_compilation")] == told.records[:1]


@pytest.mark.parametrize("switch", [gc.disable, gc.enable])
def test_compiling_leaves_the_garbage_collector_as_it_was_even_if_it_fails(switch):
    switch()
    try:
        fresh_kernels()(1)
        with pytest.raises(numba.TypingError):
            fresh_kernels()(None)
        assert gc.isenabled() == (switch is gc.enable)
    finally:
        gc.enable()
