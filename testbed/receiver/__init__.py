"""The one receiver. It is given a `FrameFormat` and samples, and never the payload."""

from testbed.receiver.equaliser import Equalised, Symbols, known_symbols
from testbed.receiver.frame import ReceivedFrame, Reception
from testbed.receiver.stream import SpoiltFrame, receive

__all__ = [
    "Equalised",
    "ReceivedFrame",
    "Reception",
    "SpoiltFrame",
    "Symbols",
    "known_symbols",
    "receive",
]
