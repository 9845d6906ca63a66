"""The text that the radio's kernel takes for a value, and its refusal of any other."""

import errno
import re


class Refusal(Exception):
    """The radio answers with minus this error number."""

    def __init__(self, number: int = errno.EINVAL) -> None:
        super().__init__(number)
        self.number = number


def whole(text: str) -> int:
    """Read a whole number."""
    if not re.fullmatch(r"[-+]?[0-9]{1,18}", text):
        raise Refusal
    return int(text)


def decimal(text: str) -> float:
    """Read a number that may have a fraction, and no exponent."""
    if not re.fullmatch(r"[-+]?[0-9]{1,18}(\.[0-9]*)?( ?dB)?", text):
        raise Refusal
    return float(text.removesuffix("dB"))


def switch(text: str) -> str:
    """Read a switch, by its first letter, as "0" or "1"."""
    if not re.match("[01yYnN]", text):
        raise Refusal
    return str(int(text[0] in "1yY"))


def within(value: float, low: float, high: float) -> float:
    """Return `value` if it is in range."""
    if not low <= value <= high:
        raise Refusal
    return value
