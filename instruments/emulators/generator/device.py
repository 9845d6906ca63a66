"""The emulated generator: its error queue, its output, and the phase noise that it adds.

A deviation is the rms value of white noise over `NOISE_BANDWIDTH_HZ`. Real instruments each have
their own definition, so measure the result with `testbed oscillator` and do not trust the dial.
"""

import collections
import math
import threading
from dataclasses import replace
from typing import Any, Literal, Self

from instruments.emulators.air import Air
from instruments.emulators.generator import scpi
from instruments.emulators.generator.models import INSTRUMENTS, MODELS, Refused
from instruments.emulators.generator.server import LineServer
from testbed.errors import InputError
from testbed.link import FreeRunning, Locked, Oscillator, PoleZero
from testbed.text import shown

NOISE_BANDWIDTH_HZ = 1e6
_QUEUE_LENGTH = 32


class GeneratorEmulator:
    """Serves at `resource` inside its `with` block, and adds its noise at one `end` of `air`.

    Phase noise is scaled from the generator's frequency to the carrier: an LO is divided by
    `lo_multiple`, and a reference is multiplied up to `carrier_hz` by a first-order loop of
    `loop_bandwidth_hz`. Only internal noise modulation has an effect. `model` is one of
    `MODELS`, and decides the commands that it takes.
    """

    def __init__(
        self,
        air: Air | None = None,
        end: Literal["tx", "rx"] = "rx",
        role: Literal["lo", "reference"] = "lo",
        port: int = 0,
        *,
        lo_multiple: float = 2.0,
        carrier_hz: float = 2.4e9,
        loop_bandwidth_hz: float = 100e3,
        model: str = "generic",
    ) -> None:
        if end not in ("tx", "rx") or role not in ("lo", "reference"):
            raise InputError("the end is 'tx' or 'rx', and the role 'lo' or 'reference'")
        self.model = {name.upper(): name for name in MODELS}.get(str(model).upper(), "")
        if not self.model:
            raise InputError(
                f"no generator {shown(model)} is emulated; choose from {', '.join(MODELS)}"
            )
        self.air = Air() if air is None else air
        self.end, self.role, self.port = end, role, port
        self.lo_multiple, self.carrier_hz = lo_multiple, carrier_hz
        self.loop_bandwidth_hz = loop_bandwidth_hz
        self.heard: collections.deque[str] = collections.deque(maxlen=1000)
        self._instrument = INSTRUMENTS[self.model](self.model)
        self._errors: list[str] = []
        self._own_oscillator: Oscillator | None = None
        self._added: Oscillator | None = None
        self._lock = threading.RLock()
        self._server: LineServer | None = None

    def __enter__(self) -> Self:
        self._server = LineServer(self.port, lambda line: self.execute(line))
        self.port = self._server.port
        return self

    def __exit__(self, *exception: object) -> None:
        server, self._server = self._server, None
        if server:
            server.close()
        self.execute("*RST")

    @property
    def resource(self) -> str:
        """The VISA address."""
        return f"TCPIP::127.0.0.1::{self.port}::SOCKET"

    @property
    def output_hz(self) -> float | None:
        """The frequency, or None while the output is off."""
        state = self._instrument.state
        return state["FREQ"] if state["OUTP"] else None

    @property
    def level_dbm(self) -> float | None:
        """The level at the connector, whatever the display shows, or None while it is off."""
        state = self._instrument.state
        return min(state["POW"], state.get("POW:LIM", math.inf)) if state["OUTP"] else None

    @property
    def oscillator(self) -> Oscillator | None:
        """The phase noise that the present settings put on the carrier."""
        state, is_lo = self._instrument.state, self.role == "lo"
        ratio = 1 / self.lo_multiple if is_lo else self.carrier_hz / state["FREQ"]
        for kind in ("FM", "PM"):
            density = (ratio * state[f"{kind}:DEV"]) ** 2 / NOISE_BANDWIDTH_HZ  # One-sided.
            if not state["OUTP"] or not self._instrument.has_noise(kind) or density < 1e-30:
                continue
            if kind == "FM" and is_lo:
                return FreeRunning(math.pi * density)
            level_dbc_hz = 10 * math.log10(density / 2)  # For FM, at an offset of 1 Hz.
            if kind == "FM":
                return PoleZero(min(level_dbc_hz, 200), (), ((1, 2), (self.loop_bandwidth_hz, 2)))
            corner_hz = NOISE_BANDWIDTH_HZ * 2 / math.pi if is_lo else self.loop_bandwidth_hz
            return Locked(min(level_dbc_hz, 0), corner_hz)
        return None

    def report_error(self, entry: str) -> None:
        """Put an entry in the error queue, as an instrument does when it loses its level."""
        with self._lock:
            full = len(self._errors) >= _QUEUE_LENGTH
            self._errors[_QUEUE_LENGTH - 1 :] = []
            self._errors.append('-350,"Queue overflow"' if full else entry)

    def disconnect(self) -> None:
        """Drop every connection. The output stays as it is."""
        if self._server:
            self._server.disconnect()

    def execute(self, line: str) -> str | None:
        """Carry out one line, and return its replies. After a semicolon, a path starts afresh."""
        replies = []
        with self._lock:
            self.heard.append(line)
            for command in filter(None, map(str.strip, line.split(";"))):
                try:
                    replies.append(self._execute(command))
                except Refused as refusal:
                    self.report_error(str(refusal))
            self._update_link()
        return ";".join(filter(None, replies)) or None

    def _execute(self, command: str) -> str | None:
        header, parameter = scpi.parse(command)
        match header:
            case "*IDN?":
                return self._instrument.identity
            case "*OPC?":
                return "1"
            case "SYST:ERR?":
                return self._errors.pop(0) if self._errors else '+0,"No error"'
            case "*CLS":
                self._errors.clear()
            case "*RST":
                self._instrument.reset()
            case _:
                return scpi.access(self._instrument, header, parameter)
        return None

    def _update_link(self) -> None:
        key, added = f"{self.end}_oscillator", self.oscillator
        if added == self._added:
            return
        with self.air.lock:
            if self._added is None:
                self._own_oscillator = getattr(self.air.link, key)
            own = self._own_oscillator
            change: dict[str, Any] = {key: own + added if own and added else own or added}
            self.air.link = replace(self.air.link, **change)
        self._added = added
