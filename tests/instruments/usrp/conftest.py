import pytest

from instruments.radio import MissingLibrary
from instruments.usrp import load_uhd
from tests.needs import missing


@pytest.fixture(scope="session")
def uhd():
    try:
        return load_uhd()
    except MissingLibrary as error:
        missing(f"UHD's Python binding: {error}")
