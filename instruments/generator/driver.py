"""Set a generator, read it back, and leave its output off."""

import atexit
import contextlib
import signal
import threading
from collections.abc import Callable
from importlib import metadata
from typing import Any, Self

from instruments.generator.connection import GeneratorError, VisaConnection
from instruments.generator.dialects import choose_dialect
from instruments.generator.programming import Programmer
from instruments.generator.settings import GeneratorSettings

EMULATOR_MAKER = "ofdm-testbed"


class Generator:
    """A signal generator, reset and silent until `apply`. `dialect` names its commands.

    Its output goes off on `close`, on leaving a `with` block, when `apply` fails, and at the
    interpreter's exit. Inside `with`, a SIGTERM that nothing else handles raises `SystemExit`.
    """

    def __init__(self, settings: GeneratorSettings) -> None:
        self.settings = settings
        self._connection = VisaConnection(settings)
        self._closed = False
        self._handling_sigterm = False
        try:
            self.identity = self._connection.query(settings.commands.identify)
        except BaseException:
            self._connection.close()
            raise
        dialect = choose_dialect(self.identity, settings)
        self.dialect, self._commands = dialect.name, dialect.commands(settings.commands)
        self._programmer = Programmer(self._connection, self.identity, self._commands)
        atexit.register(self.close)
        try:
            self.off()
            self._connection.send(self._commands.setup)
            self.off()  # Some come out of a reset with their output on.
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        on_main_thread = threading.current_thread() is threading.main_thread()
        if on_main_thread and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
            signal.signal(signal.SIGTERM, _exit)
            self._handling_sigterm = True
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self.close()
        finally:
            if self._handling_sigterm and signal.getsignal(signal.SIGTERM) is _exit:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def apply(self, carrier_hz: float | None = None) -> dict[str, Any]:
        """Set everything, read it back, switch the output on, and return notes for a recording.

        Calling it again does not interrupt the output. In between, `settings` may be replaced by
        others with the same address and commands.
        """
        return self._run(self._apply, carrier_hz)

    def rehearse(self, carrier_hz: float | None = None) -> dict[str, Any]:
        """Switch the output off, then set and read back everything. Return `apply`'s notes."""
        return self._run(self._rehearse, carrier_hz)

    def check(self) -> None:
        """Raise `GeneratorError` if it has reported an error, or been changed, since `apply`."""
        self._connection.persist(self._check_errors)
        self._connection.persist(self._programmer.check)

    def off(self) -> None:
        """Switch the output off and make sure of it, on a new connection if the first has gone."""
        self._programmer.watched = {}
        try:
            with contextlib.suppress(GeneratorError):
                return self._switch_off()
        except BaseException:  # Such as a second Ctrl-C.
            with contextlib.suppress(GeneratorError):
                self._switch_off()
            raise
        try:
            return self._switch_off()
        except GeneratorError as error:
            raise GeneratorError(f"{error}. ITS OUTPUT MAY BE ON: switch it off by hand") from None

    def close(self) -> None:
        """Switch the output off and let go of the instrument. Safe to repeat."""
        if self._closed:
            return
        self._closed = True
        try:
            self.off()
        finally:
            self._connection.close()
            atexit.unregister(self.close)

    def _run(
        self, action: Callable[[float], dict[str, Any]], carrier_hz: float | None
    ) -> dict[str, Any]:
        if self._closed:
            raise GeneratorError(f"{self._connection.name} is closed; open it again")
        try:
            found = self._connection.persist(lambda: action(self.settings.output_hz(carrier_hz)))
        except BaseException:
            self.off()
            raise
        packages = ["pyvisa", "pyvisa-py"] if self.settings.backend == "py" else ["pyvisa"]
        used = self.settings.model_copy(update={"commands": self._commands})
        return {
            "identity": self.identity,
            "emulated": EMULATOR_MAKER in self.identity,
            "dialect": self.dialect,
            "settings": used.model_dump(mode="json"),
            **found,
            "libraries": {name: metadata.version(name) for name in packages},
        }

    def _apply(self, frequency_hz: float) -> dict[str, Any]:
        commands = self._commands
        self._check_errors()  # Or the first command would take the blame.
        found = self._programmer.program(self.settings, frequency_hz)
        self._connection.send(commands.output_on)
        if commands.wait:
            self._connection.query(commands.wait)
        if query := commands.output_query:
            if not self._is_on():
                raise GeneratorError(
                    f"{self._connection.name} still answers {query} with off; check "
                    "`commands.output_on`, and that no protection has tripped"
                )
            self._programmer.watched[query] = 1.0
        self._check_errors()  # Such as a level that it cannot hold.
        return found

    def _rehearse(self, frequency_hz: float) -> dict[str, Any]:
        self.off()
        found = self._programmer.program(self.settings, frequency_hz)
        if self._is_on():
            raise GeneratorError(
                f"{self._connection.name} switched its output on while it was being set; under "
                "`commands`, only `output_on` may do that"
            )
        return found

    def _check_errors(self) -> None:
        if errors := self._connection.errors():
            raise GeneratorError(
                f"{self._connection.name} reports {'; '.join(errors[:3])}; see to that first"
            )

    def _is_on(self) -> bool:
        query = self._commands.output_query
        return bool(query and self._connection.number(query))

    def _switch_off(self) -> None:
        """The command goes before anything that could fail, and again to see its own errors."""
        for command in self._commands.output_off:
            self._connection.write(command)
        self._connection.errors()
        self._connection.send(self._commands.output_off)
        if self._is_on():
            query = self._commands.output_query
            raise GeneratorError(f"{self._connection.name} still answers {query} with on")


def _exit(number: int, frame: object) -> None:
    raise SystemExit(128 + number)
