"""A USRP has no cyclic buffer, so a thread keeps feeding it one endless burst."""

import threading
import time

import numpy as np

from instruments.radio import RadioError, RadioFault
from instruments.usrp.frontend import Frontend
from testbed.arrays import Complexes

_CALL_S = 0.02  # Samples handed over in one call; a request to stop is heard between calls.
_SEND_TIMEOUT_S = 0.5
_PATIENCE_S = 10.0
_SETTLING_S = 0.005
_CLOSING_ZEROS = 256  # Leave the DAC at zero, not at the last sample.
_MOST_MESSAGES = 10_000  # UHD queues fewer, but a starving radio never stops adding to them.


class Transmission:
    """`samples` repeated without a seam, from `start` until `stop`."""

    def __init__(self, frontend: Frontend, samples: Complexes) -> None:
        self._frontend = frontend
        self._types = frontend.device.uhd.types
        self._rate_hz = frontend.checked_rate_hz()
        self._step = max(1, round(_CALL_S * self._rate_hz))
        self._samples = np.tile(samples, max(1, self._step // len(samples)))  # Always a copy.
        self._stopping = threading.Event()
        self._under_way = threading.Event()
        self._stalled = threading.Event()
        self._failure: RadioError | None = None
        self._thread = threading.Thread(target=self._run, name="usrp-transmit", daemon=True)

    def start(self) -> None:
        """Return once the radio has taken every sample once, and forget how the start went."""
        self._thread.start()
        if not self._under_way.wait(_PATIENCE_S + 2 * len(self._samples) / self._rate_hz):
            self._stalled.set()
        self._check_thread()
        time.sleep(_SETTLING_S)
        self._events()

    def check(self) -> None:
        """Raise `RadioFault` if the stream broke off since the last check."""
        events = self._events()
        self._check_thread()
        self._frontend.checked_rate_hz()
        self._frontend.check_lock()
        if "time_error" in events:
            raise RadioFault("late", "samples reached the USRP after their time")
        if events & {"seq_error", "seq_error_in_packet"}:
            raise RadioFault("underflow", "packets to the USRP were lost; check the cable and MTU")
        if events & {"underflow", "underflow_in_packet"}:
            raise RadioFault(
                "underflow",
                "the host did not feed the USRP in time; lower the rate or close other programs",
            )

    def stop(self) -> None:
        """End the burst. The thread does it, as a streamer must not be shared between threads."""
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(_PATIENCE_S)
        if self._thread.is_alive():
            raise RadioError("UHD does not return from sending; power-cycle the USRP")

    def _run(self) -> None:
        for step in (self._repeat, self._end_burst):
            try:
                step()
            except RadioError as error:
                self._failure = self._failure or error.with_traceback(None)
        self._under_way.set()

    def _repeat(self) -> None:
        metadata = self._types.TXMetadata()
        metadata.start_of_burst = True
        position = 0
        while not self._stopping.is_set():
            piece = self._samples[position : position + self._step]
            sent = self._frontend.streamer("send", piece, metadata, _SEND_TIMEOUT_S)
            if sent:
                metadata.start_of_burst = False
            else:
                self._stalled.set()
            position = (position + sent) % len(self._samples)
            if not sent or not position:
                self._under_way.set()

    def _end_burst(self) -> None:
        metadata = self._types.TXMetadata()
        metadata.end_of_burst = True
        zeros = np.zeros(_CLOSING_ZEROS, np.complex64)
        self._frontend.streamer("send", zeros, metadata, _SEND_TIMEOUT_S)

    def _check_thread(self) -> None:
        if self._failure is not None:
            raise self._failure
        if self._stalled.is_set():
            self._stalled.clear()
            raise RadioFault("timeout", "the USRP stopped taking samples; check its cable")

    def _events(self) -> set[str]:
        """Take the radio's queued reports. UHD allows this beside a `send` in another thread."""
        message = self._types.TXAsyncMetadata()
        events = set()
        for _ in range(_MOST_MESSAGES):
            if not self._frontend.streamer("recv_async_msg", message, 0.0):
                break
            events.add(message.event_code.name)
        return events
