"""Take one unbroken run of fresh samples from a receive streamer."""

import contextlib
from typing import Any

import numpy as np

from instruments.radio import FaultKind, RadioError, RadioFault
from instruments.usrp.device import seconds_between
from instruments.usrp.frontend import Frontend
from instruments.usrp.transmitter import pausing
from testbed.arrays import Complexes
from testbed.errors import InputError

_SETTLING_S = 0.002  # Dropped from the start, while filters fill and the front end switches on.
_CALL_S = 0.1  # Samples asked for in one call; Ctrl-C is heard between calls.
_TAIL = 16  # Asked for last, so that their timestamp vouches for all before them.
_TIMEOUT_S = 2.0
_MOST_SAMPLES = 0x0FFFFFFF  # What the stream command of a B2xx or N2xx can count.
_MOST_BUFFERED = 1 << 24  # Samples on their way from the radio; more than any link holds.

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
        self._unfinished = 0  # The length of a capture that was broken off.

    def receive(self, count: int) -> Complexes:
        """Return `count` samples, shape (count,), or raise `RadioFault`."""
        frontend = self._frontend
        rate_hz = frontend.tuned_rate_hz()
        settling = round(_SETTLING_S * rate_hz)
        most = _MOST_SAMPLES - settling - _TAIL
        if not isinstance(count, int | np.integer) or not 1 <= count <= most:
            raise InputError(f"a USRP capture holds from 1 to {most} samples, not {count}")
        # The binding fills anything but contiguous complex64 with garbage, or not at all.
        samples = np.zeros(settling + int(count) + _TAIL, np.complex64)
        with pausing():
            if self._unfinished:
                self._drain(rate_hz)
            frontend.prepare()
            frontend.check_lock()
            clock_hz = frontend.device.call("get_master_clock_rate", 0)
            packet = frontend.streamer("get_max_num_samps")
            stamps = _Stamps(frontend.device.call("get_time_now", 0), rate_hz, clock_hz, packet)
        self._unfinished = len(samples)
        self._fill(samples, rate_hz, stamps)
        self._unfinished = 0
        with pausing():
            frontend.check_lock()
        return samples[settling:-_TAIL]

    def stop(self) -> None:
        """Ask for the end of a capture that was broken off, if the device still answers."""
        if self._unfinished:
            with contextlib.suppress(RadioError):
                command = self._types.StreamCMD(self._types.StreamMode.stop_cont)
                self._frontend.streamer("issue_stream_cmd", command)

    def _fill(self, samples: Complexes, rate_hz: float, stamps: "_Stamps") -> None:
        streamer = self._frontend.streamer
        command = self._types.StreamCMD(self._types.StreamMode.num_done)
        command.num_samps = len(samples)
        command.stream_now = True
        streamer("issue_stream_cmd", command)
        metadata = self._types.RXMetadata()
        step = max(1, round(_CALL_S * rate_hz))
        body = len(samples) - _TAIL
        done = 0
        while done < len(samples):
            stop = min(done + step, body) if done < body else len(samples)
            got = streamer("recv", samples[done:stop], metadata, _TIMEOUT_S)
            _check_code(metadata)
            if got and metadata.has_time_spec:
                stamps.check(metadata.time_spec, done)
            done += got
            if not got or (metadata.end_of_burst and not metadata.more_fragments and done < body):
                raise RadioFault(
                    "short read", f"the USRP ended after {done} of {len(samples)} samples"
                )

    def _drain(self, rate_hz: float) -> None:
        """Discard the rest of a capture. A B2xx or N2xx ignores the stop, and may send it all."""
        self.stop()
        streamer, left = self._frontend.streamer, self._unfinished + _MOST_BUFFERED
        scrap, metadata = np.zeros(1 << 16, np.complex64), self._types.RXMetadata()
        quiet_s = _CALL_S + streamer("get_max_num_samps") / rate_hz
        while (got := streamer("recv", scrap, metadata, quiet_s)) or (
            metadata.error_code.name != "timeout"
        ):
            left -= got or len(scrap)
            if left < 0:
                raise RadioError("the USRP streams on after being told to stop; power-cycle it")
        self._unfinished = 0


class _Stamps:
    """The timestamps of one capture. UHD can lose samples and report no error; they still show it.

    An RFNoC radio advances them by whole clock ticks a sample, which UHD finds by truncating
    clock / rate. At some ratios that comes out one short, and so does the slope.
    """

    def __init__(self, asked_at: Any, rate_hz: float, clock_hz: float, packet: int) -> None:
        self._asked_at, self._rate_hz, self._packet = asked_at, rate_hz, packet
        self._origin: float | None = None  # When sample 0 was taken, in samples after asking.
        ratio = clock_hz / rate_hz
        self._lags = {0.0, 1 - int(ratio) / round(ratio)}  # In samples a sample; those that fit.

    def check(self, time_spec: Any, index: int) -> None:
        """Raise `RadioFault` unless this is the time of sample `index`."""
        implied = seconds_between(self._asked_at, time_spec) * self._rate_hz - index
        if self._origin is None:
            self._origin = implied
        if self._origin < -1:
            raise RadioFault("late", "the USRP delivered samples taken before the capture began")
        gaps = {lag: implied - self._origin + lag * index for lag in self._lags}
        # Within a packet the host counts at the true rate, so the lag is that of its start.
        self._lags = {lag for lag, gap in gaps.items() if -0.5 <= gap <= lag * self._packet + 0.5}
        if not self._lags:
            lost = round(max(gaps.values()))
            raise RadioFault("overflow", f"timestamps show {lost} samples lost; {_SLOW_HOST}")


def _check_code(metadata: Any) -> None:
    code = metadata.error_code.name
    if code == "none":
        return
    if code == "overflow" and metadata.out_of_sequence:
        raise RadioFault(
            "overflow", "packets from the USRP were lost; check the cable, MTU and socket buffers"
        )
    raise RadioFault(*_FAULTS.get(code, ("short read", f"UHD reported {code}; check the cable")))
