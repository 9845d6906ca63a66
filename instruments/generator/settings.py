"""What the generator is to do, and in which words to tell it.

Only numbers are ever put into commands. The commands themselves are the user's, but each is
held to one instruction, so that the error queue is read after every one and replies stay in step.
"""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from testbed.errors import InputError
from testbed.text import Quantity, Settings, shown

PLACEHOLDER = "{value}"

_HEADER = r"[*:]?[A-Za-z][A-Za-z0-9:_]*"
_PARAMETERS = r"(?: [A-Za-z0-9 ,.:_+()@-]*)?"
_RESOURCE = re.compile(
    r"(?:TCPIP|USB|GPIB)\d*(?:::[\w.,%\[\]-]+)+|ASRL[\w/.-]+(?:::INSTR)?", re.ASCII | re.IGNORECASE
)


def _command(text: str) -> str:
    if len(text) > 200 or not re.fullmatch(_HEADER + _PARAMETERS, text.replace(PLACEHOLDER, "0")):
        raise InputError(
            f"{shown(text)} is not one plain SCPI command; leave out semicolons, line breaks, "
            f"quotes and queries, and write {PLACEHOLDER} for the number"
        )
    return text


def _query(text: str) -> str:
    if len(text) > 200 or not re.fullmatch(rf"{_HEADER}\?{_PARAMETERS}", text):
        raise InputError(f'{shown(text)} is not one plain SCPI query, such as "FREQ?"')
    return text


def _fixed(commands: tuple[str, ...]) -> tuple[str, ...]:
    if any(PLACEHOLDER in command for command in commands):
        raise InputError(f"there is no number to put in place of {PLACEHOLDER} here")
    return commands


def _taking_a_value(commands: tuple[str, ...]) -> tuple[str, ...]:
    if not any(PLACEHOLDER in command for command in commands):
        raise InputError(f"write {PLACEHOLDER} where the number goes")
    return commands


def _with_a_reply(conditions: tuple[str, ...]) -> tuple[str, ...]:
    if any(len(condition.split()) != 2 for condition in conditions):
        raise InputError('write each condition as a header and its reply, such as "AM:STAT OFF"')
    return conditions


def _listed(value: Any) -> Any:
    return ([value] if value else []) if isinstance(value, str) else value


def _resource(text: str) -> str:
    if len(text) > 300 or not _RESOURCE.fullmatch(text):
        raise InputError(
            f"{shown(text)} is not the VISA address of one instrument; write it like "
            "TCPIP::HOST::5025::SOCKET, TCPIP::HOST::INSTR or GPIB0::19::INSTR"
        )
    return text


_Steps = Annotated[tuple[Annotated[str, AfterValidator(_command)], ...], BeforeValidator(_listed)]
_Fixed = Annotated[_Steps, AfterValidator(_fixed)]
_Setter = Annotated[_Steps, AfterValidator(_taking_a_value)]
_Query = Annotated[str, AfterValidator(_query)]
_OptionalQuery = Annotated[str, AfterValidator(lambda text: text and _query(text))]
_Positive = Annotated[Quantity, Field(gt=0)]


class Commands(Settings):
    """Commands in place of the dialect's. Each is one or a list; "" leaves out what may be.

    The defaults are the generic dialect, which has nothing for the keys that are None.
    """

    identify: _Query = "*IDN?"
    next_error: _Query = "SYST:ERR?"
    wait: _OptionalQuery = "*OPC?"
    setup: _Fixed = ("*RST",)
    output_on: Annotated[_Fixed, Field(min_length=1)] = ("OUTP ON",)
    output_off: Annotated[_Fixed, Field(min_length=1)] = ("OUTP OFF",)
    output_query: _OptionalQuery = "OUTP?"
    frequency: _Setter = ("FREQ {value}",)
    frequency_query: _OptionalQuery = "FREQ?"
    level: _Setter = ("POW {value}",)
    level_query: _OptionalQuery = "POW?"
    fm_on: _Setter = ("FM:SOUR INT", "FM:INT:FUNC NOIS", "FM:DEV {value}", "FM:STAT ON")
    fm_off: _Fixed = ("FM:STAT OFF",)
    fm_query: _OptionalQuery = "FM:DEV?"
    pm_on: _Setter = ("PM:SOUR INT", "PM:INT:FUNC NOIS", "PM:DEV {value}", "PM:STAT ON")
    pm_off: _Fixed = ("PM:STAT OFF",)
    pm_query: _OptionalQuery = "PM:DEV?"
    modulation_on: _Fixed | None = None
    modulation_off: _Fixed | None = None
    level_limit_query: _OptionalQuery | None = None
    conditions: Annotated[_Fixed, AfterValidator(_with_a_reply)] | None = None


class GeneratorSettings(Settings):
    """One generator. An LO is at `frequency_hz`, or else at `lo_multiple` times the carrier.

    Neither the frequency nor the level has a default, as a wrong one can harm an input.
    """

    resource: Annotated[str, AfterValidator(_resource)]
    role: Literal["lo", "reference"]
    level_dbm: Quantity
    frequency_hz: _Positive | None = None
    lo_multiple: _Positive | None = None
    fm_deviation_hz: Annotated[Quantity, Field(ge=0)] = 0.0
    pm_deviation_rad: Annotated[Quantity, Field(ge=0)] = 0.0
    timeout_s: Annotated[Quantity, Field(ge=0.01, le=600)] = 10.0
    backend: Literal["py", "ivi"] = "py"
    commands: Commands = Field(default_factory=Commands)
    dialect: Literal["generic", "rohde-schwarz", "agilent"] | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.role == "reference" and (self.frequency_hz is None or self.lo_multiple):
            raise InputError("a reference needs frequency_hz, and no lo_multiple")
        if (self.frequency_hz is None) == (self.lo_multiple is None):
            raise InputError(
                "an LO needs either frequency_hz or lo_multiple (2 for an N310, 1 for an N320)"
            )
        if self.fm_deviation_hz and self.pm_deviation_rad:
            raise InputError(
                "give fm_deviation_hz or pm_deviation_rad; a generator does not do both"
            )
        return self

    def output_hz(self, carrier_hz: float | None) -> float:
        """Return the generator's frequency for a radio tuned to `carrier_hz`."""
        if self.frequency_hz is not None:
            return self.frequency_hz
        if self.lo_multiple is None or carrier_hz is None or not 0 < carrier_hz < 1e15:
            raise InputError(f"lo_multiple needs the radio's carrier in Hz, not {carrier_hz}")
        return self.lo_multiple * carrier_hz
