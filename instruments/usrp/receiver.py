"""Take one unbroken run of fresh samples from a receive streamer."""

import contextlib
import time
from typing import Any

import numpy as np

from instruments.radio import FaultKind, RadioError, RadioFault
from instruments.usrp.frontend import Frontend
from testbed.arrays import Complexes
from testbed.errors import InputError

_SETTLING_S = 0.002  # Dropped from the start, while filters fill and the front end switches on.
_CALL_S = 0.1  # Samples asked for in one call; Ctrl-C is heard between calls.
_TAIL = 16  # Asked for last, so that their timestamp vouches for all before them.
_TIMEOUT_S = 2.0
_MOST_SAMPLES = 0x0FFFFFFF  # What the stream command of a B2xx or N2xx can count.

_SLOW_HOST = "lower the rate, close other programs, or use USB 3 or a faster network link"
_FAULTS: dict[str, tuple[FaultKind, str]] = {
    "overflow": ("overflow", f"the host did not keep up with the USRP; {_SLOW_HOST}"),
    "late": ("late", f"the stream command reached the USRP too late; {_SLOW_HOST}"),
    "timeout": ("timeout", "the USRP stopped sending samples; check its cable"),
}


class Receiver:
    """Finite captures on one channel. With one channel, the stream can start untimed."""

    def __init__(self, frontend: Frontend) -> None:
        self._frontend = frontend
        self._types = frontend.device.uhd.types
        self._leftovers = False

    def receive(self, count: int) -> Complexes:
        """Return `count` samples, shape (count,), or raise `RadioFault`."""
        rate_hz = self._frontend.checked_rate_hz()
        settling = round(_SETTLING_S * rate_hz)
        most = _MOST_SAMPLES - settling - _TAIL
        if not isinstance(count, int | np.integer) or not 1 <= count <= most:
            raise InputError(f"a USRP capture holds from 1 to {most} samples, not {count}")
        if self._leftovers:
            self._stop_and_drain()
        self._frontend.check_lock()
        # The binding fills anything but contiguous complex64 with garbage, or not at all.
        samples = np.zeros(settling + int(count) + _TAIL, np.complex64)
        self._leftovers = True
        try:
            self._fill(samples, rate_hz)
        except RadioFault:
            self._stop_and_drain()
            raise
        self._leftovers = False
        self._frontend.check_lock()
        return samples[settling:-_TAIL]

    def stop(self) -> None:
        """End a capture that was interrupted, if the device still answers."""
        if self._leftovers:
            with contextlib.suppress(RadioError):
                self._stop_and_drain()

    def _fill(self, samples: Complexes, rate_hz: float) -> None:
        streamer = self._frontend.streamer
        asked_at = self._frontend.device.call("get_time_now", 0)
        command = self._types.StreamCMD(self._types.StreamMode.num_done)
        command.num_samps = len(samples)
        command.stream_now = True
        streamer("issue_stream_cmd", command)
        metadata = self._types.RXMetadata()
        step = max(1, round(_CALL_S * rate_hz))
        body = len(samples) - _TAIL
        done = 0
        origin = None  # When sample 0 was taken, in samples after the command.
        while done < len(samples):
            stop = min(done + step, body) if done < body else len(samples)
            got = streamer("recv", samples[done:stop], metadata, _TIMEOUT_S)
            _check_code(metadata)
            if got and metadata.has_time_spec:
                implied = _seconds_between(asked_at, metadata.time_spec) * rate_hz - done
                origin = implied if origin is None else origin
                _check_time(origin, implied)
            done += got
            if not got or (metadata.end_of_burst and not metadata.more_fragments and done < body):
                raise RadioFault(
                    "short read", f"the USRP ended after {done} of {len(samples)} samples"
                )

    def _stop_and_drain(self) -> None:
        """Samples stay queued after a stop, and would open the next capture."""
        streamer = self._frontend.streamer
        streamer("issue_stream_cmd", self._types.StreamCMD(self._types.StreamMode.stop_cont))
        scrap, metadata = np.zeros(1 << 16, np.complex64), self._types.RXMetadata()
        deadline = time.monotonic() + 5 * _TIMEOUT_S
        while streamer("recv", scrap, metadata, 0.1) or metadata.error_code.name != "timeout":
            if time.monotonic() > deadline:
                raise RadioError("the USRP streams on after being told to stop; power-cycle it")
        self._leftovers = False


def _check_code(metadata: Any) -> None:
    code = metadata.error_code.name
    if code == "none":
        return
    if code == "overflow" and metadata.out_of_sequence:
        raise RadioFault(
            "overflow", "packets from the USRP were lost; check the cable, MTU and socket buffers"
        )
    raise RadioFault(*_FAULTS.get(code, ("short read", f"UHD reported {code}; check the cable")))


def _check_time(origin: float, implied: float) -> None:
    """UHD can lose samples and report no error; the timestamps still show it."""
    if origin < -1:
        raise RadioFault("late", "the USRP delivered samples taken before the capture began")
    if abs(implied - origin) > 0.5:
        raise RadioFault(
            "overflow", f"timestamps show {round(implied - origin)} samples lost; {_SLOW_HOST}"
        )


def _seconds_between(earlier: Any, later: Any) -> float:
    """Whole and fractional seconds are kept apart: a GPS time in one float is too coarse."""
    whole = later.get_full_secs() - earlier.get_full_secs()
    return float(whole + (later.get_frac_secs() - earlier.get_frac_secs()))
