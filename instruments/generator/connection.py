"""A conversation in SCPI through pyvisa, with the error queue read after every command."""

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from instruments.generator.libraries import load_visa
from instruments.generator.settings import PLACEHOLDER, GeneratorSettings
from instruments.generator.states import reading
from instruments.radio import RadioError
from testbed.text import shown

Result = TypeVar("Result")

_MOST_ERRORS = 100
_LONGEST_REPLY = 1024


class GeneratorError(RadioError):
    """The signal generator refused a command, changed a setting, or does not answer."""


class Unanswered(GeneratorError):
    """An exchange timed out or lost its connection."""


class VisaConnection:
    """Opens when first used, and again after any exchange that was cut short.

    The reply to an interrupted query would otherwise be taken for the next one's.
    """

    def __init__(self, settings: GeneratorSettings) -> None:
        self.name = f"the generator at {settings.resource}"
        self._settings = settings
        self._visa = load_visa(settings.backend, settings.resource)
        self._resource: Any = None

    def write(self, command: str) -> None:
        """Send a command, and do not ask how it went."""
        with self._exchange(command) as resource:
            resource.write(command)

    def send(self, steps: Iterable[str], value: float = 0.0) -> None:
        """Send commands with `value` put in, and raise at the first that brings an error."""
        for step in steps:
            self.write(command := step.replace(PLACEHOLDER, f"{value:.12g}".upper()))
            if errors := self.errors():
                raise GeneratorError(
                    f"{self.name} answered {command!r} with {'; '.join(errors[:3])}. Check the "
                    "value against its range and the instrument's options, or give its `dialect`, "
                    "or its own wording under `commands`"
                )

    def query(self, query: str) -> str:
        """Return the reply to a query, as printable text."""
        with self._exchange(query) as resource:
            resource.write(query)
            reply = resource.read_bytes(_LONGEST_REPLY, break_on_termchar=True)
            if len(reply) == _LONGEST_REPLY:
                raise ValueError("its reply does not end")
        return re.sub(r"[^ -~]", "?", reply.decode("latin-1").strip())

    def persist(self, action: Callable[[], Result]) -> Result:
        """Try once more after a silence, as a connection may be dropped while it lies idle.

        An instrument that does not know a query is silent too, but queues an error. That is final.
        """
        try:
            return action()
        except Unanswered as silence:
            if errors := self.errors():
                raise Unanswered(f"{silence}. It reports {'; '.join(errors[:3])}") from None
        return action()

    def query_if_known(self, query: str) -> str | None:
        """Return the reply, or None if the instrument is there but does not answer this query."""
        with contextlib.suppress(Unanswered):
            return self.persist(lambda: self.query(query))
        self.errors()  # Raises if it has gone.
        return None

    def number(self, query: str) -> float:
        """Return the number in the reply to a query. ON and OFF count as 1 and 0."""
        reply = self.query(query)
        if isinstance(value := reading(reply), float):
            return value
        raise GeneratorError(
            f"{self.name} answered {query!r} with {shown(reply)}, not a number; "
            'under `commands`, give its own query, or "" for none'
        )

    def errors(self) -> list[str]:
        """Empty the error queue, and return what was in it."""
        found: list[str] = []
        while len(found) < _MOST_ERRORS:
            reply = self.query(self._settings.commands.next_error)
            if re.match(r'[+-]?0+\s*(,|$)|"?no error', reply, re.IGNORECASE):
                return found
            found.append(reply)
        raise GeneratorError(
            f"the error queue of {self.name} never empties ({shown(found[-1])}); "
            "check `commands.next_error`"
        )

    def close(self) -> None:
        """Let go of the instrument. pyvisa's resource manager is shared, and stays."""
        resource, self._resource = self._resource, None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()

    @contextlib.contextmanager
    def _exchange(self, text: str) -> Iterator[Any]:
        try:
            if self._resource is None:
                self._open()
            yield self._resource
        except BaseException as error:
            self.close()
            if not isinstance(error, Exception):  # pyvisa-py raises even plain `Exception`.
                raise
            raise Unanswered(
                f"{self.name} did not answer {text!r} ({' '.join(str(error).split())}); "
                "check its address, cable and power, and that it knows this command"
            ) from None

    def _open(self) -> None:
        timeout_ms = round(1000 * self._settings.timeout_s)
        self._resource = self._visa.ResourceManager(f"@{self._settings.backend}").open_resource(
            self._settings.resource,
            open_timeout=timeout_ms,
            timeout=timeout_ms,
            read_termination="\n",
            write_termination="\n",
        )
        if not self._settings.resource.upper().endswith("SOCKET"):
            with contextlib.suppress(Exception):  # Not every interface can.
                self._resource.clear()  # These keep an unread reply across connections.
