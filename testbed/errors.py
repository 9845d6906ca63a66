"""Errors meant for the user: each message names the cause and the remedy."""


class TestbedError(Exception):
    """The work could not be done: no frame was found, a radio failed."""

    __test__ = False  # Its name would make pytest collect it.
    exit_status = 1


class InputError(TestbedError, ValueError):
    """A file, an option or an argument is wrong."""

    exit_status = 2
