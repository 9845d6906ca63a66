"""The USRP as a make of radio."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Literal

from instruments.make import Addressing, Emulation, Emulator, Make, RadioOptions, Seconds
from instruments.radio import Direction
from instruments.usrp.arguments import check_arguments, opening_lo_hz
from instruments.usrp.binding import load_uhd, uhd_version
from instruments.usrp.driver import Usrp


class UsrpOptions(RadioOptions):
    """docs/usrp.md explains each key."""

    clock_source: Literal["internal", "external", "gpsdo"] | None = None
    lock_timeout_s: Seconds | None = None

    def takes_reference(self) -> bool:
        return self.clock_source == "external"


def _placeholder(number: int, external_los: Sequence[Direction]) -> str:
    """A B210, or an N310 if it needs an LO input."""
    if not external_los:
        return f"type=b200,serial=STANDIN{number}"
    sources = "".join(f",{direction}_lo_source=external" for direction in external_los)
    return f"type=n3xx,addr=127.0.0.{number},master_clock_rate=122.88e6{sources}"


def _emulate(asked: Emulation) -> AbstractContextManager[Any]:
    from instruments.emulators.usrp.stand_in import UsrpStandIn, model_for

    model = model_for(asked.address)
    return UsrpStandIn(
        asked.air, model=model, args=asked.address, clock_ppm=asked.clock_ppm, **asked.feeds
    )


USRP = Make(
    open=Usrp,
    max_samples=2**27,
    addressing=Addressing(
        forms="type=b200,serial=SERIAL or addr=HOST",
        claims=lambda text: "=" in text,
        check=check_arguments,
        placeholder=_placeholder,
    ),
    options=UsrpOptions,
    libraries=lambda: {"UHD": uhd_version(load_uhd())},
    emulator=Emulator(_emulate, lambda stand_in: stand_in.args, -1.0),
    opening_lo_hz=opening_lo_hz,
)
