"""A stand-in's receive streamer."""

import math
from typing import Any

import numpy as np

from instruments.emulators.usrp.sending import Sender
from instruments.emulators.usrp.session import UhdSession
from instruments.emulators.usrp.streamer import (
    CIC_TAPS,
    PACKET,
    Streamer,
    as_row,
    converted,
    report,
)
from testbed.arrays import Complexes

_BLOCK = 1 << 20  # The most samples made at once.
_CONTINUOUS_BLOCK = 1 << 16
_MOST_IN_A_CALL = 16 * PACKET
_QUEUED_AFTER_STOP = 4 * PACKET
_HALF_WAY = (
    "overflow",
    "lost packets",
    "dropped samples",
    "bad packet",
    "short read",
    "timeout",
    "lost connection",
)


class Collector(Streamer):
    """Samples are made when they are asked for, and a timeout takes no real time."""

    side = "rx"

    def __init__(self, session: UhdSession, stream_args: Any) -> None:
        super().__init__(session, stream_args)
        self._queue: Complexes = np.empty(0, np.complex64)
        self._queue_time_s = 0.0
        self._wanted: float = 0  # Samples still to be made; infinite while continuous.
        self._next_time_s = 0.0
        self._until_fault: float = math.inf
        self._fault: str | None = None
        self._first = True
        self._start_s = 0.0
        self._history = np.zeros(len(CIC_TAPS) - 1, np.complex64)

    def issue_stream_cmd(self, command: Any) -> None:
        mode = _mode_of(command)
        if mode == "stop_cont":
            if not self.session.model.rfnoc and math.isfinite(self._wanted):
                return  # The older radios take their next command only once they have finished.
            if self._wanted and not len(self._queue):
                self._make(min(self._wanted, _QUEUED_AFTER_STOP))
            self._queue, self._wanted = self._queue[:_QUEUED_AFTER_STOP], 0
            self._fault, self._until_fault = None, math.inf
            return
        now_s = self.hardware.time_s
        self._next_time_s = now_s if command.stream_now else command.time_spec.get_real_secs()
        self._start_s = self._next_time_s
        self._listener = self.hardware.air.listener()
        self._history[:] = 0
        self._wanted = math.inf if mode == "start_cont" else command.num_samps
        self._first = True
        if self._next_time_s < now_s or self.hardware.strikes("late"):
            self._fault, self._until_fault, self._wanted = "late", 0, 0
        elif fault := self.hardware.strikes(*_HALF_WAY):
            self._fault, self._until_fault = fault, int(min(self._wanted, _BLOCK)) // 2

    def recv(self, array: Any, metadata: Any, timeout_s: float) -> int:
        row = as_row(array)
        if self._fault and not self._until_fault and (code := self._break(self._fault)):
            return self._fail(metadata, code)
        if not len(self._queue):
            if not self._wanted or self._next_time_s > self.hardware.time_s + timeout_s:
                self.hardware.time_s += timeout_s
                return self._fail(metadata, "timeout")
            self._make(_CONTINUOUS_BLOCK if math.isinf(self._wanted) else min(self._wanted, _BLOCK))
        count = int(min(len(row), len(self._queue), _MOST_IN_A_CALL, self._until_fault))
        row[:count] = self._queue[:count]
        time_spec = self.session.types.TimeSpec(self._stamp_s())
        self._discard(count)
        self._until_fault -= count
        if self._fault == "short read" and not self._until_fault:
            self._break("short read")
        ended = not self._wanted and not len(self._queue)
        report(
            metadata,
            has_time_spec=True,
            time_spec=time_spec,
            start_of_burst=self._first,
            end_of_burst=ended,
        )
        self._first = False
        return count

    def _stamp_s(self) -> float:
        """Return the next sample's timestamp.

        An RFNoC decimator stamps packets by adding whole ticks a sample, a figure that UHD
        truncates. The host adds the offset into a packet at the true rate.
        """
        if not self.session.model.rfnoc:
            return self._queue_time_s
        clock_hz = self.session.get_master_clock_rate(0)
        packets = round((self._queue_time_s - self._start_s) * self.rate_hz) // PACKET
        missed_ticks = packets * PACKET * (self.ratio - int(clock_hz / self.rate_hz))
        return self._queue_time_s - missed_ticks / clock_hz

    def _make(self, count: float) -> None:
        count, air = int(count), self.hardware.air
        for streamer in list(self.hardware.streamers):
            if isinstance(streamer, Sender):
                streamer.refresh(self._next_time_s if streamer.session is self.session else None)
        carrier_hz = self.session.true_carrier_hz("rx", self.channel)
        scene = air.scene(self.rate_hz, carrier_hz or 0.0, self.hardware.clock_ppm)
        heard = self._listener.hear(scene, count)
        if self.droops:
            heard = np.concatenate([self._history, heard])
            self._history = heard[count:].copy()
            heard = np.convolve(heard, CIC_TAPS, "valid")
        self._queue = converted(heard * np.float32(10 ** (self.gain_db / 20)))
        self._queue_time_s = self._next_time_s
        self._next_time_s += count / self.rate_hz
        self._wanted -= count
        if self.hardware.strikes("lost lock"):
            self.hardware.unlocked = True

    def _discard(self, count: int) -> None:
        count = min(count, len(self._queue))
        self._queue = self._queue[count:] if count < len(self._queue) else np.empty(0, np.complex64)
        self._queue_time_s += count / self.rate_hz
        self.hardware.time_s = max(self.hardware.time_s, self._queue_time_s)

    def _break(self, fault: str) -> str | None:
        """Let a fault happen, and return the error code that goes with it."""
        self._fault, self._until_fault = None, math.inf
        if fault == "lost connection":
            self.session.connected = False
            for streamer in list(self.hardware.streamers):
                if isinstance(streamer, Sender):
                    streamer.refresh()
            self.session.check_connection()
        if fault in ("late", "timeout", "short read"):
            self._queue, self._wanted = np.empty(0, np.complex64), 0
            return fault if fault != "short read" else None
        if not len(self._queue) and self._wanted:
            self._make(min(self._wanted, _CONTINUOUS_BLOCK))
        self._discard(min(PACKET, len(self._queue) // 2))
        return None if fault == "dropped samples" else fault

    def _fail(self, metadata: Any, fault: str) -> int:
        name = "overflow" if fault == "lost packets" else fault.replace(" ", "_")
        code = getattr(self.session.types.RXMetadataErrorCode, name)
        report(metadata, error_code=code, out_of_sequence=fault == "lost packets")
        return 0


def remembering(real: type) -> type:
    """Return a subclass of StreamCMD that keeps its mode, which the binding does not show."""

    def initialise(self: Any, mode: Any) -> None:
        real.__init__(self, mode)  # type: ignore[misc]
        self.mode = mode

    return type(real.__name__, (real,), {"__init__": initialise})


def _mode_of(command: Any) -> str:
    if not hasattr(command, "mode"):
        raise TypeError("for the stand-in, make commands with uhd.types.StreamCMD while it is open")
    return str(command.mode.name)
