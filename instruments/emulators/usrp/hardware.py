"""The state of a stand-in's hardware, which outlasts the sessions that open it."""

import collections
import math
import threading
import weakref
from dataclasses import dataclass, field
from typing import Any, Protocol

from instruments.emulators.air import Air
from instruments.radio import Range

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
    """What is plugged into a reference or LO input, such as the emulated generator."""

    @property
    def output_hz(self) -> float | None:
        """The frequency, or None while the output is off."""


@dataclass(frozen=True)
class Model:
    """The ranges of one kind of USRP. The nominal gains are those at which the link's SNR holds."""

    name: str
    kind: str
    channels: int
    carriers_hz: Range
    bandwidths_hz: Range
    gains_db: dict[str, Range]
    nominal_gains_db: dict[str, float]
    clocks_hz: Range | tuple[float, ...]
    default_clock_hz: float
    clock_sources: tuple[str, ...]
    lo_sources: dict[str, tuple[str, ...]] = field(default_factory=dict)


MODELS = {
    "B210": Model(
        name="B210",
        kind="b200",
        channels=2,
        carriers_hz=Range(50e6, 6e9),
        bandwidths_hz=Range(200e3, 56e6),
        gains_db={"tx": Range(0, 89.75, 0.25), "rx": Range(0, 76, 1)},
        nominal_gains_db={"tx": 60, "rx": 40},
        clocks_hz=Range(220e3, 61.44e6),
        default_clock_hz=16e6,
        clock_sources=("internal", "external"),
    ),
    "N310": Model(
        name="n310",
        kind="n3xx",
        channels=4,
        carriers_hz=Range(1e6, 6e9),
        bandwidths_hz=Range(20e6, 100e6),
        gains_db={"tx": Range(0, 65, 0.5), "rx": Range(0, 75, 0.5)},
        nominal_gains_db={"tx": 45, "rx": 40},
        clocks_hz=(122.88e6, 125e6, 153.6e6),
        default_clock_hz=125e6,
        clock_sources=("external", "internal", "gpsdo"),
        lo_sources={"rfic": ("internal", "external"), "lowband": ("internal",)},
    ),
}


@dataclass
class Chain:
    """One direction of one channel. The carrier is `lo_hz + shift_hz`."""

    antenna: str
    bandwidth_hz: float
    gain_db: float = 0.0
    asked_rate_hz: float | None = None
    lo_hz: float = 1e9
    shift_hz: float = 0.0


@dataclass(eq=False)
class Hardware:
    """One radio on the air. Its time moves only with its samples and with being asked for it."""

    model: Model
    serial: str
    air: Air
    own_clock_ppm: float
    feeds: dict[str, Feed | None]  # By input: "reference", "tx" and "rx".
    clock_source: str = "internal"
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
