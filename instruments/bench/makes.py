"""The makes of radio. Another takes a file with its driver and its `Make`, and one line here."""

from instruments.make import Make
from instruments.pluto.make import PLUTO
from instruments.simulated import SIMULATED
from instruments.usrp.make import USRP
from testbed.errors import InputError
from testbed.text import shown

MAKES: dict[str, Make] = {
    "pluto": PLUTO,
    "usrp": USRP,
    "simulated": SIMULATED,
}


def end_at(address: str) -> dict[str, str]:
    """Return the `radio` and `address` of a bench's end, from an address alone.

    Where two makes claim it, it goes to the one whose syntax it meets.
    """
    if (name := address.lower()) in MAKES and not MAKES[name].addressing:
        return {"radio": name}
    claims = {
        name: make.addressing
        for name, make in MAKES.items()
        if make.addressing and make.addressing.claims(address)
    }
    if not claims:
        raise InputError(f"{shown(address)} names no radio; give {address_forms()}")
    for name, addressing in claims.items():
        try:
            addressing.check(address)
        except InputError:
            continue
        return {"radio": name, "address": address}
    return {"radio": next(iter(claims)), "address": address}


def address_forms() -> str:
    """Return every way to name a radio, as the end of a sentence."""
    return "; ".join(
        f"{make.addressing.forms} ({name})" if make.addressing else name
        for name, make in MAKES.items()
    )
