"""Parse SCPI commands: long and short forms, optional nodes, and numbers with units."""

import re
from typing import Any

from instruments.emulators.generator.models import OUT_OF_RANGE, Instrument, Refused

_WORDS = "FREQuency POWer OUTPut STATe SOURce INTernal FUNCtion DEViation SYSTem ERRor NOISe "
_WORDS += "EXTernal SINusoid LEVel AMPLitude IMMediate SHAPe MODulation OFFSet MULTiplier LIMit "
_WORDS += "ANGLe RADian DEGree FIXed SWEep TRIangle SQUare"
_SHORT = {word.upper(): re.sub("[a-z]", "", word) for word in _WORDS.split()}
_OPTIONAL = re.compile(
    r"^:?(SOUR1?:)?|((?<=OUTP)|(?<=OUTP:MOD)):STAT|:(CW|LEV|IMM|AMPL|NEXT|ALL)\b|(?<=[A-Z])1\b"
)
_UNITS = {"": 1, "HZ": 1, "KHZ": 1e3, "MHZ": 1e6, "GHZ": 1e9, "DBM": 1, "DB": 1, "RAD": 1}
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?) *([A-Z]*)")


def parse(command: str) -> tuple[str, str]:
    """Return the shortest form of a command's header, and its parameter."""
    shortened = re.sub("[A-Z]+", lambda word: _SHORT.get(word[0], word[0]), command.upper())
    header, _, parameter = " ".join(shortened.split()).partition(" ")
    return _OPTIONAL.sub("", header), parameter


def access(instrument: Instrument, header: str, parameter: str) -> str | None:
    """Change a setting, or return it if the header is a query."""
    name = header.removesuffix("?")
    if name not in instrument.tree:
        raise Refused('-113,"Undefined header"')
    if header.endswith("?"):
        setting, (scale, offset) = instrument.state[name], instrument.display(name)
        return f"{scale * setting + offset:+.11E}" if isinstance(setting, float) else str(setting)
    instrument.set(name, _value(parameter, instrument.tree[name][1], *instrument.display(name)))
    return None


def _value(text: str, allowed: Any, scale: float, offset: float) -> Any:
    if not text:
        raise Refused('-109,"Missing parameter"')
    if isinstance(allowed, dict):
        if text not in allowed:
            raise Refused('-224,"Illegal parameter value"')
        return allowed[text]
    found = _NUMBER.fullmatch(text) if len(text) < 100 else None
    if not found or found[2] not in _UNITS:
        raise Refused('-104,"Data type error"')
    number = (float(found[1]) * _UNITS[found[2]] - offset) / scale
    if not allowed[0] <= number <= allowed[1]:
        raise Refused(OUT_OF_RANGE)
    return number
