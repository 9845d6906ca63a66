import pytest

from testbed.errors import naming_options


@pytest.fixture(autouse=True)
def _advice_as_a_command_gives_it():
    with naming_options():
        yield
