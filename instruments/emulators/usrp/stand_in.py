"""Put stand-ins where `uhd.usrp.MultiUSRP` finds them."""

import contextlib
import functools
import itertools
import re
import types
from typing import Any, Self

from instruments.emulators.air import Air
from instruments.emulators.radiated import Radiated
from instruments.emulators.usrp.families import SESSIONS
from instruments.emulators.usrp.hardware import FAULTS, Feed, Hardware
from instruments.emulators.usrp.models import MODELS
from instruments.emulators.usrp.receiving import Collector, remembering
from instruments.emulators.usrp.sending import Sender
from instruments.emulators.usrp.session import UhdSession
from instruments.emulators.usrp.signatures import imitation
from instruments.emulators.usrp.streamer import writable
from instruments.usrp.arguments import split_arguments
from instruments.usrp.binding import load_uhd
from instruments.usrp.device import STAND_IN_SERIAL
from testbed.errors import InputError
from testbed.text import suggestion

_IDENTIFYING_KEYS = ("type", "serial", "name", "addr", "mgmt_addr", "resource")
_ALIASES = {"stall": "timeout", "drop": "dropped samples", "disconnect": "lost connection"}

_present: list["UsrpStandIn"] = []
_replacements = contextlib.ExitStack()


class UsrpStandIn:
    """A USRP for tests. Inside its `with` block, `uhd.usrp.MultiUSRP(stand_in.args)` opens it.

    While any stand-in is present, no real radio can be opened in this process. Stand-ins and
    emulated Plutos that share an `air` hear one another. `args` puts it at an address of your
    choice, so that a script or campaign for a real radio runs unchanged. `clock_ppm` is the error
    of its internal reference. An input with nothing given for it is fed by a perfect source.

    `hold_s` is how long, by the radio's clock, each call to its MultiUSRP holds Python's GIL and
    so keeps every USRP in the process from being fed. It may be changed at any time.
    """

    def __init__(
        self,
        air: Air | None = None,
        *,
        model: str = "B210",
        args: str | None = None,
        clock_ppm: float = 0.0,
        reference: Feed | None = None,
        tx_lo: Feed | None = None,
        rx_lo: Feed | None = None,
        hold_s: float = 0.0,
    ) -> None:
        if model.upper() not in MODELS:
            raise InputError(f"there is no stand-in for {model!r}; choose from {', '.join(MODELS)}")
        self.air = Air() if air is None else air
        self.model = MODELS[model.upper()]
        self.nominal_tx_gain_db = self.model.nominal_gains_db["tx"]
        self.nominal_rx_gain_db = self.model.nominal_gains_db["rx"]
        self._given_args = args
        feeds = {"reference": reference, "tx": tx_lo, "rx": rx_lo}
        self._hardware = Hardware(self.model, "", self.air, clock_ppm, feeds, hold_s)
        self._name()

    def __enter__(self) -> Self:
        if self in _present:
            raise InputError("this stand-in is already open")
        self._name()
        if not _present:
            _replace_classes(load_uhd())
        _present.append(self)
        return self

    def __exit__(self, *exception: object) -> None:
        for streamer in list(self._hardware.streamers):
            streamer.session.connected = False
        _refresh(self._hardware)
        _present.remove(self)
        if not _present:
            _replacements.close()

    @property
    def radiating(self) -> bool:
        """Whether it is sending samples, at whatever gain."""
        return any(getattr(item, "radiating", False) for item in list(self._hardware.streamers))

    @property
    def radiated(self) -> list[Radiated]:
        """Each calibration burst, start of sending and change of gain or carrier, oldest first."""
        return self._hardware.log.entries

    @property
    def hold_s(self) -> float:
        """How long each call holds the GIL."""
        return self._hardware.hold_s

    @hold_s.setter
    def hold_s(self, duration_s: float) -> None:
        self._hardware.hold_s = duration_s

    @property
    def underflows(self) -> int:
        """How often its transmit queue has run dry."""
        return self._hardware.underflows

    @property
    def live_streamers(self) -> int:
        """How many of its streamers have not been let go of."""
        return len(self._hardware.streamers)

    @property
    def calls(self) -> list[tuple[Any, ...]]:
        """The latest calls that set something or made a streamer, each as (name, *arguments)."""
        return list(self._hardware.calls)

    @property
    def pending_faults(self) -> dict[str, int]:
        """The faults that were injected and have not yet happened."""
        return dict(+self._hardware.faults)

    def inject(self, kind: str, times: int = 1) -> None:
        """Make one of `FAULTS` happen at each of the next `times` chances."""
        kind = re.sub("[-_]", " ", kind.lower())
        kind = _ALIASES.get(kind, kind)
        if kind not in FAULTS:
            raise InputError(f"the stand-in has no fault {kind!r}; {suggestion(kind, FAULTS)}")
        with self._hardware.lock:
            self._hardware.faults[kind] += times

    def _name(self) -> None:
        """Take the lowest free serial, so that the same script makes the same recordings."""
        taken = {other._hardware.serial for other in _present}
        serials = (f"{STAND_IN_SERIAL}{number}" for number in itertools.count(1))
        serial = next(serial for serial in serials if serial not in taken)
        place = f"type={self.model.kind}" + ("" if self.model.kind == "b200" else ",addr=127.0.0.1")
        self.args = f"{place},serial={serial}" if self._given_args is None else self._given_args
        self._address = {"type": self.model.kind, "serial": serial} | split_arguments(self.args)
        self._hardware.serial = serial


def model_for(args: str) -> str:
    """Return the key of `MODELS` that suits these device arguments, or else "N310"."""
    pairs = split_arguments(args)
    kind = pairs.get("type", "x300" if "resource" in pairs else None)
    return next((name for name, model in MODELS.items() if model.kind == kind), "N310")


def _replace_classes(uhd: Any) -> None:
    for module, name, replacement in _classes(uhd):
        _replacements.callback(setattr, module, name, getattr(module, name))
        setattr(module, name, replacement)


@functools.cache
def _classes(uhd: Any) -> list[tuple[Any, str, type]]:
    """Return what replaces the binding's classes. All other value types stay the real ones."""
    receiver = imitation(uhd.usrp.RXStreamer, _call_streamer)
    sender = imitation(uhd.usrp.TXStreamer, _call_streamer)

    def call(device: Any, name: str, *arguments: Any) -> Any:
        session = device._session
        session.check_connection()
        if name.startswith(("set_", "clear_")) or name.endswith("_stream"):
            session.hardware.calls.append((name, *arguments))
        if name.endswith("x_stream"):
            facade, kind = (receiver(), Collector) if "_rx_" in name else (sender(), Sender)
            facade._streamer = kind(session, *arguments)
            session.add_streamer(facade._streamer)
            return facade
        result = _call_session(session, name, arguments)
        _hold(session.hardware.hold_s)
        return result

    def open_device(device: Any, args: Any = "") -> None:
        hint = split_arguments(args if isinstance(args, str) else args.to_string())
        for stand_in in _present:
            if all(hint[k] == stand_in._address.get(k) for k in _IDENTIFYING_KEYS if k in hint):
                device._session = SESSIONS[stand_in.model.kind](uhd, stand_in._hardware, hint)
                return
        raise RuntimeError(f"LookupError: KeyError: No devices found for ----->\n{args}")

    base = imitation(uhd.libpyuhd.usrp.multi_usrp, call)
    device = type("MultiUSRP", (base,), {"__init__": open_device, "is_stand_in": True})
    metadata, command = writable(uhd.types.RXMetadata), remembering(uhd.types.StreamCMD)
    _borrow_helpers(uhd.usrp.MultiUSRP, device, rx_metadata=metadata, stream_cmd=command)
    return [
        (uhd.usrp, "MultiUSRP", device),
        (uhd.types, "RXMetadata", metadata),
        (uhd.types, "TXAsyncMetadata", writable(uhd.types.TXAsyncMetadata)),
        (uhd.types, "StreamCMD", command),
    ]


def _borrow_helpers(real: type, device: type, **value_types: type) -> None:
    """Run the binding's own Python methods, such as `recv_num_samps`, on the stand-in."""
    for name, function in vars(real).items():
        if isinstance(function, types.FunctionType) and not name.startswith("_"):
            library = types.SimpleNamespace(**vars(function.__globals__["lib"]))
            library.types = types.SimpleNamespace(**vars(library.types) | value_types)
            scope = function.__globals__ | {"MultiUSRP": device, "lib": library}
            closure = tuple(types.CellType(device) for _ in function.__closure__ or ())
            copy = types.FunctionType(
                function.__code__, scope, name, function.__defaults__, closure
            )
            setattr(device, name, copy)


def _call_session(session: UhdSession, name: str, arguments: tuple[Any, ...]) -> Any:
    side = re.findall("_([rt]x)_", name)
    method = getattr(session, re.sub("_[rt]x_", "_", name), None)
    if method is None:
        raise NotImplementedError(f"the USRP stand-in does not model {name}")
    result = method(*side, *arguments)
    if name.startswith("set_"):
        _refresh(session.hardware)
    return result


def _call_streamer(facade: Any, name: str, *arguments: Any) -> Any:
    facade._streamer.session.check_connection()
    return getattr(facade._streamer, name)(*arguments)


def _senders(hardware: Hardware) -> list[Sender]:
    return [streamer for streamer in list(hardware.streamers) if isinstance(streamer, Sender)]


def _refresh(hardware: Hardware) -> None:
    for sender in _senders(hardware):
        sender.refresh()


def _hold(duration_s: float) -> None:
    for hardware in (stand_in._hardware for stand_in in _present if duration_s):
        with hardware.air.lock:
            for sender in _senders(hardware):
                sender.hold(duration_s)
            hardware.time_s += duration_s
