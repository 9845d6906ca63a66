import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instruments.emulators.air import Air, Emission
from instruments.emulators.generator import MODELS, GeneratorEmulator
from instruments.generator import Generator, GeneratorError
from testbed.errors import InputError
from testbed.link import FreeRunning, Link
from tests.instruments.generator.conftest import settings

RATE = 7.68e6
OFFLINE = "TCPIP::127.0.0.1::5025::SOCKET"  # Only ever validated, never opened.


def phase_of_a_tone(air, count=1 << 17):
    air.send("tone", Emission(np.full(1024, 0.2, np.complex64), RATE, 2.4e9))
    return np.unwrap(np.angle(air.listen(count, RATE, 2.4e9).astype(complex)))


def test_the_conversation_checks_every_command_and_switches_on_last(emulator):
    with Generator(settings(emulator.resource, fm_deviation_hz="20 kHz")) as generator:
        assert emulator.heard[1] == "OUTP OFF"
        emulator.heard.clear()
        notes = generator.apply(2.4e9)
        heard = list(emulator.heard)
        assert emulator.output_hz == 4.8e9
    assert emulator.output_hz is None
    commands = ["PM:STAT OFF", "FREQ 4800000000", "POW 3", "FM:SOUR INT", "FM:INT:FUNC NOIS"]
    commands += ["FM:DEV 20000", "FM:STAT ON"]
    checked = [line for command in commands for line in (command, "SYST:ERR?")]
    queries = ["FREQ?", "POW?", "FM:DEV?", "PM:STAT?", "FM:SOUR?", "FM:INT:FUNC?", "FM:STAT?"]
    ending = ["OUTP ON", "SYST:ERR?", "*OPC?", "OUTP?", "SYST:ERR?"]
    assert heard == ["SYST:ERR?", *checked, *queries, *ending]
    assert notes["read_back"] == {"frequency_hz": 4.8e9, "level_dbm": 3, "fm_deviation_hz": 20e3}
    assert notes["emulated"]
    assert json.loads(json.dumps(notes))["libraries"].keys() == {"pyvisa", "pyvisa-py"}


def test_noise_fm_on_an_lo_gives_a_wiener_phase_that_the_divider_quarters(emulator):
    with Generator(settings(emulator.resource, fm_deviation_hz=20e3)) as generator:
        generator.apply(2.4e9)
        steps = np.diff(phase_of_a_tone(emulator.air))
    linewidth_hz = np.pi * 20e3**2 / 1e6 / 4
    assert np.var(steps) * RATE / (2 * np.pi) == pytest.approx(linewidth_hz, rel=0.016)  # 4 SE
    assert np.ptp(phase_of_a_tone(emulator.air, 4096)) < 1e-4


def test_noise_pm_on_a_reference_is_multiplied_up_inside_the_loop(emulator):
    emulator.role = "reference"
    keys = {"role": "reference", "lo_multiple": None, "frequency_hz": "40 MHz"}
    with Generator(settings(emulator.resource, pm_deviation_rad=0.005, **keys)) as generator:
        generator.apply()
        phase = phase_of_a_tone(emulator.air)
    expected = (60 * 0.005) ** 2 / 1e6 * 100e3 * np.pi / 2
    assert np.var(phase) == pytest.approx(expected, rel=0.08)  # 4 SE, and 2% beyond the band.


def test_noise_fm_on_a_reference_is_free_running_only_inside_the_loop(emulator):
    emulator.role = "reference"
    emulator.execute("FREQ 40 MHz;FM:INT:FUNC NOIS;FM:DEV 100;FM:STAT ON;OUTP ON")
    offsets = [1e3, 100e3, 1e6]
    free = FreeRunning(np.pi * (60 * 100) ** 2 / 1e6).spectrum_dbc_hz(offsets)
    found = emulator.air.link.rx_oscillator.spectrum_dbc_hz(offsets)
    assert found - free == pytest.approx([0, -3.01, -20.04], abs=0.01)


def test_the_links_own_oscillator_is_added_to_and_comes_back():
    link = Link(tx_oscillator=FreeRunning(5))
    with GeneratorEmulator(Air(link), end="tx", lo_multiple=1) as emulator:
        emulator.execute("FM:INT:FUNC NOIS;FM:DEV 1000;FM:STAT ON;OUTP ON")
        assert emulator.air.link.tx_oscillator == FreeRunning(5) + FreeRunning(np.pi)
    assert emulator.air.link == link


def test_another_dialect_can_be_given(emulator):
    commands = {
        "frequency": ":SOURce:FREQuency:CW {value} Hz",
        "output_on": ["output:state 1"],
        "level_query": "",
        "pm_off": "",
    }
    with Generator(settings(emulator.resource, commands=commands)) as generator:
        assert generator.apply(1e9)["read_back"] == {"frequency_hz": 2e9, "level_dbm": None}
        assert emulator.output_hz == 2e9
    assert not any(line.startswith("PM") for line in emulator.heard)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"level_dbm": 30}, "'POW 30' with -222"),
        ({"commands": {"fm_off": "MOD OFF"}}, "'MOD OFF' with -113"),
        ({"commands": {"level": "POW 1{value}"}}, "level_dbm to 13, not 3"),
        ({"commands": {"level_query": "*IDN?"}}, "not a number"),
        ({"commands": {"level_query": "VOLT?"}}, "did not answer 'VOLT.*reports -113"),
    ],
)
def test_the_output_never_comes_on_after_a_refusal(emulator, keys, message):
    generator = Generator(settings(emulator.resource, **keys))
    with generator, pytest.raises(GeneratorError, match=message):
        generator.apply(1e9)
    assert "OUTP ON" not in emulator.heard


def test_a_sweep_changes_carrier_and_modulation_without_a_break(emulator):
    with Generator(settings(emulator.resource, fm_deviation_hz=1e3)) as generator:
        generator.apply(1e9)
        emulator.heard.clear()
        generator.settings = settings(emulator.resource, pm_deviation_rad=0.1)
        assert generator.apply(2e9)["read_back"]["pm_deviation_rad"] == 0.1
        assert (emulator.output_hz, emulator.execute("FM:STAT?")) == (4e9, "0")
        assert "OUTP OFF" not in emulator.heard


def test_a_failed_retune_switches_the_output_off(emulator):
    with Generator(settings(emulator.resource)) as generator:
        generator.apply(1e9)
        with pytest.raises(GeneratorError, match="out of range"):
            generator.apply(9e9)
        assert emulator.output_hz is None


def test_what_an_earlier_user_left_is_cleared(emulator):
    emulator.execute("NONSENSE;PM:INT:FUNC NOIS;PM:STAT ON;OUTP ON")
    with Generator(settings(emulator.resource)) as generator:
        assert emulator.output_hz is None
        generator.apply(1e9)
        assert emulator.oscillator is None


def test_check_sees_errors_and_changes_made_behind_its_back(emulator):
    with Generator(settings(emulator.resource)) as generator:
        generator.apply(1e9)
        generator.check()
        emulator.report_error('501,"Unlevelled"')
        with pytest.raises(GeneratorError, match="Unlevelled"):
            generator.check()
        emulator.execute("OUTP OFF")
        with pytest.raises(GeneratorError, match=r"OUTP\? with 0"):
            generator.check()


def test_the_output_goes_off_over_a_new_connection_when_the_first_is_lost(emulator):
    with Generator(settings(emulator.resource)) as generator:
        generator.apply(1e9)
        emulator.disconnect()
    assert emulator.output_hz is None


def test_an_output_that_cannot_be_switched_off_is_announced(emulator):
    emulator.execute("OUTP ON")
    with pytest.raises(GeneratorError, match="MAY BE ON"):
        Generator(settings(emulator.resource, commands={"output_off": "*CLS"}))


@pytest.mark.parametrize(
    ("ending", "number"),
    [
        ("with generator: wait()", signal.SIGTERM),
        ("with generator: wait()", signal.SIGINT),
        ("1 / 0", None),
    ],
)
def test_the_output_goes_off_when_the_process_ends(emulator, ending, number):
    script = f"""
import signal, time
from instruments.generator import Generator, GeneratorSettings
signal.signal(signal.SIGINT, signal.default_int_handler)
keys = dict(resource="{emulator.resource}", role="lo", level_dbm=0, frequency_hz=1e9)
generator = Generator(GeneratorSettings(**keys))
generator.apply()
def wait():
    print(flush=True)
    time.sleep(60)
{ending}
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", script], cwd=root, **pipes) as process:
        if number:
            process.stdout.readline()
            process.send_signal(number)
    assert process.returncode != 0
    assert "OUTP ON" in emulator.heard
    assert emulator.output_hz is None


def test_a_generator_that_is_not_there_is_named(emulator):
    with socket.socket() as unanswering:
        unanswering.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{unanswering.getsockname()[1]}::SOCKET"
        with pytest.raises(GeneratorError, match=f"{resource} did not answer"):
            Generator(settings(resource))


@pytest.mark.parametrize(
    "keys",
    [
        {"level_dbm": "0;OUTP ON"},
        {"lo_multiple": "2\nOUTP ON"},
        {"fm_deviation_hz": float("nan")},
        {"resource": "?*::INSTR"},
        {"resource": "TCPIP::::INSTR"},
        {"resource": OFFLINE + "\n"},
        {"backend": "/tmp/library.so"},
        {"commands": {"frequency": "FREQ {value};OUTP ON"}},
        {"commands": {"frequency": "FREQ {value}\nOUTP ON"}},
        {"commands": {"frequency": "FREQ {value}\n"}},
        {"commands": {"frequency": "FREQ {value.__class__}"}},
        {"commands": {"frequency": "FREQ 1e9"}},
        {"commands": {"setup": ["*RST", "MMEM:DATA #15hello"]}},
        {"commands": {"setup": "FREQ?"}},
        {"commands": {"setup": "FREQ {value}"}},
        {"commands": {"level_query": "OUTP ON"}},
        {"commands": {"next_error": ""}},
        {"commands": {"conditions": "AM:STAT OFF;OUTP ON"}},
        {"commands": {"conditions": "*RST"}},
        {"commands": {"modulation_on": "OUTP:MOD {value}"}},
        {"commands": {"output_off": ""}},
        {"frequency_hz": 1e9},
        {"lo_multiple": None},
        {"role": "reference"},
        {"fm_deviation_hz": 1, "pm_deviation_rad": 1},
    ],
)
def test_text_cannot_carry_a_second_command_and_settings_must_agree(keys):
    with pytest.raises(InputError):
        settings(**{"resource": OFFLINE} | keys)


WORDS = ["FREQ", "OUTP", "FM", "PM", "DEV", "STAT", "ON", "*RST", "1e999", "1e-320", "-5", "10"]
WORDS += ["MOD", "MULT", "OFFS", "0"]
PARTS = st.lists(st.sampled_from([*WORDS, *":;? "]) | st.text(max_size=3), max_size=12)


@given(st.sampled_from(MODELS), PARTS)
def test_the_emulator_survives_any_line(model, parts):
    emulator = GeneratorEmulator(role="reference", model=model)
    emulator.execute("FM:SOUR NOIS;FM:INT:FUNC NOIS;FM:INT:FUNC:SHAP NOIS;FM:STAT ON;OUTP ON")
    emulator.execute("".join(parts))
    assert emulator.execute("*OPC?") == "1"


def test_a_command_on_an_abandoned_connection_does_not_overtake_the_next(emulator):
    for _ in range(50):
        with socket.create_connection(("127.0.0.1", emulator.port)) as abandoned:
            abandoned.sendall(b"*CLS\n" * 50 + b"OUTP ON\n")
        with socket.create_connection(("127.0.0.1", emulator.port)) as fresh:
            fresh.sendall(b"OUTP?;OUTP OFF\n")
            assert fresh.recv(1) == b"1"


def test_the_emulators_error_queue_is_bounded_and_says_when_it_overflowed():
    emulator = GeneratorEmulator()
    emulator.execute("X;" * 100)
    replies = [emulator.execute("SYSTem:ERRor:NEXT?")[:4] for _ in range(33)]
    assert replies == ["-113"] * 31 + ["-350", '+0,"']
