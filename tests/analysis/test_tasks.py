import os
import socket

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
    with open_executor(2) as executor, pytest.raises(TestbedError, match="--workers 1"):
        list(executor.map(os._exit, [1, 1]))


def test_an_absent_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr("analysis.tasks.CONNECT_S", 0.2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(TestbedError, match="no Dask scheduler"), open_executor(None, address):
            pass
