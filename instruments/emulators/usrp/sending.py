"""A stand-in's transmit streamer."""

import collections
import time
import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from instruments.emulators.air import Emission
from instruments.emulators.radiated import Radiated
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

_LONGEST_LOOP = 1 << 25
_MOST_IN_A_CALL = 48 * PACKET  # Beyond this a call is cut short, as on a timeout.
_POLL_S = 0.001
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
    """An open burst is on the air as a loop. A timed one that ends unheard waits for a listener.

    The queue to the DAC drains by the radio's own time. While a burst is open the host is taken
    to keep it full, however slow it really is, except during `hold`.
    """

    side = "tx"

    def __init__(self, session: UhdSession, stream_args: Any) -> None:
        super().__init__(session, stream_args)
        self._events: collections.deque[tuple[str, float]] = collections.deque(maxlen=1000)
        self._loop: Loop | None = None
        self._emission: Emission | None = None
        self._tail: Emission | None = None  # What is left in the queue of a burst that has ended.
        self._drained_s = 0.0
        self._start_s: float | None = None
        self._late = self._heard = self._starved = False
        self._logged: Radiated | None = None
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
                self._report("underflow")
                time.sleep(timeout_s)
                return 0
            piece = piece[:_MOST_IN_A_CALL]
        samples = converted(piece)
        with self.hardware.air.lock:
            self._starved = False
            loop = self._loop or self._begin(metadata)
            changed = loop.extend(samples) and not self._late
            if changed:
                self._emission = Emission(loop.samples, 0, 0, broken=self._when_heard)
            if self._tail is not None and loop.count > self.session.queue_samples:
                self._acknowledge()  # There was room for these only once the last burst had gone.
            elif changed:
                self.refresh()
            if metadata.end_of_burst:
                self._end(loop)
                return len(piece)
        time.sleep(len(piece) / self.rate_hz)  # Only so that a feeding thread does not spin.
        return len(piece)

    def recv_async_msg(self, metadata: Any, timeout_s: float) -> bool:
        with self.hardware.air.lock:
            draining = self._tail is not None and not self._events
            if draining:
                left_s = max(self._drained_s - self.hardware.time_s, 0)
                self.hardware.time_s += min(left_s, max(timeout_s, _POLL_S))
                if left_s <= max(timeout_s, _POLL_S):
                    self._acknowledge()
        if not self._events and not draining:
            time.sleep(timeout_s)
        if not self._events:
            return False
        name, time_s = self._events.popleft()
        types = self.session.types
        report(
            metadata,
            event_code=getattr(types.TXMetadataEventCode, name),
            channel=self.channel,
            has_time_spec=True,
            time_spec=types.TimeSpec(time_s),
        )
        return True

    def hold(self, duration_s: float) -> None:
        """Let the queue drain unfed from now on for this long. If it empties, it stays empty."""
        lasts_s = self.session.queue_samples / self.rate_hz
        if self._loop is not None and not self._starved and duration_s > lasts_s:
            self._starved = True
            self._report("underflow", lasts_s)

    def refresh(self, listening_from_s: float | None = None) -> None:
        """Bring the air up to date with the settings. A timed burst is placed in a capture."""
        with self.hardware.air.lock:
            if not self.session.connected:
                self._emission = None
            if self._tail is not None and self.hardware.time_s >= self._drained_s:
                self._acknowledge()
            carrier_hz = self.session.true_carrier_hz("tx", self.channel)
            if self._emission is None or not self.radiating or carrier_hz is None:
                self._log(None)
                self.hardware.air.send(self._owner, None)
                return
            samples = self._emission.samples
            if self._emission.cyclic:
                samples = (self._tail or self._emission).samples
            elif None not in (self._start_s, listening_from_s):
                lead = round(((self._start_s or 0) - (listening_from_s or 0)) * self.rate_hz)
                samples = np.pad(samples, (min(max(lead, 0), _LONGEST_LOOP), 1))
                samples = samples[min(max(-lead, 0), len(samples) - 1) :]
            if self.droops:
                wrapped = np.pad(samples, len(CIC_TAPS) // 2, "wrap")
                samples = np.convolve(wrapped, CIC_TAPS, "valid")
            emission = replace(
                self._emission,
                samples=samples,
                rate_hz=self.rate_hz,
                carrier_hz=carrier_hz,
                gain_db=self.gain_db,
                clock_ppm=self.hardware.clock_ppm,
            )
            self._log(Radiated("samples", carrier_hz, self.chain.gain_db))
            self.hardware.air.send(self._owner, emission)

    def _begin(self, metadata: Any) -> Loop:
        self._start_s = metadata.time_spec.get_real_secs() if metadata.has_time_spec else None
        self._late = self._start_s is not None and self._start_s < self.hardware.time_s
        if self._late:
            self._report("time_error")
        self._loop, self._emission, self._heard = Loop(), None, False
        self._logged = None
        self.hardware.log.steady(None)
        return self._loop

    def _end(self, loop: Loop) -> None:
        if self._tail is not None:
            self._acknowledge()
        emission, self._emission, self._loop = self._emission, None, None
        if emission is not None and self._start_s is None:
            queued = min(loop.count, self.session.queue_samples)
            self._tail, self._drained_s = emission, self.hardware.time_s + queued / self.rate_hz
            self.refresh()
            return
        if emission is not None and not self._heard:
            whole = np.resize(loop.samples, min(loop.count, _LONGEST_LOOP))
            self._emission = replace(emission, samples=whole, cyclic=False)
        self._acknowledge()

    def _acknowledge(self) -> None:
        self._tail = None
        self._report("burst_ack")
        self.refresh()

    def _report(self, event: str, after_s: float = 0.0) -> None:
        self._events.append((event, self.hardware.time_s + after_s))
        self.hardware.underflows += event == "underflow"

    def _log(self, emission: Radiated | None) -> None:
        if emission != self._logged:  # An idle streamer has nothing to say of another's burst.
            self._logged = emission
            self.hardware.log.steady(emission)

    def _hear(self) -> bool:
        """Note that a receiver is listening, and tell whether it is to hear a hole."""
        self._heard = True
        if fault := self.hardware.strikes(*_EVENTS):
            self._report(_EVENTS[fault])
        return fault is not None or self._starved
