"""The one receiver. It is given a `FrameFormat` and samples, and never the payload."""

from testbed.receiver.frame import ReceivedFrame, Reception
from testbed.receiver.stream import SpoiltFrame, receive
from testbed.receiver.symbols import Equalised, Symbols, known_symbols

__all__ = [
    "Equalised",
    "ReceivedFrame",
    "Reception",
    "SpoiltFrame",
    "Symbols",
    "known_symbols",
    "receive",
]
