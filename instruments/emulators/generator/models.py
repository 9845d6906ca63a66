"""Each model's command tree, and how its settings act on one another.

docs/generators.md gives the sources. The ranges are round figures, not those of a data sheet.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

from instruments.generator.driver import EMULATOR_MAKER

PanelState = dict[str, Any]
Tree = Mapping[str, tuple[Any, Any]]  # Header to its value after *RST, and its range or choices.

OUT_OF_RANGE, CONFLICT = '-222,"Data out of range"', '-221,"Settings conflict"'
_SWITCH = (0, {"ON": 1, "OFF": 0, "1": 1, "0": 0})
_DBUV_AT_0_DBM = 106.99


class Refused(Exception):
    """Holds an entry for the error queue."""


def _choice(words: str, **synonyms: str) -> tuple[str, dict[str, str]]:
    return words.split()[0], {word: word for word in words.split()} | synonyms


def _fm_and_pm(node: str, setting: tuple[Any, Any]) -> dict[str, tuple[Any, Any]]:
    return {f"FM{node}": setting, f"PM{node}": setting}


_COMMON: dict[str, tuple[Any, Any]] = {
    "OUTP": _SWITCH,
    "FREQ": (1e9, (9e3, 12e9)),
    "POW": (-110.0, (-110, 20)),
    "FM:DEV": (1e3, (0, 10e6)),
    "PM:DEV": (0.1, (0, 10)),
    **_fm_and_pm(":STAT", _SWITCH),
    **_fm_and_pm(":SOUR", _choice("INT EXT")),
}
_RF: dict[str, tuple[Any, Any]] = _COMMON | {
    "FREQ:OFFS": (0.0, (-50e9, 50e9)),
    "FREQ:MULT": (1.0, (0.001, 1000)),
    "POW:OFFS": (0.0, (-100, 100)),
    "UNIT:POW": _choice("DBM DBUV"),
    "AM:STAT": _SWITCH,
    "PULM:STAT": _SWITCH,
}
_SECOND_PATH = {"AM2:STAT": _SWITCH, **_fm_and_pm("2:STAT", _SWITCH)}


class Instrument:
    """The settings of a generator of no particular make, held as they are at its RF connector."""

    tree: ClassVar[Tree] = _COMMON | _fm_and_pm(":INT:FUNC", _choice("SIN NOIS"))
    maker = EMULATOR_MAKER

    def __init__(self, model: str) -> None:
        # The emulator's mark stands in place of a make's serial number.
        self.identity = f"{self.maker},{model},{EMULATOR_MAKER} emulator,1"
        if self.maker == EMULATOR_MAKER:
            self.identity = f"{EMULATOR_MAKER},emulated signal generator,0,1"
        self.state: PanelState = {}
        self.reset()

    def reset(self) -> None:
        """Carry out *RST, which spares the level limit."""
        spared = {key: value for key, value in self.state.items() if key == "POW:LIM"}
        self.state = {header: value for header, (value, _) in self.tree.items()} | spared

    def display(self, header: str) -> tuple[float, float]:
        """Return (a, b) such that a setting x is given and shown as a x + b."""
        get = self.state.get
        return {
            "FREQ": (get("FREQ:MULT", 1), get("FREQ:OFFS", 0)),
            "POW": (1, get("POW:OFFS", 0) + _DBUV_AT_0_DBM * (get("UNIT:POW") == "DBUV")),
            "PM:DEV": (math.degrees(1) if get("UNIT:ANGL") == "DEG" else 1, 0),
        }.get(header, (1, 0))

    def set(self, header: str, value: Any) -> None:
        """Change a setting, and with it whatever depends on it."""
        state = self.state | {header: value}
        if state["FM:STAT"] and state["PM:STAT"]:
            raise Refused(CONFLICT)
        self.state = state

    def has_noise(self, kind: str) -> bool:
        """Whether internal noise is modulating the carrier's frequency ("FM") or phase ("PM")."""
        return self._is(kind, {"STAT": 1, "SOUR": "INT", "INT:FUNC": "NOIS"})

    def _is(self, kind: str, settings: Mapping[str, Any]) -> bool:
        return all(self.state[f"{kind}:{node}"] == value for node, value in settings.items())


class _RfGenerator(Instrument):
    """The largest deviation falls with the frequency. A greater one is cut, with an error."""

    def set(self, header: str, value: Any) -> None:
        super().set(header, value)
        share = min(max(self.state["FREQ"] / 5e9, 0.01), 1)
        for kind in ("FM", "PM"):
            most = share * self.tree[f"{kind}:DEV"][1][1]
            in_use = self.state[f"{kind}:STAT"] or header == f"{kind}:DEV"
            if in_use and self.state[f"{kind}:DEV"] > most:
                self.state = self.state | {f"{kind}:DEV": float(most)}
                raise Refused(OUT_OF_RANGE)


class _Agilent(_RfGenerator):
    """Noise is a shape of the internal source, and OUTP:MOD gates every modulation."""

    maker = "Agilent Technologies"
    tree: ClassVar[Tree] = {
        **_RF,
        **_SECOND_PATH,
        **_fm_and_pm(":SOUR", _choice("INT EXT1 EXT2", INT1="INT", EXT="EXT1")),
        **_fm_and_pm(":INT:FUNC:SHAP", _choice("SINE TRI SQU RAMP NOIS")),
        "FREQ:MODE": _choice("CW FIX LIST"),
        "POW:MODE": _choice("FIX LIST"),
        "OUTP:MOD": (1, _SWITCH[1]),
    }

    def __init__(self, model: str) -> None:
        super().__init__(model)
        self.identity = self.identity.replace(",", ", ")

    def has_noise(self, kind: str) -> bool:
        noise = self._is(kind, {"STAT": 1, "SOUR": "INT", "INT:FUNC:SHAP": "NOIS"})
        return noise and bool(self.state["OUTP:MOD"])


class _Smb100a(_RfGenerator):
    """FM and PM switch each other off. MOD:STAT switches all off, and later the same ones on."""

    maker = "Rohde&Schwarz"
    tree: ClassVar[Tree] = _RF | {
        "FREQ:MODE": _choice("CW SWE LIST", FIX="CW"),
        "POW:MODE": _choice("CW SWE", FIX="CW"),
        "POW:LIM": (30.0, (-110, 30)),
        "UNIT:ANGL": _choice("RAD DEG"),
        "MOD:STAT": _SWITCH,
    }

    def reset(self) -> None:
        super().reset()
        self._suspended: list[str] = []

    def set(self, header: str, value: Any) -> None:
        switches = [key for key in self.tree if key.endswith(":STAT") and key != "MOD:STAT"]
        state = self.state | {header: value}
        if header == "MOD:STAT" and value:
            state |= dict.fromkeys(self._suspended, 1)
        elif header == "MOD:STAT":
            self._suspended = [key for key in switches if state[key]]
            state |= dict.fromkeys(switches, 0)
        elif header in ("FM:STAT", "PM:STAT") and value:
            state |= {"FM:STAT": 0, "PM:STAT": 0} | {header: 1}
        if active := any(state[key] for key in switches):
            self._suspended = []
        self.state = state | {"MOD:STAT": int(active)}
        super().set(header, self.state[header])

    def has_noise(self, kind: str) -> bool:
        return self._is(kind, {"STAT": 1, "SOUR": "NOIS"})


class _Sma100b(_Smb100a):
    """Noise is a source of its own, beside the LF generators."""

    tree: ClassVar[Tree] = {
        **_Smb100a.tree,
        **_SECOND_PATH,
        **_fm_and_pm(":SOUR", _choice("LF1 LF2 NOIS EXT1", INT="LF1", EXT="EXT1")),
    }


class _VectorGenerator(_Sma100b):
    tree: ClassVar[Tree] = {**_Sma100b.tree, "IQ:STAT": _SWITCH}


INSTRUMENTS: dict[str, type[Instrument]] = {
    "generic": Instrument,
    "SMA100B": _Sma100b,
    "SMBV100B": _VectorGenerator,
    "SMW200A": _VectorGenerator,
    "SMB100A": _Smb100a,
    "E4438C": _Agilent,
    "E8257D": _Agilent,
}
MODELS = tuple(INSTRUMENTS)
