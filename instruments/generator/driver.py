"""Set a generator, read it back, and leave its output off."""

import atexit
import contextlib
import math
import signal
import threading
from importlib import metadata
from typing import Any, Self

from instruments.generator.connection import Connection, GeneratorError
from instruments.generator.settings import PLACEHOLDER, GeneratorSettings

EMULATOR_MAKER = "ofdm-testbed"
_LEVEL_TOLERANCE_DB = 0.1
_FREQUENCY_TOLERANCE = 1e-7
_DEVIATION_TOLERANCE = 0.02


class Generator:
    """A signal generator, reset and silent until `apply`.

    Its output goes off on `close`, on leaving a `with` block, when `apply` fails, and at the
    interpreter's exit. Inside `with`, a SIGTERM that nothing else handles raises `SystemExit`.
    """

    def __init__(self, settings: GeneratorSettings) -> None:
        self.settings = settings
        self._commands = settings.commands
        self._connection = Connection(settings)
        self._expected: dict[str, float] = {}  # Query to reply, while the output is on.
        self._closed = False
        self._handling_sigterm = False
        try:
            self.identity = self._connection.query(self._commands.identify)
        except BaseException:
            self._connection.close()
            raise
        atexit.register(self.close)
        try:
            self.off()
            self._send(self._commands.setup)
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
        if self._closed:
            raise GeneratorError(f"{self._connection.name} is closed; open it again")
        try:
            read_back = self._apply(self.settings.output_hz(carrier_hz))
        except BaseException:
            self.off()
            raise
        packages = ["pyvisa", "pyvisa-py"] if self.settings.backend == "py" else ["pyvisa"]
        return {
            "identity": self.identity,
            "emulated": self.identity.startswith(EMULATOR_MAKER),
            "settings": self.settings.model_dump(mode="json"),
            "read_back": read_back,
            "libraries": {name: metadata.version(name) for name in packages},
        }

    def check(self) -> None:
        """Raise `GeneratorError` if it has reported an error, or been changed, since `apply`."""
        name = self._connection.name
        if errors := self._connection.errors():
            raise GeneratorError(f"{name} reports {'; '.join(errors[:3])}; see to that first")
        for query, expected in self._expected.items():
            if (found := self._connection.number(query)) != expected:
                raise GeneratorError(
                    f"{name} now answers {query} with {found:.12g}, not {expected:.12g}; "
                    "check that nobody else is using it and that no protection has tripped"
                )

    def off(self) -> None:
        """Switch the output off and make sure of it, on a new connection if the first has gone."""
        self._expected = {}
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

    def _apply(self, frequency_hz: float) -> dict[str, float | None]:
        settings, commands = self.settings, self._commands
        self._expected = {}
        # Only one of the two can be on, so the other goes off first.
        if not settings.fm_deviation_hz:
            self._send(commands.fm_off)
        if not settings.pm_deviation_rad:
            self._send(commands.pm_off)
        asked = [
            ("frequency_hz", frequency_hz, commands.frequency, commands.frequency_query),
            ("level_dbm", settings.level_dbm, commands.level, commands.level_query),
        ]
        if settings.fm_deviation_hz:
            asked += [
                ("fm_deviation_hz", settings.fm_deviation_hz, commands.fm_on, commands.fm_query)
            ]
        if settings.pm_deviation_rad:
            asked += [
                ("pm_deviation_rad", settings.pm_deviation_rad, commands.pm_on, commands.pm_query)
            ]
        for _, value, steps, _ in asked:
            self._send(steps, value)
        read_back = {key: self._read_back(key, value, query) for key, value, _, query in asked}
        self._send(commands.output_on)
        if commands.wait:
            self._connection.query(commands.wait)
        self._read_back("output", 1, commands.output_query)
        return read_back

    def _read_back(self, key: str, asked: float, query: str) -> float | None:
        if not query:
            return None
        found = self._connection.number(query)
        tolerance = {
            "level_dbm": _LEVEL_TOLERANCE_DB,
            "frequency_hz": _FREQUENCY_TOLERANCE * asked,
        }.get(key, _DEVIATION_TOLERANCE * asked)
        if not math.isclose(found, asked, abs_tol=tolerance):
            raise GeneratorError(
                f"{self._connection.name} set {key} to {found:.12g}, not {asked:.12g}; "
                "check its range, resolution and units"
            )
        self._expected[query] = found
        return found

    def _send(self, commands: tuple[str, ...], value: float = 0.0) -> None:
        for command in commands:
            self._connection.command(command.replace(PLACEHOLDER, f"{value:.12g}".upper()))

    def _switch_off(self) -> None:
        """The command goes before anything that could fail, and again to see its own errors."""
        for command in self._commands.output_off:
            self._connection.write(command)
        self._connection.errors()
        self._send(self._commands.output_off)
        query = self._commands.output_query
        if query and self._connection.number(query):
            raise GeneratorError(f"{self._connection.name} still answers {query} with on")


def _exit(number: int, frame: object) -> None:
    raise SystemExit(128 + number)
