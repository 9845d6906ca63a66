import multiprocessing
import signal
import subprocess
import sys

import pytest

from analysis.tasks import compiling

SIGNATURES = """
import gc
import numba
from analysis.tasks.compiling import _compile_backwards

def signatures():
    kernels = (one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher)
    ours = (one for one in kernels if one.py_func.__module__.startswith("testbed"))
    return {(one.py_func.__module__, str(one), s) for one in ours for s in one.signatures}

_compile_backwards()
ahead = signatures()
import testbed as tb
tb.simulate("bench", tb.Link(snr_db=25), symbols=64, estimators="uls,gls,smoother")
print(*sorted({module for module, *_ in signatures() - ahead}))
"""


@pytest.fixture
def started(monkeypatch):
    """The processes that would have been started, each with the signals blocked just then."""
    found = []

    def start(process):
        blocked = getattr(signal, "pthread_sigmask", lambda *_: {signal.SIGINT})
        found.append((process, blocked(getattr(signal, "SIG_BLOCK", 0), ())))

    monkeypatch.setattr(multiprocessing.get_context("spawn").Process, "start", start)
    return found


def test_a_single_core_is_not_shared(monkeypatch, started):
    monkeypatch.setattr(compiling, "core_count", lambda: 1)
    compiling.compile_ahead()
    assert not started


def test_one_process_helps_which_ends_with_this_one_and_never_hears_ctrl_c(monkeypatch, started):
    monkeypatch.setattr(compiling, "core_count", lambda: 8)
    compiling.compile_ahead()
    [(process, blocked)] = started
    assert process.daemon
    assert signal.SIGINT in blocked


def test_the_run_goes_on_where_no_process_can_be_started(monkeypatch):
    def refuse(process):
        raise BlockingIOError

    monkeypatch.setattr(compiling, "core_count", lambda: 2)
    monkeypatch.setattr(multiprocessing.get_context("spawn").Process, "start", refuse)
    compiling.compile_ahead()


def test_what_is_compiled_ahead_has_the_types_that_a_received_frame_needs():
    left = subprocess.check_output([sys.executable, "-c", SIGNATURES], text=True).split()
    assert any(module.startswith("testbed.receiver") for module in left)
    assert not [one for one in left if one.startswith("testbed.estimators") or "viterbi_" in one]
