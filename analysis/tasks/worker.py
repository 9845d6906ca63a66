"""The life of a worker process: it gives up its tasks when told, and never outlives its parent.

Killing workers instead would leave the pool's queues half written, and the parent hanging.
"""

import _thread
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

_given_up = threading.Event()
_in_task = False


@contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """Hold Ctrl-C back, so that a process started meanwhile never hears it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def start(leash: Any) -> None:
    """Set a worker up. The parent closes the other end of `leash` when it wants no more."""

    def watch() -> None:
        with suppress(OSError):
            leash.poll(None)
        _given_up.set()
        _thread.interrupt_main()
        if parent := multiprocessing.parent_process():
            parent.join()
        os._exit(0)

    signal.signal(signal.SIGINT, _interrupt)
    threading.Thread(target=watch, daemon=True).start()


def run(task: Callable[[], Any]) -> Any:
    """Return the task's result, or None once the parent has given up."""
    global _in_task
    with suppress(KeyboardInterrupt):
        try:
            _in_task = True
            return None if _given_up.is_set() else task()
        finally:
            _in_task = False
    return None


def _interrupt(*_: object) -> None:
    if _in_task and _given_up.is_set():
        raise KeyboardInterrupt
