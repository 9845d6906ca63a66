"""What every radio offers, and the values that pass to and from it.

A driver is thin: it checks, sets, reads back and reports. Retries, the gain limit, gain ranging
and signals are the business of `instruments.bench`. Samples are complex64 with a full scale of
1 on each of I and Q, in both directions. Gains are in dB on the device's own scale.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from testbed.arrays import Complexes
from testbed.errors import InputError, TestbedError

__all__ = [
    "ConnectionLost",
    "Direction",
    "FaultKind",
    "Identity",
    "MissingLibrary",
    "Radio",
    "RadioError",
    "RadioFault",
    "Range",
    "Readback",
    "Tuning",
    "checked_samples",
]

Direction = Literal["tx", "rx"]
FaultKind = Literal[
    "overflow",
    "underflow",
    "short read",
    "timeout",
    "late",
    "lost lock",
    "lost connection",
    "standby",
]


class RadioError(TestbedError):
    """The radio cannot do the work, and trying again will not help."""


class MissingLibrary(RadioError):
    """A vendor library is absent or mismatched. The message holds the line that mends it."""


class RadioFault(RadioError):
    """One attempt failed, and another may succeed. The driver is left ready for it."""

    def __init__(self, kind: FaultKind, detail: str) -> None:
        super().__init__(kind, detail)
        self.kind = kind
        self.detail = detail

    def __str__(self) -> str:
        return f"{self.kind}: {self.detail}"


class ConnectionLost(RadioFault):
    """The radio no longer answers. The driver is dead: close it and open another."""

    def __init__(self, detail: str) -> None:
        super().__init__("lost connection", detail)
        self.args = (detail,)


@dataclass(frozen=True)
class Range:
    """The values that a device accepts. A step of 0 means any value between the ends."""

    low: float
    high: float
    step: float = 0.0

    def check(self, value: float, what: str, unit: str) -> None:
        """Refuse a value outside the range. `what` names it, as in "the Pluto's carrier"."""
        if not self.low <= value <= self.high:
            raise InputError(
                f"{what} cannot be {value:.10g} {unit}; "
                f"choose from {self.low:.10g} to {self.high:.10g} {unit}"
            )

    def floor(self, value: float) -> float:
        """Return the highest accepted value not above `value`, or else the lowest of all."""
        value = min(max(value, self.low), self.high)
        if not self.step:
            return value
        return round(self.low + math.floor((value - self.low) / self.step + 1e-9) * self.step, 9)


@dataclass(frozen=True)
class Tuning:
    """What is asked of one direction of a radio. None leaves the choice to the driver.

    A driver refuses, with `InputError`, whatever is set here that its device does not have.
    """

    carrier_hz: float
    rate_hz: float
    bandwidth_hz: float | None = None
    channel: int = 0
    antenna: str | None = None
    lo_offset_hz: float = 0.0  # The LO sits this far from the carrier; the radio shifts it back.
    lo_source: str | None = None  # "internal", "external", or another of the device's names.
    tracking: bool | None = None  # The radio's own running DC and IQ corrections.


@dataclass(frozen=True)
class Readback:
    """What the device says it is set to. `details` goes into the recording as JSON."""

    carrier_hz: float
    rate_hz: float
    bandwidth_hz: float | None
    gain_range_db: Range  # At this carrier.
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Identity:
    """Which device this is, and what drives it."""

    make: str  # "pluto", "usrp" or "simulated".
    address: str
    model: str
    serial: str
    firmware: str
    libraries: Mapping[str, str]  # Name to version.
    emulated: bool  # True for anything but a physical radio.


class Radio(Protocol):
    """One open device. Opening it silences what an earlier user left on.

    It radiates only what `transmit` is given, and calibration bursts that it has announced
    through `instruments.notices`.

    Bad values raise `InputError`, passing trouble `RadioFault`, and the rest `RadioError`.
    No vendor exception escapes.
    """

    @property
    def identity(self) -> Identity:
        """Say which device this is."""

    def tune(self, direction: Direction, tuning: Tuning) -> Readback:
        """Check each value against the device's range, set it, wait for lock and read it back.

        A value that the device rounds is reported, not refused. Tuning "tx" leaves the
        transmitter silent at its lowest gain. Tuning "rx" selects manual gain.
        """

    def set_gain(self, direction: Direction, gain_db: float) -> float:
        """Check and set the gain of a tuned direction, and return it as read back.

        A gain between two steps is rounded down. A running transmission carries on.
        """

    def transmit(self, samples: Complexes) -> None:
        """Send `samples`, shape (n,), over and over without a seam, in place of any before.

        The gain falls to its lowest first; raise it afterwards with `set_gain`. Returns once
        the samples are on the air.
        """

    def receive(self, count: int) -> Complexes:
        """Return `count` unbroken samples, all taken after this call began, shape (count,).

        Raises `RadioFault` if samples were lost or the receiver lost lock.
        """

    def check_transmitter(self) -> None:
        """Raise `RadioFault` if the transmitter broke off or lost lock since the last check.

        Reporting a fault clears it. Nothing is reported from before the last `transmit`.
        """

    def silence(self) -> None:
        """Stop transmitting and go to the lowest gain. Safe in any state, and to repeat.

        Every step is tried even if one fails; a failure is then raised.
        """

    def close(self) -> None:
        """Silence, restore what was borrowed and let go of the device. Safe to repeat.

        Everything is released even if the device does not answer; that is then raised.
        """


def checked_samples(samples: Complexes) -> Complexes:
    """Return samples fit to send, as contiguous complex64 of shape (n,), or refuse them."""
    values = np.asarray(samples)
    if values.ndim != 1 or not values.size or values.dtype.kind not in "cfiu":
        raise InputError(
            f"samples to send must be a row of numbers, not {values.dtype} of shape {values.shape}"
        )
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray(values, np.complex64)
    peak = float(np.abs(values.view(np.float32)).max())
    if not math.isfinite(peak):
        raise InputError("samples to send hold NaN or infinity")
    if peak > 1:
        raise InputError(
            f"samples to send reach {peak:.6g}, and the radio would clip them; "
            "scale them so that I and Q stay within 1"
        )
    return values
