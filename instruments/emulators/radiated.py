"""The log of all that left an emulated radio's transmit port, for a test to assert on."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["samples", "tone", "calibration"]
_MOST_ENTRIES = 10_000


@dataclass(frozen=True)
class Radiated:
    """The start of one emission, or a change of its carrier or gain.

    `carrier_hz` is where it really was, whatever the radio reads back. `gain_db` is on the radio's
    own scale; a calibration burst ignores the gain that is set, and is logged at the highest.
    `time_s` is that of `time.monotonic`.
    """

    kind: Kind
    carrier_hz: float
    gain_db: float
    time_s: float = field(default_factory=time.monotonic, compare=False)


class RadiatedLog:
    """The latest entries of one radio."""

    def __init__(self) -> None:
        self._entries: deque[Radiated] = deque(maxlen=_MOST_ENTRIES)
        self._current: Radiated | None = None

    @property
    def entries(self) -> list[Radiated]:
        """What was radiated, oldest first."""
        return list(self._entries.copy())

    def burst(self, carrier_hz: float, highest_gain_db: float) -> None:
        """Log a calibration burst."""
        self._entries.append(Radiated("calibration", carrier_hz, highest_gain_db))

    def steady(self, emission: Radiated | None) -> None:
        """Say what is on the air now. It is logged if it differs from what was."""
        if emission is not None and emission != self._current:
            self._entries.append(emission)
        self._current = emission
