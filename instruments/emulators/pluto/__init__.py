"""A Pluto in software, which an unmodified `adi.Pluto(uri)` drives over 127.0.0.1."""

from instruments.emulators.pluto.device import FAULTS
from instruments.emulators.pluto.firmware import FIRMWARES
from instruments.emulators.pluto.server import PlutoEmulator, pluto_pair

__all__ = ["FAULTS", "FIRMWARES", "PlutoEmulator", "pluto_pair"]
