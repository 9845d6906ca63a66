"""Each make's commands, chosen by the reply to *IDN?. docs/generators.md gives the sources."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from instruments.generator.settings import Commands, GeneratorSettings


@dataclass(frozen=True)
class Dialect:
    """The keys of `Commands` in which a family of instruments departs from the defaults."""

    name: str
    wording: Mapping[str, Any]

    def commands(self, given: Commands) -> Commands:
        """Return this dialect's commands, but for the keys that the user changed.

        A key given its default counts as not given: stored settings cannot tell the two apart.
        """
        wording = dict(self.wording) | given.model_dump(exclude_defaults=True)
        return given.model_copy(update=wording)


# With any other reply, the carrier is not what FREQ? and POW? say, or has a modulation of its own.
_PLAIN_CARRIER = (
    *("FREQ:MODE CW", "FREQ:OFFS 0", "FREQ:MULT 1", "POW:MODE FIX", "POW:OFFS 0", "UNIT:POW DBM"),
    *("AM:STAT OFF", "PULM:STAT OFF"),
)
_SECOND_PATH = ("AM2:STAT OFF", "FM2:STAT OFF", "PM2:STAT OFF")


def _noise(*selection: str) -> dict[str, tuple[str, ...]]:
    steps = (*selection, "DEV {value}", "STAT ON")
    return {f"{kind.lower()}_on": tuple(f"{kind}:{s}" for s in steps) for kind in ("FM", "PM")}


def _rohde_schwarz(*conditions: str, noise: bool = True) -> Dialect:
    wording = {
        "modulation_on": ("MOD:STAT ON",),
        "level_limit_query": "POW:LIM?",
        "conditions": (*_PLAIN_CARRIER, "UNIT:ANGL RAD", *conditions),
    }
    modulation = _noise("SOUR NOIS") if noise else {"fm_on": (), "pm_on": ()}
    return Dialect("rohde-schwarz", wording | modulation)


_GENERIC = Dialect("generic", {})
_ROHDE_SCHWARZ = _rohde_schwarz(*_SECOND_PATH)
_AGILENT = Dialect(
    "agilent",
    {
        **_noise("SOUR INT", "INT:FUNC:SHAP NOIS"),
        "modulation_on": ("OUTP:MOD ON",),
        "modulation_off": ("OUTP:MOD OFF",),
        "conditions": (*_PLAIN_CARRIER, *_SECOND_PATH),
    },
)
_BY_NAME = {dialect.name: dialect for dialect in (_GENERIC, _ROHDE_SCHWARZ, _AGILENT)}
_BY_MODEL = (
    ("Rohde", "SMA100B", _ROHDE_SCHWARZ),
    ("Rohde", "SMBV100B|SMW200A", _rohde_schwarz(*_SECOND_PATH, "IQ:STAT OFF")),
    ("Rohde", "SMB|SMB100A", _rohde_schwarz(noise=False)),
    ("Agilent|Keysight", "E4438C|E8257D|E8267D", _AGILENT),
)


def choose_dialect(identity: str, settings: GeneratorSettings) -> Dialect:
    """Return the dialect of the instrument that `identity` names, unless `settings` name another.

    >>> keys = dict(resource="GPIB0::19::INSTR", role="lo", level_dbm=3, lo_multiple=2)
    >>> choose_dialect("Agilent Technologies, E8257D, 0, 1", GeneratorSettings(**keys)).name
    'agilent'
    """
    for maker, model, dialect in _BY_MODEL:
        known = re.match(rf"(?:{maker})[^,]*, *(?:{model}) *,", identity, re.IGNORECASE)
        if known and settings.dialect in (None, dialect.name):
            return dialect
    return _BY_NAME[settings.dialect or _GENERIC.name]
