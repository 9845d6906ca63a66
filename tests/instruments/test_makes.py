"""A third make of radio, added by one entry in the table, is reached from everywhere."""

import json
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal

import pandas as pd
import pytest

from experiments.cli import emulate
from instruments.bench import BenchSettings
from instruments.bench.makes import MAKES
from instruments.emulators.air import Emission
from instruments.make import Addressing, Emulator, Make, RadioOptions
from instruments.radio import Identity, MissingLibrary, RadioError, Range, Readback
from testbed.errors import InputError
from testbed.recordings import open_recording
from testbed.text import Quantity, validate
from tests.instruments.vendors import need

GAINS_DB = Range(-60, 20, 1)
plugged_in = {}


class ToyOptions(RadioOptions):
    colour: Literal["red", "blue"] | None = None
    timeout_s: Quantity | None = None  # A Pluto has this key too, with a range.


class Toy:
    def __init__(self, address, colour=None, timeout_s=None):
        if address not in plugged_in:
            raise RadioError(f"no toy at {address}")
        self.identity = Identity("toy", address, "Toy 1", address, "1", {}, emulated=True)
        self.colour, self.air = colour, plugged_in[address].air
        self.tunings, self.gains_db, self.samples = {}, {}, None

    def tune(self, direction, tuning):
        self.tunings[direction] = tuning
        return Readback(tuning.carrier_hz, tuning.rate_hz, None, GAINS_DB, {"colour": self.colour})

    def set_gain(self, direction, gain_db):
        self.gains_db[direction] = gain_db
        if direction == "tx":
            tuning = self.tunings["tx"]
            self.air.send(self, Emission(self.samples, tuning.rate_hz, tuning.carrier_hz, gain_db))
        return gain_db

    def transmit(self, samples):
        self.samples = samples

    def receive(self, count):
        tuning = self.tunings["rx"]
        return self.air.listen(count, tuning.rate_hz, tuning.carrier_hz, self.gains_db["rx"])

    def check_transmitter(self):
        pass

    def silence(self):
        self.air.send(self, None)

    close = silence


def check_address(address):
    if not address.removeprefix("toy=").isdecimal():
        raise InputError("a toy's address is toy=NUMBER")


@contextmanager
def emulated_toy(asked):
    address = f"toy={100 + len(plugged_in)}"
    plugged_in[address] = asked
    try:
        yield address
    finally:
        del plugged_in[address]


TOY = Make(
    open=Toy,
    max_samples=10**6,
    addressing=Addressing(
        "toy=NUMBER", lambda text: text.startswith("toy="), check_address, lambda n, _: f"toy={n}"
    ),
    options=ToyOptions,
    libraries=lambda: {"libtoy": "3.1"},
    emulator=Emulator(emulated_toy, lambda address: address, 0.0, "Serve a toy."),
    tx_gain_db=GAINS_DB,
    labels=lambda end, details: [f"The {end} is {details['colour']}."],
)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(MAKES, "toy", TOY)


def test_its_address_is_recognised_and_it_captures_beside_another_make(run, tmp_path):
    need("pluto")
    words = ["--tx", "toy=1", "--rx", "ip:127.0.0.1:1", "--carrier", "915M", "--tx-gain", -10]
    result = run("capture", *words, "--emulate", "--out", tmp_path / "x", "--json")
    assert json.loads(result.stdout)["snr_db"] == pytest.approx(30, abs=0.5)
    radios = open_recording(tmp_path / "x.sigmf-meta").notes["radios"]
    assert (radios["transmitter"]["make"], radios["receiver"]["make"]) == ("toy", "pluto")
    assert "toy=NUMBER (toy)" in run("capture", "--radio", "?", "--out", "x").stderr
    assert "no toy at toy=1" in run("monitor", "--radio", "toy=1", "--carrier", "1G").stderr


def test_its_settings_are_read_like_any_others():
    def read(**end):
        table = {"radio": "TOY", "address": "toy=1", **end}
        return validate(BenchSettings, {"carrier_hz": 1e9, "transmitter": table}, "file")

    settings = read(Colour="RED", timeout_s="10k")
    assert settings.devices["rx"].options == (("colour", "red"), ("timeout_s", 1e4))
    assert (settings.tx.colour, settings.tx.xo_correction_hz) == ("red", None)
    assert settings.with_values(tx_gain_db=0).devices == settings.devices
    for end, message in [
        ({"colur": "red"}, "transmitter.colur: unknown key; did you mean colour"),
        ({"colour": "green"}, "transmitter.colour: should be 'red' or 'blue'"),
        ({"clock_source": "external"}, "a toy radio, which has no clock_source"),
        ({"address": "toy=x"}, "toy=NUMBER"),
        ({"radio": "pluto", "address": "ip:127.0.0.1", "colour": "red"}, "has no colour"),
    ]:
        with pytest.raises(InputError, match=message):
            read(**end)


def test_doctor_checks_its_library(run, monkeypatch):
    def absent():
        raise MissingLibrary("install libtoy")

    words = ["doctor", "--radio", "toy=1", "--carrier", "1G", "--tx-gain", 0, "--emulate"]
    result = run(*words, "--transmit")
    assert (result.exit_code, "libtoy 3.1" in result.stdout) == (0, True)
    monkeypatch.setitem(MAKES, "toy", replace(TOY, libraries=absent))
    result = run(*words)
    assert (result.exit_code, "install libtoy" in result.stdout) == (1, True)


def test_a_campaign_asks_for_its_address_and_rehearses_without_one(run, tmp_path):
    (file := tmp_path / "toy.toml").write_text(
        'carrier_hz = 1e9\nestimators = ["cpe"]\nframes_per_capture = 1\ntwin_effort = 0\n'
        '[transmitter]\nradio = "toy"\ncolour = "blue"\n[sweep]\ntx_gain_db = [-20, -10]\n'
        "[stop]\nmax_captures = 1\n"
    )
    words = ["run", file, "--out", tmp_path / "out", "--workers", 1]
    assert "--address (toy=NUMBER)" in run(*words).stderr
    assert run(*words, "--emulate").exit_code == 0
    assert "The transmitter is blue." in (tmp_path / "out/report.html").read_text()
    snrs_db = pd.read_csv(tmp_path / "out/results.csv")["measured_snr_db"]
    assert list(snrs_db) == pytest.approx([20, 30], abs=0.5)


def test_its_emulator_is_served(run, monkeypatch):
    served = []
    monkeypatch.setattr(emulate, "_serve", lambda names: served.extend(map(plugged_in.get, names)))
    assert "Serve a toy." in run("emulate", "--help").stdout
    assert run("emulate", "toy", "--pair", "--firmware", "2", "--snr-db", 9).exit_code == 0
    asked = [(it.firmware, it.clock_ppm, it.air.link.snr_db) for it in served]
    assert asked == [("2", 10, 9), ("2", 0, 9)]
