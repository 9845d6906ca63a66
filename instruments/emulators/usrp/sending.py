"""A stand-in's transmit streamer."""

import collections
import time
import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from instruments.emulators.air import Emission
from instruments.emulators.usrp.session import Session
from instruments.emulators.usrp.streamer import PACKET, Streamer, as_row, converted, report
from testbed.arrays import Complexes

_LONGEST_LOOP = 1 << 25
_MOST_IN_A_CALL = 48 * PACKET  # Beyond this a call is cut short, as on a timeout.
_EVENTS = {"underflow": "underflow", "lost transmit packets": "seq_error"}


class Loop:
    """The shortest run of whole `send` calls that, repeated, gives all that was sent.

    The air carries loops. A sender that drops or repeats samples gets a loop with that in it.
    """

    def __init__(self) -> None:
        self._store = np.empty(0, np.complex64)
        self._length = 0
        self.count = 0

    @property
    def samples(self) -> Complexes:
        """One period, shape (n,)."""
        return self._store[: self._length]

    def extend(self, piece: Complexes) -> bool:
        """Take in more samples, and tell whether the loop changed."""
        first, self.count = self.count, self.count + len(piece)
        if self.count > _LONGEST_LOOP or not len(piece) or self._predicts(piece, first):
            return False
        if self._length < first or len(self._store) < self.count:
            self._store = np.resize(self.samples, 2 * self.count)
        self._store[first : self.count] = piece
        self._length = self.count
        return True

    def _predicts(self, piece: Complexes, first: int) -> bool:
        if not self._length:
            return False
        expected = self.samples[first % self._length :][: len(piece)]
        if len(expected) < len(piece):
            expected = np.concatenate(
                [expected, np.resize(self.samples, len(piece) - len(expected))]
            )
        return bool(np.array_equal(expected.view(np.uint64), piece.view(np.uint64)))


class Sender(Streamer):
    """An open burst is on the air as a loop. A timed one that ends unheard waits for a listener."""

    side = "tx"

    def __init__(self, session: Session, stream_args: Any) -> None:
        super().__init__(session, stream_args)
        self._events: collections.deque[str] = collections.deque(maxlen=1000)
        self._loop: Loop | None = None
        self._emission: Emission | None = None
        self._start_s: float | None = None
        self._late = self._heard = False
        self._owner = object()
        hear = weakref.WeakMethod(self._hear)  # The air must not keep a streamer alive.
        self._when_heard = lambda: (hear() or bool)()
        weakref.finalize(self, self.hardware.air.send, self._owner, None)

    @property
    def radiating(self) -> bool:
        """Whether this streamer has something on the air."""
        return self._emission is not None and (self._emission.cyclic or not self._heard)

    def send(self, array: Any, metadata: Any, timeout_s: float) -> int:
        piece = as_row(array)
        if array.shape == (0,):
            raise RuntimeError("RuntimeError: to send no samples, give an array of shape (1, 0)")
        if not metadata.end_of_burst:
            if self.hardware.strikes("transmit stall"):
                self._events.append("underflow")
                time.sleep(timeout_s)
                return 0
            piece = piece[:_MOST_IN_A_CALL]
        with self.hardware.air.lock:
            loop = self._loop or self._begin(metadata)
            if loop.extend(converted(piece)) and not self._late:
                self._emission = Emission(loop.samples, 0, 0, broken=self._when_heard)
                self.refresh()
            if metadata.end_of_burst:
                self._end(loop)
                return len(piece)
        time.sleep(len(piece) / self.rate_hz)
        return len(piece)

    def recv_async_msg(self, metadata: Any, timeout_s: float) -> bool:
        if not self._events:
            time.sleep(timeout_s)
        if not self._events:
            return False
        code = getattr(self.session.types.TXMetadataEventCode, self._events.popleft())
        report(metadata, event_code=code, channel=self.channel)
        return True

    def refresh(self, listening_from_s: float | None = None) -> None:
        """Bring the air up to date with the settings. A timed burst is placed in a capture."""
        with self.hardware.air.lock:
            if not self.session.connected:
                self._emission = None
            carrier_hz = self.session.true_carrier_hz("tx", self.channel)
            if self._emission is None or not self.radiating or carrier_hz is None:
                self.hardware.air.send(self._owner, None)
                return
            samples = self._emission.samples
            if not self._emission.cyclic and None not in (self._start_s, listening_from_s):
                lead = round(((self._start_s or 0) - (listening_from_s or 0)) * self.rate_hz)
                samples = np.pad(samples, (min(max(lead, 0), _LONGEST_LOOP), 1))
                samples = samples[min(max(-lead, 0), len(samples) - 1) :]
            emission = replace(
                self._emission,
                samples=samples,
                rate_hz=self.rate_hz,
                carrier_hz=carrier_hz,
                gain_db=self.gain_db,
                clock_ppm=self.hardware.clock_ppm,
            )
            self.hardware.air.send(self._owner, emission)

    def _begin(self, metadata: Any) -> Loop:
        self._start_s = metadata.time_spec.get_real_secs() if metadata.has_time_spec else None
        self._late = self._start_s is not None and self._start_s < self.hardware.time_s
        if self._late:
            self._events.append("time_error")
        self._loop, self._emission, self._heard = Loop(), None, False
        return self._loop

    def _end(self, loop: Loop) -> None:
        if self._emission is not None and self._start_s is not None and not self._heard:
            whole = np.resize(loop.samples, min(loop.count, _LONGEST_LOOP))
            self._emission = replace(self._emission, samples=whole, cyclic=False)
        else:
            self._emission = None
        self._loop = None
        self._events.append("burst_ack")
        self.refresh()

    def _hear(self) -> bool:
        """Note that a receiver is listening, and tell whether it is to hear a hole."""
        self._heard = True
        if fault := self.hardware.strikes(*_EVENTS):
            self._events.append(_EVENTS[fault])
        return fault is not None
