import pytest

from instruments.emulators.pluto import PlutoEmulator
from tests.instruments.vendors import need


@pytest.fixture
def pluto():
    need("pluto")
    with PlutoEmulator() as emulator:
        yield emulator
