"""The transmitter falls silent on an exception, Ctrl-C, SIGTERM and SIGHUP."""

import signal
import subprocess
import sys
import threading

import pytest

from instruments.bench import Bench, BenchSettings
from instruments.pluto import Pluto
from instruments.usrp import Usrp
from tests.instruments.benches import B210, PLUTO, SHORT, assert_silent, emulated
from tests.instruments.vendors import eventually

ENDINGS = {signal.SIGINT: KeyboardInterrupt, signal.SIGTERM: SystemExit, signal.SIGHUP: SystemExit}


@pytest.fixture(autouse=True)
def usual_handlers():
    """A test runner started in the background may have been told to ignore some signals."""
    usual = dict.fromkeys(ENDINGS, signal.SIG_DFL) | {signal.SIGINT: signal.default_int_handler}
    before = {number: signal.signal(number, handler) for number, handler in usual.items()}
    yield usual
    for number, handler in before.items():
        signal.signal(number, handler)


def before(monkeypatch, driver, method, action):
    original = getattr(driver, method)
    monkeypatch.setattr(driver, method, lambda *a: (action(), original(*a))[1])


@pytest.mark.parametrize(("radio", "driver"), [(PLUTO, Pluto), (B210, Usrp)])
@pytest.mark.parametrize("number", [None, *ENDINGS])
def test_whatever_ends_a_capture_silences_it(monkeypatch, usual_handlers, radio, driver, number):
    def strike():
        assert served.air.radiating
        signal.raise_signal(number) if number else 1 / 0

    before(monkeypatch, driver, "receive", strike)
    with emulated(radio) as served, Bench(served.settings) as bench:
        with pytest.raises(ENDINGS.get(number, ZeroDivisionError)):
            bench.capture(SHORT)
        assert_silent(served)
        monkeypatch.undo()
        assert bench.capture(SHORT, frames=1).notes["faults"] == []
    assert {number: signal.getsignal(number) for number in ENDINGS} == usual_handlers


@pytest.mark.parametrize("first", [True, False])
def test_no_signal_can_interrupt_the_silencing_and_none_is_lost(monkeypatch, first):
    def hammer():
        before(monkeypatch, Pluto, "silence", lambda: signal.raise_signal(signal.SIGINT))
        if first:
            signal.raise_signal(signal.SIGINT)

    before(monkeypatch, Pluto, "check_transmitter", hammer)
    with emulated(PLUTO | {"xo_correction_hz": 40_000_100}) as served:
        with pytest.raises(KeyboardInterrupt), Bench(served.settings) as bench:
            bench.capture(SHORT, frames=1)
        assert served.radios["tx"].xo_correction_hz == 40e6


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_signal_that_lands_in_a_finaliser_is_not_swallowed(monkeypatch):
    class Buffer:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    before(monkeypatch, Pluto, "check_transmitter", lambda: bool(Buffer()))
    with emulated() as served, Bench(served.settings) as bench, pytest.raises(SystemExit):
        bench.capture(SHORT, frames=1)


def test_a_handler_of_the_users_own_still_runs_once(monkeypatch):
    heard = []
    signal.signal(signal.SIGTERM, lambda number, frame: heard.append(number))
    before(monkeypatch, Pluto, "transmit", lambda: signal.raise_signal(signal.SIGTERM))
    with emulated() as served, Bench(served.settings) as bench:
        bench.capture(SHORT, frames=1)
    assert heard == [signal.SIGTERM]


def test_a_bench_works_outside_the_main_thread():
    captures = []

    def work():
        with Bench(BenchSettings()) as bench:
            captures.append(bench.capture(SHORT, frames=1))

    thread = threading.Thread(target=work)
    thread.start()
    thread.join()
    assert len(captures) == 1


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 1)])
def test_the_command_silences_a_stalled_radio_when_it_is_told_to_stop(tmp_path, number, status):
    with emulated(PLUTO | {"xo_correction_hz": 40_000_100}) as served:
        emulator = served.radios["tx"]
        emulator.inject("stall", 100)
        (path := tmp_path / "bench.toml").write_text(
            f'carrier_hz = 2.4e9\nretries = 100\n[transmitter]\nradio = "pluto"\n'
            f'address = "{emulator.uri}"\ngain_db = -20\nxo_correction_hz = 40000100\n'
            "timeout_s = 1.5\n"
        )
        command = [sys.executable, "-c", "from experiments.cli import main; main()", "capture"]
        with subprocess.Popen([*command, "--bench", path, "--out", tmp_path / "a"]) as process:
            try:
                eventually(lambda: len(emulator._device.faults["rx"]) < 100 and emulator.radiating)
                process.send_signal(number)
                assert process.wait(60) == status
            finally:
                process.kill()
        assert emulator.xo_correction_hz == 40e6
    assert list(tmp_path.iterdir()) == [path]
