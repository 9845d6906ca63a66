"""A USRP has no cyclic buffer, so a thread keeps feeding it one endless burst.

UHD's binding holds the GIL through every setter and sensor read, often for longer than the
radio's queue lasts. Such calls are made inside `pausing`, and never while samples are being taken.
"""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from instruments.radio import RadioError, RadioFault
from instruments.usrp.device import seconds_between
from instruments.usrp.frontend import Frontend
from testbed.arrays import Complexes

_CALL_S = 0.02  # Samples handed over in one call; a request to stop is heard between calls.
_SEND_TIMEOUT_S = 0.5
_PATIENCE_S = 10.0
_REPORT_S = 0.005  # For a report to come back from the radio.
_CLOSING_ZEROS = 256  # Leave the DAC at zero, not at the last sample.
_LONGEST_QUEUE = 1 << 19  # Samples between `send` and the DAC; twice an N210's.
_MOST_MESSAGES = 10_000  # UHD queues fewer, but a starving radio never stops adding to them.
_MOST_REFILLS = 3  # A radio that runs dry again and again is not starved by the pause alone.
_UNDERFLOWS = {"underflow", "underflow_in_packet"}

_running: list["Transmission"] = []  # Of every radio, as they share the GIL.


@contextlib.contextmanager
def pausing() -> Iterator[None]:
    """Excuse the underflows that begin inside the block, and leave it with every radio fed again.

    The radios' own timestamps decide, so one that began earlier still counts however late its
    report arrives.
    """
    with contextlib.ExitStack() as stack:
        for transmission in list(_running):
            stack.callback(transmission.recover, transmission.time_now())
        yield


class Transmission:
    """`samples` repeated without a seam, from `start` until `stop`."""

    def __init__(self, frontend: Frontend, samples: Complexes) -> None:
        self._frontend = frontend
        self._types = frontend.device.uhd.types
        self._rate_hz = frontend.tuned_rate_hz()
        self._step = max(1, round(_CALL_S * self._rate_hz))
        self._samples = np.tile(samples, max(1, self._step // len(samples)))  # Always a copy.
        self._progress = threading.Condition()
        self._failure: RadioError | None = None
        self._events: set[str] = set()  # Since the last check.
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        """Return once the radio has taken every sample once, and forget how the start went."""
        self._frontend.prepare()
        self._calls = self._sent = 0
        self._stopping = self._stalled = self._ended = False
        self._thread = threading.Thread(target=self._run, name="usrp-transmit", daemon=True)
        self._thread.start()
        _running.append(self)
        self._await(calls=1, sent=len(self._samples))
        self._check_thread()
        self._reports(_REPORT_S)

    def check(self) -> None:
        """Raise `RadioFault` if the stream broke off since the last check."""
        try:
            with pausing():
                self._check_thread()
                self._frontend.prepare()
                self._frontend.check_lock()
            self._check_thread()
        finally:
            events, self._events = self._events, set()
        if "time_error" in events:
            raise RadioFault("late", "samples reached the USRP after their time")
        if events & {"seq_error", "seq_error_in_packet"}:
            raise RadioFault("underflow", "packets to the USRP were lost; check the cable and MTU")
        if events & _UNDERFLOWS:
            raise RadioFault(
                "underflow",
                "the host did not feed the USRP in time; lower the rate or close other programs",
            )

    def stop(self) -> None:
        """End the burst, and wait until the radio has played out its queue."""
        if self in _running:
            _running.remove(self)
        if self._thread is None:
            return
        self._stopping = True  # The thread ends it, as a streamer must not be shared.
        if self._thread.is_alive():
            self._thread.join(_PATIENCE_S)
        if self._thread.is_alive():
            raise RadioError("UHD does not return from sending; power-cycle the USRP")
        self._thread = None
        # No acknowledgement comes if an underflow swallowed the last packet.
        drain_s = min(self._sent, _LONGEST_QUEUE) / self._rate_hz
        self._reports(drain_s + _SEND_TIMEOUT_S, until="burst_ack")

    def time_now(self) -> Any:
        """Return the radio's time, or None if it does not answer; `check` finds out why."""
        with contextlib.suppress(RadioError):
            return self._frontend.device.call("get_time_now", 0)
        return None

    def recover(self, paused_at: Any) -> None:
        """Note what the radio has reported. If it ran dry since `paused_at`, see it fed again."""
        for _ in range(_MOST_REFILLS):
            if not self._note(paused_at):
                return
            self._await(calls=self._calls + 2)  # The first may have begun before the pause.
        self._events.add("underflow")

    def _note(self, paused_at: Any) -> bool:
        excused = False
        for name, time_spec in self._reports(_REPORT_S):
            timed = paused_at is not None and time_spec is not None
            if name in _UNDERFLOWS and timed and seconds_between(paused_at, time_spec) >= 0:
                excused = True
            else:
                self._events.add(name)
        return excused

    def _await(self, calls: int, sent: int = 0) -> None:
        def over() -> bool:
            return self._stalled or self._ended or (self._calls >= calls and self._sent >= sent)

        with self._progress:
            if not self._progress.wait_for(over, _PATIENCE_S + 2 * sent / self._rate_hz):
                self._stalled = True

    def _run(self) -> None:
        for step in (self._repeat, self._end_burst):
            with self._noting_failure():
                step()
        with self._progress:
            self._ended = True
            self._progress.notify_all()

    def _repeat(self) -> None:
        metadata = self._types.TXMetadata()
        metadata.start_of_burst = True
        while not self._stopping:
            piece = self._samples[self._sent % len(self._samples) :][: self._step]
            sent = self._frontend.streamer("send", piece, metadata, _SEND_TIMEOUT_S)
            metadata.start_of_burst &= not sent
            with self._progress:
                self._calls += 1
                self._sent += sent
                self._stalled |= not sent
                self._progress.notify_all()

    def _end_burst(self) -> None:
        metadata = self._types.TXMetadata()
        metadata.end_of_burst = True
        zeros = np.zeros(_CLOSING_ZEROS, np.complex64)
        self._frontend.streamer("send", zeros, metadata, _SEND_TIMEOUT_S)

    def _check_thread(self) -> None:
        if self._failure is not None:
            raise self._failure
        with self._progress:
            stalled, self._stalled = self._stalled, False
        if stalled:
            raise RadioFault("timeout", "the USRP stopped taking samples; check its cable")

    @contextlib.contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except RadioError as error:
            self._failure = self._failure or error.with_traceback(None)

    def _reports(self, timeout_s: float, until: str = "") -> list[tuple[str, Any]]:
        """Take the radio's reports, each with its time or None, until a wait brings no more.

        UHD allows this beside a `send` in another thread, and releases the GIL for it.
        """
        reports: list[tuple[str, Any]] = []
        with self._noting_failure():
            while len(reports) < _MOST_MESSAGES and not (reports and reports[-1][0] == until):
                message = self._types.TXAsyncMetadata()
                wait_s = timeout_s if until or not reports else 0.0
                if not self._frontend.streamer("recv_async_msg", message, wait_s):
                    break
                stamp = message.time_spec if message.has_time_spec else None
                reports.append((message.event_code.name, stamp))
        return reports
