"""Give a generator its frequency, level and modulation, read them back, and watch them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from instruments.generator import states
from instruments.generator.connection import GeneratorError, VisaConnection
from instruments.generator.settings import Commands, GeneratorSettings
from instruments.generator.states import ReadBack, State

_LEVEL_TOLERANCE_DB = 0.1
_FREQUENCY_TOLERANCE = 1e-7
_DEVIATION_TOLERANCE = 0.02


class _Setting(NamedTuple):
    key: str
    value: float
    steps: tuple[str, ...]
    query: str
    tolerance: float


class _Modulation(NamedTuple):
    name: str
    unit: str
    deviation: _Setting
    off: tuple[str, ...]


class Programmer:
    """Everything about a generator but its output switch."""

    def __init__(self, connection: VisaConnection, identity: str, commands: Commands) -> None:
        self._connection, self._identity, self._commands = connection, identity, commands
        self._sent: dict[str, float] = {}
        self._unanswered: set[str] = set()
        self.watched: dict[str, ReadBack] = {}  # Query to reply, as last read back.

    def program(self, settings: GeneratorSettings, frequency_hz: float) -> dict[str, Any]:
        """Set everything and read it back. Return the notes of what was read."""
        commands, level_dbm = self._commands, settings.level_dbm
        frequency = _Setting(
            "frequency_hz",
            frequency_hz,
            commands.frequency,
            commands.frequency_query,
            _FREQUENCY_TOLERANCE * frequency_hz,
        )
        level = _Setting(
            "level_dbm", level_dbm, commands.level, commands.level_query, _LEVEL_TOLERANCE_DB
        )
        both = _modulations(settings, commands)
        noise = next((kind for kind in both if kind.deviation.value), None)
        if noise and not noise.deviation.steps:
            raise GeneratorError(
                f"{self._connection.name} ({self._identity}) has no noise source; use another, or "
                f"feed noise to its modulation input and give `commands.{noise.name.lower()}_on`"
            )
        idle = [kind for kind in both if kind is not noise]
        master = (commands.modulation_on if noise else commands.modulation_off) or ()
        asked = [frequency, level, *([noise.deviation] if noise else [])]

        self._read_states(states.conditions(commands))  # An offset would misplace a live output.
        # The master switch may bring back a modulation, and FM and PM exclude each other.
        self._connection.send(master)
        for kind in idle:
            self._switch_off(kind)
        # The limits of level and deviation depend on the frequency, so what falls goes first.
        for setting in sorted(asked, key=lambda s: s is frequency or not self._falls(s)):
            self._connection.send(setting.steps, setting.value)
            self._sent[setting.key] = setting.value

        self.watched = {}
        read_back = {setting.key: self._read_number(setting) for setting in asked}
        self._check_limit(level_dbm)
        state, modulation = self._read_modulation(noise, idle, master, read_back)
        return {"read_back": read_back, "state": state, "modulation": modulation}

    def check(self) -> None:
        """Raise `GeneratorError` if a reply differs from what was read back."""
        for query, expected in self.watched.items():
            if (found := states.reading(self._connection.query(query))) != expected:
                raise GeneratorError(
                    f"{self._connection.name} now answers {query} with {_text(found)}, not "
                    f"{_text(expected)}; check that nobody else is using it and that no "
                    "protection has tripped"
                )

    def _falls(self, setting: _Setting) -> bool:
        return setting.value < self._sent.get(setting.key, -math.inf)

    def _switch_off(self, kind: _Modulation) -> None:
        was_on = self._sent.get(kind.deviation.key)
        self._connection.send(kind.off or (kind.deviation.steps if was_on else ()), 0.0)
        self._sent[kind.deviation.key] = 0.0

    def _read_modulation(
        self,
        noise: _Modulation | None,
        idle: Iterable[_Modulation],
        master: tuple[str, ...],
        read_back: Mapping[str, float | None],
    ) -> tuple[dict[str, ReadBack | None], str]:
        """Return the reply to each query of a state, and the modulation that they show."""
        gate = states.modulation_states(master)
        off = [states.modulation_states(kind.off if kind.deviation.query else ()) for kind in idle]
        on: dict[str, State] = {}
        if noise and noise.deviation.query:
            on = states.noise_states(noise.deviation.steps, noise.off)
        # One switch may serve both kinds, and the master switch must have survived them.
        wanted = states.conditions(self._commands)
        for group in (*off, on, gate):
            wanted |= group
        for subject in states.modulation_states(self._commands.output_on):
            wanted.pop(subject, None)
        found = self._read_states(wanted)
        if noise:
            deviation = read_back[noise.deviation.key] or noise.deviation.value
            label = f"noise {noise.name} of {deviation:g} {noise.unit} deviation"
            shown = states.shows_noise(on) and all(found.get(key) is not None for key in gate | on)
        else:
            label = "no modulation"
            shown = all(group and all(found.get(key) is not None for key in group) for group in off)
        replies = {wanted[subject].query: reply for subject, reply in found.items()}
        return replies, label if shown else f"{label} (not read back)"

    def _read_number(self, setting: _Setting) -> float | None:
        if not setting.query:
            return None
        found = self._connection.number(setting.query)
        if not math.isclose(found, setting.value, abs_tol=setting.tolerance):
            raise GeneratorError(
                f"{self._connection.name} set {setting.key} to {found:.12g}, not "
                f"{setting.value:.12g}; check its range, resolution and units"
            )
        self.watched[setting.query] = found
        return found

    def _check_limit(self, level_dbm: float) -> None:
        query = self._commands.level_limit_query
        limit = self._read_state(State(query, None)) if query else None
        if isinstance(limit, float) and limit < level_dbm:
            raise GeneratorError(
                f"{self._connection.name} limits its level to {limit:g} dBm; lower level_dbm, or "
                "raise the limit on the instrument if the radio can take it"
            )

    def _read_states(self, wanted: Mapping[str, State]) -> dict[str, ReadBack | None]:
        return {subject: self._read_state(state) for subject, state in wanted.items()}

    def _read_state(self, state: State) -> ReadBack | None:
        """Return the reply, or None if the instrument lacks the query, which costs one timeout."""
        if state.query in self._unanswered:
            return None
        reply = self._connection.query_if_known(state.query)
        if reply is None or not state.understands(found := states.reading(reply)):
            self._unanswered.add(state.query)
            return None
        if not state.accepts(found):
            raise GeneratorError(
                f"{self._connection.name} answers {state.query} with {_text(found)}, not "
                f"{_text(state.wanted)}, so its output would not be as recorded; change that on "
                "the instrument, or check `setup`, `conditions` and the modulation's `commands`"
            )
        self.watched[state.query] = found
        return found


def _modulations(settings: GeneratorSettings, commands: Commands) -> list[_Modulation]:
    def deviation(key: str, value: float, steps: tuple[str, ...], query: str) -> _Setting:
        return _Setting(key, value, steps, query, _DEVIATION_TOLERANCE * value)

    fm = deviation("fm_deviation_hz", settings.fm_deviation_hz, commands.fm_on, commands.fm_query)
    pm = deviation("pm_deviation_rad", settings.pm_deviation_rad, commands.pm_on, commands.pm_query)
    return [
        _Modulation("FM", "Hz", fm, commands.fm_off),
        _Modulation("PM", "rad", pm, commands.pm_off),
    ]


def _text(value: ReadBack | None) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
