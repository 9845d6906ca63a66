import subprocess
import sys

import numpy as np
import pytest

from tests.instruments.signals import tone, tone_hz
from tests.instruments.vendors import need


def test_it_prints_its_addresses_serves_a_pair_with_faults_and_ends_on_sigterm():
    adi, visa = need("pluto"), need("visa")
    command = [sys.executable, "-c", "from experiments.cli import main; main()", "emulate", "pluto"]
    options = ["--pair", "--generator", "--fault", "short-read@1", "--snr-db", "60"]
    with subprocess.Popen([*command, *options], stdout=subprocess.PIPE, text=True) as server:
        try:
            first, second, resource = (server.stdout.readline().strip() for _ in range(3))
            assert first.startswith("ip:127.0.0.1:")
            tx, rx = adi.Pluto(first), adi.Pluto(second)
            tx.tx_lo, tx.tx_cyclic_buffer, rx.rx_buffer_size = rx.rx_lo, True, 20_000
            tx.tx(tone(32, 1024, 2**13))
            assert tone_hz(rx.rx(), 30.72e6) == pytest.approx(960e3 + 24e3 + 9.6, abs=5)
            assert len(rx.rx()) == 10_000
            lines = {"read_termination": "\n", "write_termination": "\n"}
            with visa.ResourceManager("@py").open_resource(resource, **lines) as generator:
                assert "emulated" in generator.query("*IDN?")
            assert np.any(rx.rx())
            tx.tx_destroy_buffer()
            rx.rx_destroy_buffer()
            server.terminate()
            assert server.wait(60) == 0
        finally:
            server.kill()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--fault", "overflw"], "did you mean overflow"),
        (["--fault", "stall@x"], "is not a fault"),
        (["--channel", "wet"], "no channel"),
        (["--clock-ppm", "1e9"], "clock error"),
        (["--port", "70000"], "not in the range"),
    ],
)
def test_bad_options_are_refused_before_serving(run, words, message):
    result = run("emulate", "pluto", *words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
