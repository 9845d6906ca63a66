"""Phase noise added digitally at the transmitter or the receiver, with its true phase on record."""

from testbed.link.injection.locating import sent_phases_rad
from testbed.link.injection.notes import injections_in
from testbed.link.injection.plan import Injection, receive_injection, transmit_injection
from testbed.link.injection.preparing import Prepared, prepare

__all__ = [
    "Injection",
    "Prepared",
    "injections_in",
    "prepare",
    "receive_injection",
    "sent_phases_rad",
    "transmit_injection",
]
