"""pytest fixtures for testing your own radio scripts. Put this line in your conftest.py:

    pytest_plugins = ["instruments.emulators.fixtures"]

All instruments of one test share `emulated_air`; set its `link`, or override the fixture.
"""

from collections.abc import Iterator

import pytest

from instruments.emulators.air import Air
from instruments.emulators.pluto import PlutoEmulator
from instruments.emulators.usrp import UsrpStandIn

__all__ = ["emulated_air", "emulated_pluto", "emulated_pluto_pair", "emulated_usrp"]


@pytest.fixture
def emulated_air() -> Air:
    """What lies between the emulated radios: at first, only noise for an SNR of 40 dB."""
    return Air()


@pytest.fixture
def emulated_pluto(emulated_air: Air) -> Iterator[PlutoEmulator]:
    """A Pluto that hears itself. Open it with `adi.Pluto(emulated_pluto.uri)`."""
    with PlutoEmulator(emulated_air) as pluto:
        yield pluto


@pytest.fixture
def emulated_pluto_pair(emulated_air: Air) -> Iterator[tuple[PlutoEmulator, PlutoEmulator]]:
    """Two Plutos that hear each other. The first one's crystal is 10 ppm fast."""
    with PlutoEmulator(emulated_air, clock_ppm=10) as first, PlutoEmulator(emulated_air) as second:
        yield first, second


@pytest.fixture
def emulated_usrp(emulated_air: Air) -> Iterator[UsrpStandIn]:
    """A B210 that hears itself. Open it with `uhd.usrp.MultiUSRP(emulated_usrp.args)`."""
    with UsrpStandIn(emulated_air) as usrp:
        yield usrp
