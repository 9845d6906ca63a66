import os
import platform
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from analysis.tasks import open_executor
from testbed.errors import InputError, TestbedError
from testbed.link import channel_named


def test_workers_keep_the_order_and_pass_errors_on():
    with open_executor(2) as executor:
        assert list(executor.map(abs, range(-30, 0))) == list(range(30, 0, -1))
        with pytest.raises(InputError, match="no channel 'moon'"):
            list(executor.map(channel_named, ["flat", "moon"]))


def test_a_dead_worker_is_a_clear_error():
    with open_executor(2) as executor, pytest.raises(TestbedError, match="workers=1"):
        list(executor.map(os._exit, [1, 1]))


def test_an_absent_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("analysis.tasks.executors.CONNECT_S", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(TestbedError, match="no Dask scheduler"), open_executor(None, address):
            pass


ENDLESS = """
import pathlib, signal, sys, time
from analysis.tasks import open_executor

def endless(ballast):
    pathlib.Path(sys.argv[1]).touch()
    while True:
        time.sleep(0.01)

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with open_executor(2) as executor:
            list(executor.map(endless, [bytes(10**6)] * 20))
    except KeyboardInterrupt:
        sys.exit(7)
"""


@pytest.mark.parametrize("ending", ["Ctrl-C", "kill -9"])
def test_workers_end_quietly_with_their_parent(tmp_path, ending):
    script, started = tmp_path / "endless.py", tmp_path / "started"
    script.write_text(ENDLESS)
    command = [sys.executable, script, started]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as parent:
        try:
            while not started.exists() and parent.poll() is None:
                time.sleep(0.02)
            if ending == "Ctrl-C":
                os.killpg(parent.pid, signal.SIGINT)
            else:
                parent.kill()
            # The pipe closes only when the last worker has gone.
            _, said = parent.communicate(timeout=60)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(parent.pid, signal.SIGKILL)
    assert parent.returncode == (7 if ending == "Ctrl-C" else -9)
    assert b"Traceback" not in said


def test_workers_can_be_started_ahead_of_their_work(tmp_path):
    with open_executor(2) as executor:
        executor.prepare((tmp_path / "prepared").touch)
        assert executor.unless_brief(True) is executor
        while not (tmp_path / "prepared").exists():
            time.sleep(0.02)
        assert list(executor.map(abs, [-1, -2])) == [1, 2]


PAGE_FAULTS = """
import resource
import numpy as np
from analysis.tasks import SERIAL

def faults(_):
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    arrays = [np.ones(2**15) for _ in range(40)]
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

print(*SERIAL.map(faults, range(3)))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="a habit of glibc's")
def test_a_task_reuses_the_memory_of_the_one_before():
    first, _, third = map(int, subprocess.check_output([sys.executable, "-c", PAGE_FAULTS]).split())
    assert third < first / 10
