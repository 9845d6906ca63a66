"""Where the instruments are: said in the file or on the command line, and never guessed."""

from dataclasses import dataclass
from typing import Any

from instruments.bench.makes import MAKES
from instruments.radio import Direction
from testbed.errors import InputError

# Like a make's own placeholder, it lets a file be checked and emulated, and is never opened.
_GENERATOR_PLACEHOLDER = "TCPIP::127.0.0.1::1::SOCKET"
_GENERATOR_FORMS = "TCPIP::HOST::5025::SOCKET"


@dataclass(frozen=True)
class Addresses:
    """What the command line says. It overrides the file."""

    radio: str | None = None  # The transmitter, or the only radio.
    receiver: str | None = None
    generator: str | None = None


def addressed(document: dict[str, Any], given: Addresses) -> tuple[dict[str, Any], list[str]]:
    """Return the campaign's keys with every address filled in, and the options still lacking."""
    document = dict(document)
    tx, rx, generator = (_table(document, key) for key in ("transmitter", "receiver", "generator"))
    lacking: list[str] = []

    def fill(table: dict[str, Any], key: str, value: str | None, option: str) -> None:
        own = table.pop(_spelling(table, "placeholder"), None) if table is not generator else None
        if value is not None:
            table[_spelling(table, key)] = value
        elif _spelling(table, key) in table:
            return
        elif table is generator:
            lacking.append(f"{option} ({_GENERATOR_FORMS})")
            table[key] = _GENERATOR_PLACEHOLDER
        elif (make := MAKES.get(_word(table, "radio"))) and (addressing := make.addressing):
            lacking.append(f"{option} ({addressing.forms})")
            number = 2 if table is rx else 1
            table[key] = own or addressing.placeholder(number, _external_los(table, tx, rx))

    first = rx if tx is None else tx
    if first is not None:
        address = given.radio if tx is not None else given.receiver or given.radio
        fill(first, "address", address, "--address")
    elif given.radio is not None or given.receiver is not None:
        raise InputError("this campaign is on the simulated radio, which has no address")
    if tx is not None and rx is not None:
        fill(rx, "address", given.receiver, "--rx-address")
    elif tx is not None and given.receiver is not None:
        document["receiver"] = {"address": given.receiver}
    if generator is not None:
        fill(generator, "resource", given.generator, "--generator")
    elif given.generator is not None:
        raise InputError("this campaign has no [generator] table; leave out --generator")
    return document, lacking


def _external_los(
    table: dict[str, Any], tx: dict[str, Any] | None, rx: dict[str, Any] | None
) -> list[Direction]:
    """Return the directions in which the radio that `table` names has an external LO."""
    in_loopback = rx is not None and not _word(rx, "radio")
    ends: dict[Direction, dict[str, Any] | None] = {"tx": tx, "rx": rx}
    return [
        direction
        for direction, end in ends.items()
        if end and (end is table or in_loopback) and _word(end, "lo_source") == "external"
    ]


def _table(document: dict[str, Any], name: str) -> dict[str, Any] | None:
    """Put a copy of the named table in `document`, and return it."""
    key = _spelling(document, name)
    if not isinstance(document.get(key), dict):
        return None
    document[key] = dict(document[key])
    return document[key]


def _spelling(table: dict[str, Any], name: str) -> str:
    return next((key for key in table if key.strip().lower().replace("-", "_") == name), name)


def _word(table: dict[str, Any], name: str) -> str:
    return str(table.get(_spelling(table, name), "")).strip().lower()
