"""The vendor libraries, or a skip that says which one is missing."""

import time

from instruments.generator import load_visa
from instruments.pluto import load_adi
from instruments.radio import MissingLibrary
from instruments.usrp import load_uhd
from tests.needs import missing


def need(*makes):
    """Return the first make's module: `adi` for "pluto", `uhd` for "usrp"."""
    loaders = {"pluto": lambda: load_adi()[0], "usrp": load_uhd, "visa": load_visa}
    try:
        modules = [loaders[make]() for make in makes if make != "simulated"]
    except MissingLibrary as error:
        missing(f"a vendor library: {error}")
    return modules[0] if modules else None


def eventually(condition):
    """Wait for something that an emulator's own thread does."""
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
