"""Device arguments that name one USRP.

UHD hands the arguments to the finder of every device family. A finder that is not ruled out by
`type`, and is given no address that it knows, broadcasts on all interfaces or takes the first
device on a bus. Only arguments that leave no finder in that position are accepted.
"""

import contextlib
import ipaddress
import re
import socket

from instruments.usrp.families import AD9371_CALIBRATION_HZ, N310, families_at
from testbed.errors import InputError

_USB_TYPES = ("b200", "b100", "usrp1")
_MANAGED_TYPES = ("n3xx", "e3xx", "x4xx", "mpm")  # The only finder that reads mgmt_addr.
_OTHER_TYPES = ("x300", "usrp2", "b3xx")
_ADDRESS_KEYS = ("addr", "second_addr", "third_addr", "fourth_addr", "mgmt_addr")
_PAIR = re.compile(r"\s*([a-z][a-z0-9_]*)\s*(?:=\s*([^=\x00-\x1f]*?)\s*)?")
_HOST = re.compile(r"[A-Za-z0-9]([A-Za-z0-9._-]*[A-Za-z0-9])?")
_FORMS = (
    'write "type=b200,serial=SERIAL" for a USB radio, "addr=ADDRESS" for one on the network, '
    'or "resource=RIO0" for PCIe; uhd_find_devices prints these'
)


def check_arguments(args: str) -> dict[str, str]:
    """Return the keys and values of `args`, or refuse them. Touches no device and no network."""
    pairs = split_arguments(args)
    if problem := _problem(pairs):
        raise InputError(f"the USRP arguments {args!r} {problem}; {_FORMS}")
    return pairs


def split_arguments(args: str) -> dict[str, str]:
    """Return the keys and values of UHD's "key=value,key=value" notation."""
    if not isinstance(args, str):
        raise InputError(f"the USRP arguments must be text, not {args!r}; {_FORMS}")
    pairs: dict[str, str] = {}
    for part in filter(str.strip, args.split(",")):
        match = _PAIR.fullmatch(part)
        if not match:
            raise InputError(
                f"{part.strip()!r} in the USRP arguments is not a lower-case key=value; {_FORMS}"
            )
        if match[1] in pairs:
            raise InputError(f"the USRP arguments give {match[1]} twice; keep one")
        pairs[match[1]] = match[2] or ""
    return pairs


def join_arguments(pairs: dict[str, str]) -> str:
    """Undo `split_arguments`."""
    return ",".join(f"{key}={value}" for key, value in pairs.items())


def opening_lo_hz(args: str) -> float | None:
    """Return what the LO input must carry, unmodulated, while this radio opens; None if nothing.

    An N310 calibrates itself at 2.5 GHz as it starts, and halves an external LO.
    """
    pairs = split_arguments(args)
    external = "external" in (pairs.get("tx_lo_source"), pairs.get("rx_lo_source"))
    return 2 * AD9371_CALIBRATION_HZ if external and N310 in families_at(pairs) else None


def _problem(pairs: dict[str, str]) -> str | None:
    for key, value in pairs.items():
        if key[-1].isdigit():
            return f"describe several devices ({key}), and each is opened by itself"
        if key in _ADDRESS_KEYS and not _is_one_host(value):
            return f"give {key}={value}, which is not the address of one host"
        if key in ("serial", "name", "resource") and not value:
            return f"leave {key} empty"
    kind = pairs.get("type")
    known = _USB_TYPES + _MANAGED_TYPES + _OTHER_TYPES
    if kind is not None and kind not in known:
        return f"give type={kind}, which is none of {', '.join(known)} (a B210 is type=b200)"
    if kind in _USB_TYPES:
        named = "serial" in pairs or "name" in pairs
        return None if named else "would open whichever radio UHD finds first"
    if "resource" in pairs or ("addr" in pairs and kind != "b3xx"):
        return None
    if "mgmt_addr" in pairs and kind in _MANAGED_TYPES:
        return None
    return "would make UHD search the network for a radio"


def _is_one_host(text: str) -> bool:
    if not _HOST.fullmatch(text):
        return False
    with contextlib.suppress(OSError):  # Not a number, in any of the resolver's notations.
        address = ipaddress.IPv4Address(socket.inet_aton(text))
        return not (address.is_multicast or address.is_unspecified or address.packed[-1] == 255)
    return not re.fullmatch(r"[\d.]+", text)
