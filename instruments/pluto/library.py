"""Loading pyadi-iio, and keeping libiio from searching for radios."""

import ctypes
import ctypes.util
import importlib
import re
import shlex
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import Any

from instruments.radio import MissingLibrary, RadioError
from testbed.errors import InputError
from testbed.text import shown

_PORT = r"(?::(?P<port>[1-9][0-9]{0,4}))?"
_URIS = (
    re.compile(rf"ip:(?P<host>[A-Za-z0-9][A-Za-z0-9._-]{{0,252}}){_PORT}"),
    re.compile(r"ip:\[(?P<host>[0-9A-Fa-f:.]{2,45}(?:%[\w.-]+)?)\]:(?P<port>[1-9][0-9]{0,4})"),
    re.compile(r"ip:(?P<host>(?:[0-9A-Fa-f]{0,4}:){2,7}[0-9A-Fa-f.]{1,15}(?:%[\w.-]+)?)"),
    re.compile(r"usb:[0-9]{1,3}\.[0-9]{1,3}(?:\.[0-9]{1,3})?"),
)
_SONAME = "libiio.so.0"
_C_LIBRARY = "sudo apt-get install libiio0"
_ELSEWHERE = "On macOS or Windows, remove libiio 1 and install a 0.x release"


def load_adi() -> tuple[Any, Any]:
    """Return the modules `adi` and `iio`, or say which line installs or mends them."""
    python = shlex.quote(sys.executable)
    pip = f'{python} -m pip install "pyadi-iio>=0.0.21,<0.1" "pylibiio>=0.25,<1"'
    binding = _version("pylibiio")
    if not binding.startswith(("0.", "unknown")):
        # With libiio 1, pyadi-iio keeps its streams after their buffers are destroyed.
        raise MissingLibrary(
            f"the Pluto driver needs libiio 0.x, and pylibiio {binding} is the binding for "
            f"libiio 1. Run: {pip}"
        )
    try:
        with _preferring_libiio_0():
            iio = importlib.import_module("iio")
        adi = importlib.import_module("adi")
    except ImportError as error:
        raise MissingLibrary(f"pyadi-iio cannot be imported ({error}). Run: {pip}") from None
    except (OSError, AttributeError, TypeError) as error:
        raise MissingLibrary(
            f"the C library libiio 0.x is missing, or another version stands in its place "
            f"({error}). {_ELSEWHERE}. On Debian or Ubuntu run: {_C_LIBRARY}"
        ) from None
    if not hasattr(adi, "Pluto") or not hasattr(iio, "Context"):
        stranger = iio if hasattr(adi, "Pluto") else adi
        raise MissingLibrary(
            f"{stranger} is not the vendor's module of that name. Rename or remove it, then run: "
            f"{pip}"
        )
    if iio.version[0] != 0:
        raise MissingLibrary(
            f"the Pluto driver needs libiio 0.x, not {iio.version[0]}.{iio.version[1]}. "
            f"Run: {_C_LIBRARY} && {pip}"
        )
    return adi, iio


@contextmanager
def _preferring_libiio_0() -> Iterator[None]:
    """Where both are installed, the binding's own search finds libiio 1, and cannot use it."""
    find = ctypes.util.find_library

    def find_ours(name: str) -> str | None:
        if name == "iio":
            with suppress(OSError):
                ctypes.CDLL(_SONAME)
                return _SONAME
        return find(name)

    ctypes.util.find_library = find_ours
    try:
        yield
    finally:
        ctypes.util.find_library = find


def library_versions() -> dict[str, str]:
    """Return the version of each library between us and a Pluto."""
    major, minor, _ = load_adi()[1].version
    return {
        "pyadi-iio": _version("pyadi-iio"),
        "pylibiio": _version("pylibiio"),
        "libiio": f"{major}.{minor}",
    }


def check_uri(uri: str) -> str | None:
    """Refuse all but one radio's explicit address. Return its host, or None for USB.

    Given less, libiio and pyadi-iio would search the network and take the first radio to answer.
    """
    for pattern in _URIS:
        if isinstance(uri, str) and (found := pattern.fullmatch(uri)):
            parts = found.groupdict()
            if int(parts.get("port") or 1) < 65536:
                return parts.get("host")
    raise InputError(
        f"{shown(uri)} is not a Pluto's address; give ip:HOST, ip:HOST:PORT or "
        "usb:BUS.DEVICE.INTERFACE, as `iio_info -s` lists them"
    )


def check_resolves(host: str) -> None:
    """Refuse a name that the system cannot resolve, for which libiio would turn to mDNS."""
    try:
        socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise RadioError(
            f"the name {host} is not known here; give the Pluto's numeric address instead"
        ) from None


def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "unknown"
