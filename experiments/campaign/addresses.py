"""Where the instruments are: said in the file or on the command line, and never guessed."""

from dataclasses import dataclass
from typing import Any

from testbed.errors import InputError

# These let a file be checked and emulated without its addresses. They are never opened.
_STAND_INS = {
    "pluto": "ip:127.0.0.1:{}",
    "usrp": "type=b200,serial=STANDIN{}",
    "usrp with an LO input": "type=n3xx,addr=127.0.0.{},master_clock_rate=122.88e6",
    "generator": "TCPIP::127.0.0.1::1::SOCKET",
}
_EXAMPLES = {
    "pluto": "ip:HOST or usb:BUS.DEVICE.INTERFACE",
    "usrp": "type=b200,serial=SERIAL or addr=HOST",
    "generator": "TCPIP::HOST::5025::SOCKET",
}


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

    def fill(table: dict[str, Any], key: str, value: str | None, option: str, kind: str) -> None:
        if value is not None:
            table[_spelling(table, key)] = value
        elif _spelling(table, key) not in table and kind in _EXAMPLES:
            lacking.append(f"{option} ({_EXAMPLES[kind]})")
            table[key] = _stand_in(kind, table, tx, rx)

    first = rx if tx is None else tx
    if first is not None:
        address = given.radio if tx is not None else given.receiver or given.radio
        fill(first, "address", address, "--address", _word(first, "radio"))
    elif given.radio is not None or given.receiver is not None:
        raise InputError("this campaign is on the simulated radio, which has no address")
    if tx is not None and rx is not None:
        fill(rx, "address", given.receiver, "--rx-address", _word(rx, "radio"))
    elif tx is not None and given.receiver is not None:
        document["receiver"] = {"address": given.receiver}
    if generator is not None:
        fill(generator, "resource", given.generator, "--generator", "generator")
    elif given.generator is not None:
        raise InputError("this campaign has no [generator] table; leave out --generator")
    return document, lacking


def _stand_in(
    kind: str, table: dict[str, Any], tx: dict[str, Any] | None, rx: dict[str, Any] | None
) -> str:
    in_loopback = rx is not None and not _word(rx, "radio")
    fed = [
        f",{side}_lo_source=external"
        for side, end in (("tx", tx), ("rx", rx))
        if end and (end is table or in_loopback) and _word(end, "lo_source") == "external"
    ]
    number = 2 if table is rx else 1
    if kind == "usrp" and fed:
        return _STAND_INS["usrp with an LO input"].format(number) + "".join(fed)
    return _STAND_INS[kind].format(number)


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
