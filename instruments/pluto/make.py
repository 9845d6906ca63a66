"""The Pluto as a make of radio."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

from instruments.make import Addressing, Emulation, Emulator, Make, Positive, RadioOptions, Seconds
from instruments.pluto.driver import MAX_SAMPLES, TX_GAIN_DB, Pluto, check_tuning
from instruments.pluto.library import check_uri, library_versions

_SERVER_HELP = """Serve a Pluto that hears itself, for pyadi-iio, libiio's tools or GNU Radio.

Its firmware is from v0.29 to v0.39. Its faults are overflow, short-read, timeout, stall, lost-lock,
lost-connection, underflow and busy. The SNR is that at a transmit gain of -20 dB.
"""


class PlutoOptions(RadioOptions):
    """docs/bench.md explains each key."""

    xo_correction_hz: Positive | None = None
    timeout_s: Seconds | None = None

    def takes_reference(self) -> None:
        """Its boot loader chooses the reference, which a program cannot see."""

    def loopback_warnings(self) -> list[str]:
        if self.xo_correction_hz is None:
            return []
        return ["xo_correction moves both ends of one radio, so in loopback it cancels"]

    def borrowed(self) -> list[str]:
        return [] if self.xo_correction_hz is None else ["xo_correction"]


def _labels(end: str, details: Mapping[str, Any]) -> list[str]:
    own_hz, set_hz = details.get("original_xo_correction_hz"), details["xo_correction_hz"]
    if own_hz in (None, set_hz):
        return []
    return [
        f"The {end}'s clocks were moved by {(own_hz / set_hz - 1) * 1e6:+.3f} ppm on purpose: "
        f"xo_correction {set_hz:.0f} Hz in place of {own_hz:.0f}."
    ]


def _emulate(asked: Emulation) -> AbstractContextManager[Any]:
    from instruments.emulators.pluto import PlutoEmulator

    return PlutoEmulator(
        asked.air, port=asked.port, clock_ppm=asked.clock_ppm, firmware=asked.firmware
    )


PLUTO = Make(
    open=Pluto,
    max_samples=MAX_SAMPLES,
    addressing=Addressing(
        forms="ip:HOST or usb:BUS.DEVICE.INTERFACE",
        claims=lambda text: text.startswith(("ip:", "usb:")),
        check=check_uri,
        placeholder=lambda number, external_los: f"ip:127.0.0.1:{number}",
    ),
    options=PlutoOptions,
    libraries=library_versions,
    emulator=Emulator(_emulate, lambda emulator: emulator.uri, -10.0, _SERVER_HELP),
    check_tuning=check_tuning,
    tx_gain_db=TX_GAIN_DB,
    labels=_labels,
)
