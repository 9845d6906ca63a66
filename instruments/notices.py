"""Saying beforehand what a radio will radiate that nobody asked for.

A transceiver calibrates itself with a test tone, at a level and sometimes on a carrier of its own
choosing. No driver can prevent all of these bursts, so each is announced before it can happen.
Notices go to the logger `instruments.notices` as warnings, which Python prints to standard error
unless told otherwise.
"""

import logging

LOGGER = logging.getLogger(__name__)


class Announcer:
    """Gives each notice once. A driver keeps one for as long as its radio is open."""

    def __init__(self) -> None:
        self._given: set[str] = set()

    def __call__(self, notice: str) -> None:
        if notice not in self._given:
            self._given.add(notice)
            LOGGER.warning("%s", notice)


def megahertz(frequency_hz: float) -> str:
    """Return a frequency as every notice writes it."""
    return f"{frequency_hz / 1e6:.7g} MHz"
