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
    options += ["--firmware", "v0.29"]
    with subprocess.Popen([*command, *options], stdout=subprocess.PIPE, text=True) as server:
        try:
            first, second, resource = (server.stdout.readline().strip() for _ in range(3))
            assert first.startswith("ip:127.0.0.1:")
            tx, rx = adi.Pluto(first), adi.Pluto(second)
            assert tx.ctx.attrs["fw_version"] == rx.ctx.attrs["fw_version"] == "v0.29"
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


def test_a_busy_fault_refuses_one_buffer_each_way(run, monkeypatch):
    def client(addresses):
        sdr = need("pluto").Pluto(addresses[0])
        for request in (sdr.rx, lambda: sdr.tx(tone(32, 1024, 2**13))):
            with pytest.raises(OSError, match="busy"):
                request()
            request()
            tried.append(request)
        sdr.tx_destroy_buffer()
        sdr.rx_destroy_buffer()

    tried = []
    monkeypatch.setattr("experiments.cli.emulate._serve", client)
    assert (run("emulate", "pluto", "--fault", "busy").exit_code, len(tried)) == (0, 2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--fault", "overflw"], "did you mean overflow"),
        (["--fault", "stall@x"], "is not a fault"),
        (["--firmware", "v0.2"], "choose from v0.29"),
        (["--channel", "wet"], "no channel"),
        (["--clock-ppm", "1e9"], "clock error"),
        (["--port", "70000"], "not in the range"),
    ],
)
def test_bad_options_are_refused_before_serving(run, words, message):
    result = run("emulate", "pluto", *words)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
