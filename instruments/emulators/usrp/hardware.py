"""The state of a stand-in's hardware, which outlasts the sessions that open it."""

import collections
import math
import threading
import weakref
from dataclasses import dataclass, field
from typing import Any, Protocol

from instruments.emulators.air import Air
from instruments.emulators.radiated import RadiatedLog
from instruments.emulators.usrp.models import Model

FAULTS = {
    "overflow": "half-way through a capture, samples are lost and recv says so",
    "lost packets": "the same, with out_of_sequence set",
    "dropped samples": "the same, but only the timestamps show it",
    "bad packet": "half-way through a capture, recv reports a bad packet",
    "short read": "a capture ends half-way, with no error code",
    "timeout": "a capture stalls half-way",
    "late": "a stream command comes too late",
    "lost lock": "after a capture, the next lock sensor to be read is false",
    "lost connection": "half-way through a capture, the session dies; a new one can be opened",
    "underflow": "the transmission has a hole while it is heard, and the radio reports it",
    "lost transmit packets": "the same, reported as a sequence error",
    "transmit stall": "send takes nothing until its timeout, and the radio runs dry",
}
_REFERENCE_HZ = 10e6
_PULL_PPM = 5.0


class Feed(Protocol):
    """What is plugged into a reference or LO input, such as the emulated generator.

    If it also has an `oscillator` that is not None, it counts as modulated.
    """

    @property
    def output_hz(self) -> float | None:
        """The frequency, or None while the output is off."""


@dataclass
class Chain:
    """One direction of one channel. The carrier is `lo_hz + shift_hz`.

    UHD reads back what it last set. The true values part from that when the chip is reset.
    """

    antenna: str
    bandwidth_hz: float
    true_bandwidth_hz: float
    gain_db: float = 0.0
    asked_rate_hz: float | None = None
    lo_hz: float = 1e9
    true_lo_hz: float = 1e9
    shift_hz: float = 0.0


@dataclass(eq=False)
class Hardware:
    """One radio on the air. Its time moves with its samples and its calls, never the wall's."""

    model: Model
    serial: str
    air: Air
    own_clock_ppm: float
    feeds: dict[str, Feed | None]  # By input: "reference", "tx" and "rx".
    hold_s: float = 0.0
    underflows: int = 0
    clock_source: str = "internal"
    started_with: object = None  # The settings for which the RF side was last calibrated.
    log: RadiatedLog = field(default_factory=RadiatedLog)
    time_s: float = 0.0
    unlocked: bool = False
    faults: collections.Counter[str] = field(default_factory=collections.Counter)
    calls: collections.deque[tuple[Any, ...]] = field(
        default_factory=lambda: collections.deque(maxlen=256)
    )
    streamers: weakref.WeakSet[Any] = field(default_factory=weakref.WeakSet)
    lock: threading.Lock = field(default_factory=threading.Lock)

    def strikes(self, *kinds: str) -> str | None:
        """Use up one pending fault of these kinds, and return which."""
        with self.lock:
            kind = next((kind for kind in kinds if self.faults[kind] > 0), None)
            if kind:
                self.faults[kind] -= 1
            return kind

    @property
    def reference_ppm(self) -> float | None:
        """The error of the reference in use, or None if the radio cannot lock to it."""
        feed = self.feeds["reference"]
        if self.clock_source == "internal":
            return self.own_clock_ppm
        if self.clock_source != "external" or feed is None:
            return 0.0
        error_ppm = ((feed.output_hz or math.inf) / _REFERENCE_HZ - 1) * 1e6
        return error_ppm if abs(error_ppm) <= _PULL_PPM else None

    @property
    def clock_ppm(self) -> float:
        """How fast the radio's clock runs."""
        reference_ppm = self.reference_ppm
        return self.own_clock_ppm if reference_ppm is None else reference_ppm
