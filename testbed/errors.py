"""Errors meant for the user: each message names the cause and the remedy."""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
# The options that are not spelt like their arguments.
_OPTIONS = {"rate_hz": "--rate", "set_rate_hz": "--set-rate", "n": "-n", "folder": "--out"}


class TestbedError(Exception):
    """The work could not be done: no frame was found, a radio failed."""

    __test__ = False  # Its name would make pytest collect it.
    exit_status = 1


class InputError(TestbedError, ValueError):
    """A file, an option or an argument is wrong."""

    exit_status = 2


def argument(name: str, value: object = None) -> str:
    """Write a setting for a message as its reader would give it: in Python, or to a command.

    >>> argument("rate_hz", 7680000), argument("format", "ci16_le"), argument("tone_hz")
    ('rate_hz=7680000', "format='ci16_le'", '`tone_hz`')
    >>> with naming_options():
    ...     argument("rate_hz", 7680000), argument("tone", True), argument("tone_hz")
    ('--rate 7680000', '--tone', '--tone-hz')
    """
    if not ON_COMMAND_LINE.get():
        return f"`{name}`" if value is None else f"{name}={value!r}"
    option = _OPTIONS.get(name, "--" + name.replace("_", "-"))
    return option if value is None or value is True else f"{option} {shlex.quote(str(value))}"


@contextmanager
def naming_options(on: bool = True) -> Iterator[None]:
    """Have the messages made within this block name a command's options."""
    token = ON_COMMAND_LINE.set(on)
    try:
        yield
    finally:
        ON_COMMAND_LINE.reset(token)


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Say in which file, key or argument an InputError of this block arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
