"""Ctrl-C, SIGTERM and SIGHUP as exceptions that cannot cut the silencing short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Interrupts:
    """While entered, a signal that would kill the process raises `SystemExit` instead.

    Handlers that were there before still run. Python gives signals only to the main thread, so
    in any other this does nothing.
    """

    def __init__(self) -> None:
        self._previous: dict[int, Any] = {}
        self._pending: int | None = None
        self._depth = 0
        self._holding = False

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if (handler := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    self._previous[number] = handler
                    signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            if signal.getsignal(number) == self._handle:
                signal.signal(number, handler)

    def forget(self) -> None:
        """Drop a signal that was kept back, because the work is ending anyway."""
        self._pending = None

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep signals back until the block ends or, if it ends in an error, the next one."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        before, self._holding = self._holding, True
        self._depth += 1
        try:
            yield
        except (KeyboardInterrupt, SystemExit):
            self.forget()
            raise
        finally:
            self._depth -= 1
            self._holding = before
        if self._pending is not None and not before:
            self._deliver(self._pending, None)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """Within `held`, let one signal through."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        try:
            self._holding = False
            if self._pending is not None:
                self._deliver(self._pending, None)
            yield
        finally:
            self._holding = True

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._holding:
            self._pending = number
        else:
            self._deliver(number, frame)

    def _deliver(self, number: int, frame: FrameType | None) -> None:
        # Python swallows an exception raised in a finaliser, and libiio's buffers close in one.
        # So the signal stays pending until `held` has seen its exception go by.
        holding, self._holding = self._holding, self._depth > 0
        self._pending = number if self._depth else None
        handler = self._previous[number]
        if not callable(handler):
            raise SystemExit(128 + number)
        handler(number, frame)
        self._pending, self._holding = None, holding
