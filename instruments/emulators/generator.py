"""A SCPI signal generator on 127.0.0.1, whose noise modulation reaches the emulated link.

A deviation is the rms value of white noise over `NOISE_BANDWIDTH_HZ`. Real instruments each have
their own definition, so measure the result with `testbed oscillator` and do not trust the dial.
"""

import collections
import contextlib
import math
import re
import socket
import socketserver
import threading
from dataclasses import replace
from typing import Any, Literal, Self

from instruments.emulators.air import Air
from instruments.generator.driver import EMULATOR_MAKER
from testbed.errors import InputError, TestbedError
from testbed.link import FreeRunning, Locked, Oscillator, PoleZero

__all__ = ["NOISE_BANDWIDTH_HZ", "GeneratorEmulator"]

NOISE_BANDWIDTH_HZ = 1e6
_LONGEST_LINE = 4096
_QUEUE_LENGTH = 32

_WORDS = "FREQuency POWer OUTPut STATe SOURce INTernal FUNCtion DEViation SYSTem ERRor NOISe "
_WORDS += "EXTernal SINusoid LEVel AMPLitude IMMediate"
_SHORT = {word.upper(): re.sub("[a-z]", "", word) for word in _WORDS.split()}
_OPTIONAL = re.compile(r"^:?(SOUR:)?|(?<=OUTP):STAT|:(CW|LEV|IMM|AMPL|NEXT)\b")
_UNITS = {"": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DBM": 1, "RAD": 1}
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?) *([A-Z]*)")
_SWITCH = {"ON": 1, "OFF": 0, "1": 1, "0": 0}
# Each setting's value after a reset, then its range or its choices.
_SETTINGS: dict[str, tuple[Any, Any]] = {
    "OUTP": (0, _SWITCH),
    "FREQ": (1e9, (9e3, 12e9)),
    "POW": (-110.0, (-110, 20)),
    "FM:DEV": (1e3, (0, 10e6)),
    "PM:DEV": (0.1, (0, 10)),
    **{f"{kind}:STAT": (0, _SWITCH) for kind in ("FM", "PM")},
    **{f"{kind}:SOUR": ("INT", {"INT": "INT", "EXT": "EXT"}) for kind in ("FM", "PM")},
    **{f"{kind}:INT:FUNC": ("SIN", {"SIN": "SIN", "NOIS": "NOIS"}) for kind in ("FM", "PM")},
}


class _Refused(Exception):
    """Holds an entry for the error queue."""


class GeneratorEmulator:
    """Serves at `resource` inside its `with` block, and adds its noise at one `end` of `air`.

    Phase noise is scaled from the generator's frequency to the carrier: an LO is divided by
    `lo_multiple`, and a reference is multiplied up to `carrier_hz` by a first-order loop of
    `loop_bandwidth_hz`. Only internal noise modulation has an effect.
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
    ) -> None:
        if end not in ("tx", "rx") or role not in ("lo", "reference"):
            raise InputError("the end is 'tx' or 'rx', and the role 'lo' or 'reference'")
        self.air = Air() if air is None else air
        self.end, self.role, self.port = end, role, port
        self.lo_multiple, self.carrier_hz = lo_multiple, carrier_hz
        self.loop_bandwidth_hz = loop_bandwidth_hz
        self.heard: collections.deque[str] = collections.deque(maxlen=1000)
        self._state = {name: default for name, (default, _) in _SETTINGS.items()}
        self._errors: list[str] = []
        self._own_oscillator: Oscillator | None = None
        self._added: Oscillator | None = None
        self._lock = threading.RLock()
        self._connections: set[socket.socket] = set()

    def __enter__(self) -> Self:
        try:
            self._server = _Server(("127.0.0.1", self.port), _Handler)
        except (OSError, OverflowError) as error:
            raise TestbedError(
                f"cannot listen on port {self.port} ({error}); try another"
            ) from None
        self._server.emulator, self.port = self, self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._server.shutdown()
        self._server.server_close()
        self.disconnect()
        self.execute("*RST")

    @property
    def resource(self) -> str:
        """The VISA address."""
        return f"TCPIP::127.0.0.1::{self.port}::SOCKET"

    @property
    def output_hz(self) -> float | None:
        """The frequency, or None while the output is off."""
        return self._state["FREQ"] if self._state["OUTP"] else None

    @property
    def oscillator(self) -> Oscillator | None:
        """The phase noise that the present settings put on the carrier."""
        state, is_lo = self._state, self.role == "lo"
        ratio = 1 / self.lo_multiple if is_lo else self.carrier_hz / state["FREQ"]
        for kind in ("FM", "PM"):
            how = [state[key] for key in (f"{kind}:STAT", f"{kind}:SOUR", f"{kind}:INT:FUNC")]
            density = (ratio * state[f"{kind}:DEV"]) ** 2 / NOISE_BANDWIDTH_HZ  # One-sided.
            if not state["OUTP"] or how != [1, "INT", "NOIS"] or density < 1e-30:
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
        for connection in list(self._connections):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def execute(self, line: str) -> str | None:
        """Carry out one line, and return its replies. After a semicolon, a path starts afresh."""
        replies = []
        with self._lock:
            self.heard.append(line)
            for command in filter(None, map(str.strip, line.upper().split(";"))):
                try:
                    replies.append(self._execute(command))
                except _Refused as refusal:
                    self.report_error(str(refusal))
            self._update_link()
        return ";".join(filter(None, replies)) or None

    def _execute(self, command: str) -> str | None:
        shortened = re.sub("[A-Z]+", lambda word: _SHORT.get(word[0], word[0]), command)
        header, _, value = " ".join(shortened.split()).partition(" ")
        header = _OPTIONAL.sub("", header)
        match header:
            case "*IDN?":
                return f"{EMULATOR_MAKER},emulated signal generator,0,1"
            case "*OPC?":
                return "1"
            case "SYST:ERR?":
                return self._errors.pop(0) if self._errors else '+0,"No error"'
            case "*CLS":
                self._errors.clear()
            case "*RST":
                self._state = {name: default for name, (default, _) in _SETTINGS.items()}
            case _ if header.removesuffix("?") not in _SETTINGS:
                raise _Refused('-113,"Undefined header"')
            case _ if header.endswith("?"):
                setting = self._state[header[:-1]]
                return f"{setting:+.11E}" if isinstance(setting, float) else str(setting)
            case _:
                state = self._state | {header: _value(value, _SETTINGS[header][1])}
                if state["FM:STAT"] and state["PM:STAT"]:
                    raise _Refused('-221,"Settings conflict"')
                self._state = state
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


def _value(text: str, allowed: Any) -> Any:
    if not text:
        raise _Refused('-109,"Missing parameter"')
    if isinstance(allowed, dict):
        if text not in allowed:
            raise _Refused('-224,"Illegal parameter value"')
        return allowed[text]
    found = _NUMBER.fullmatch(text) if len(text) < 100 else None
    if not found or found[2] not in _UNITS:
        raise _Refused('-104,"Data type error"')
    number = float(found[1]) * _UNITS[found[2]]
    if not allowed[0] <= number <= allowed[1]:
        raise _Refused('-222,"Data out of range"')
    return number


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = True
    emulator: GeneratorEmulator


class _Handler(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    server: _Server

    def handle(self) -> None:
        emulator = self.server.emulator
        emulator._connections.add(self.connection)
        with contextlib.suppress(OSError):
            while (line := self.rfile.readline(_LONGEST_LINE)).endswith(b"\n"):
                if hasattr(socket, "TCP_QUICKACK"):  # Else a client's next line waits 40 ms.
                    self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
                if reply := emulator.execute(line.decode("ascii", "replace").strip()):
                    self.wfile.write(reply.encode("ascii", "replace") + b"\n")
        emulator._connections.discard(self.connection)
