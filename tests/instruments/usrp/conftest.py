import contextlib

import pytest

from instruments.emulators.air import Air
from instruments.emulators.usrp import UsrpStandIn
from instruments.radio import MissingLibrary
from instruments.usrp import Usrp, load_uhd
from testbed.link import Link
from tests.needs import missing


@pytest.fixture(scope="session")
def uhd():
    try:
        return load_uhd()
    except MissingLibrary as error:
        missing(f"UHD's Python binding: {error}")


@pytest.fixture
def stack(uhd):
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def device(stack):
    return stack.enter_context(UsrpStandIn(Air(Link())))


@pytest.fixture
def radio(stack, device):
    return stack.enter_context(Usrp(device.args))


@pytest.fixture
def opened(stack):
    """Return a function that opens a stand-in and a driver for it, on one noiseless air."""
    air = Air(Link())

    def open_both(model="B210", extra="", **keywords):
        device = stack.enter_context(UsrpStandIn(air, model=model, **keywords))
        return device, stack.enter_context(Usrp(device.args + extra))

    return open_both
