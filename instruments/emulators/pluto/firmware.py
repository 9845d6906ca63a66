"""How the releases of the Pluto's firmware differ."""

import re
from dataclasses import dataclass

from testbed.errors import InputError
from testbed.text import shown

_OLDEST, _NEWEST = 29, 39
# One release for each behaviour: the oldest to have it, and the newest of all.
FIRMWARES = ("v0.29", "v0.30", "v0.32", "v0.39")


@dataclass(frozen=True)
class Firmware:
    """The release v0.`number`."""

    number: int = _NEWEST

    @staticmethod
    def named(name: str | None) -> "Firmware":
        """Return the release called "v0.29" or "0.29", or else the newest."""
        if name is None:
            return Firmware()
        found = re.fullmatch(r"[vV]?0\.([0-9]{2})", str(name).strip())
        if not found or not _OLDEST <= int(found[1]) <= _NEWEST:
            raise InputError(
                f"there is no emulated firmware {shown(name)}; choose from v0.{_OLDEST} to "
                f"v0.{_NEWEST}"
            )
        return Firmware(int(found[1]))

    @property
    def name(self) -> str:
        return f"v0.{self.number}"

    @property
    def tx_gains_listed(self) -> str:
        """The transmit `hardwaregain_available`. Whatever it says, gains are written in dB."""
        if self.number < 30:
            return "[0 250 89750]"  # Attenuation in millidecibels.
        return "[-89750 250 0]" if self.number < 32 else "[-89.750000 0.250000 0.000000]"

    @property
    def manages_tx_lo(self) -> bool:
        """Whether it powers the transmit LO up by itself, to calibrate."""
        return self.number >= 30

    @property
    def waits_for_closed_buffers(self) -> bool:
        """Whether its server holds a new buffer count back until the last buffer has been freed."""
        return self.number >= 34
