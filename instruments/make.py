"""All that the bench, the commands and the campaigns know of a make of radio.

A make is one `Make`, kept beside its driver and listed in `instruments.bench.makes.MAKES`.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from instruments.radio import Direction, Radio, Range, Tuning
from testbed.text import Quantity, Settings

if TYPE_CHECKING:
    from instruments.emulators.air import Air

__all__ = ["Addressing", "Emulation", "Emulator", "Make", "RadioOptions"]

Positive = Annotated[Quantity, Field(gt=0)]
Seconds = Annotated[Quantity, Field(ge=0.01, le=3600)]


class RadioOptions(Settings):
    """A make's own settings, which hold while a radio is open. Each defaults to None.

    They are written in the table of either end, and reach `Make.open` by keyword.
    """

    def takes_reference(self) -> bool | None:
        """Say whether a radio so set runs on an external reference; None if only wiring decides."""
        return False

    def loopback_warnings(self) -> list[str]:
        """Say what these settings fail to do when one radio is both ends."""
        return []

    def borrowed(self) -> list[str]:
        """Name the settings that outlive the program unless the radio is closed."""
        return []


@dataclass(frozen=True)
class Addressing:
    """A make's address syntax. None of these functions touches a radio or the network."""

    forms: str  # For messages, such as "ip:HOST".
    claims: Callable[[str], bool]  # Whether the text is meant as one, however mistaken.
    check: Callable[[str], object]  # Raises `InputError` unless it names exactly one radio.
    # The address of radio 1 or 2 with these LOs external, for checking and emulating only.
    placeholder: Callable[[int, Sequence[Direction]], str]


@dataclass(frozen=True)
class Emulation:
    """What is asked of an emulator. `feeds` holds the generator on its "reference" or "rx_lo"."""

    air: "Air"
    address: str = ""  # Of the radio that it stands for.
    clock_ppm: float = 0.0
    port: int = 0
    firmware: str | None = None
    feeds: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Emulator:
    """How a make is emulated. With a `server_help`, `testbed emulate` serves it to others."""

    start: Callable[[Emulation], AbstractContextManager[Any]]
    address_of: Callable[[Any], str]
    second_clock_ppm: float  # How far a second radio's crystal is from the first's.
    server_help: str | None = None


@dataclass(frozen=True)
class Make:
    """How to open a make of radio, and what is known of it without one."""

    open: Callable[..., Radio]  # Takes the address, and the options that were given.
    max_samples: int  # In a capture, and in a transmitted loop.
    addressing: Addressing | None = None  # Only the simulated radio has none.
    options: type[RadioOptions] = RadioOptions
    libraries: Callable[[], dict[str, str]] | None = None  # Versions, or `MissingLibrary`.
    emulator: Emulator | None = None
    check_tuning: Callable[[Direction, Tuning], None] = lambda direction, tuning: None
    tx_gain_db: Range | None = None  # If all its models have the same.
    # What a recording must say was done on purpose, from an end's name and read-back details.
    labels: Callable[[str, Mapping[str, Any]], list[str]] = lambda end, details: []
    # What an external LO must be at, unmodulated, while the radio at this address opens.
    opening_lo_hz: Callable[[str], float | None] = lambda address: None
