import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

import pytest  # noqa: E402
from click.testing import CliRunner  # noqa: E402
from hypothesis import settings  # noqa: E402

from experiments.cli import cli  # noqa: E402
from tests.needs import other_peoples, refuse_skip_in_ci  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--pluto", metavar="URI", help="run the driver contract on this real Pluto")
    parser.addoption("--usrp", metavar="ARGS", help="run the driver contract on this real USRP")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return refuse_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return refuse_skip_in_ci((yield))


@pytest.fixture(scope="session")
def recordings():
    """The folder of other people's radio recordings, which the repository does not hold."""
    return other_peoples("recordings", "TESTBED_RECORDINGS")


@pytest.fixture(scope="session")
def run():
    """Run `testbed` in this process. A traceback fails the test."""
    return lambda *words: CliRunner().invoke(cli, [str(w) for w in words], catch_exceptions=False)
