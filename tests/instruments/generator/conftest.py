from contextlib import ExitStack

import pytest

from instruments.emulators.air import Air
from instruments.emulators.generator import GeneratorEmulator
from instruments.generator import GeneratorSettings
from testbed.link import Link
from testbed.text import validate
from tests.instruments.vendors import need

SILENCE = "(silence)"


def settings(resource, **keys):
    table = {"resource": resource, "role": "lo", "level_dbm": 3, "lo_multiple": 2} | keys
    return validate(GeneratorSettings, table, "generator")


class Watched(GeneratorEmulator):
    """Keeps what the output did after each line, and takes a line as `rewrite` words it."""

    def __init__(self, **options):
        super().__init__(Air(Link()), **options)
        self.outputs, self.rewrite = [], {}

    def execute(self, line):
        reply = super().execute(self.rewrite.get(line, line))
        self.outputs.append((self.output_hz, self.level_dbm))
        return SILENCE if reply is None and line.endswith("?") else reply


@pytest.fixture
def serve(monkeypatch):
    """Start emulators. A query that gets no reply times out at once, so no clock is involved."""
    visa = need("visa")
    read_bytes = visa.resources.MessageBasedResource.read_bytes

    def read_or_time_out(*args, **options):
        if (reply := read_bytes(*args, **options)).strip() == SILENCE.encode():
            raise visa.VisaIOError(visa.constants.StatusCode.error_timeout)
        return reply

    monkeypatch.setattr(visa.resources.MessageBasedResource, "read_bytes", read_or_time_out)
    with ExitStack() as stack:
        yield lambda model="generic": stack.enter_context(Watched(model=model))


@pytest.fixture
def emulator(serve):
    return serve()
