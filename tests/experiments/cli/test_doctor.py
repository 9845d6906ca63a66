import json
import sys

import pytest

from instruments.bench.ends import RadioSpec
from instruments.emulators.generator import GeneratorEmulator
from instruments.emulators.pluto.attributes import TX_LO
from tests.instruments.vendors import need


@pytest.fixture
def doctor(run):
    """Return the exit status, and each check's last status and detail."""

    def examine(*words):
        result = run("doctor", *words, "--json")
        lines = map(json.loads, result.stdout.splitlines())
        return result.exit_code, {it["check"]: f"{it['status']}: {it['detail']}" for it in lines}

    return examine


@pytest.fixture
def nothing_opens(monkeypatch):
    monkeypatch.setattr(RadioSpec, "open", lambda device: pytest.fail(f"opened {device}"))


def test_a_missing_library_gets_its_line_and_fails_only_who_needs_it(
    doctor, monkeypatch, nothing_opens
):
    for name in ("iio", "uhd", "pyvisa"):
        monkeypatch.setitem(sys.modules, name, None)
    status, found = doctor()
    assert status == 0
    assert all(found[f"{it} libraries"].startswith("missing") for it in ("pluto", "usrp"))
    assert "pip install" in found["generator libraries"]
    status, found = doctor("--radio", "ip:127.0.0.1:1", "--carrier", "1G")
    assert status == 1
    assert found["pluto libraries"].startswith("failed")
    assert "pip install" in found["pluto libraries"]


def test_it_does_not_even_tune_the_transmitter_unless_asked(doctor, pluto):
    status, found = doctor("pluto-loopback", "--address", pluto.uri)
    assert status == 0
    assert pluto.serial in found["transmitter"]
    assert found["background"].startswith("ok")
    assert "--transmit" in found["link"]
    assert not pluto.radiated
    assert pluto._device.chip.number(TX_LO, "frequency") == 2.45e9
    assert pluto.silent


def test_the_generator_stays_off_unless_asked(doctor, nothing_opens):
    need("usrp", "visa")
    with GeneratorEmulator() as generator:
        words = ["--address", "addr=127.0.0.1", "--generator", generator.resource]
        status, found = doctor("external-lo", *words)
    assert (status, found["generator"][:2], found["receiver"][:7]) == (0, "ok", "skipped")
    assert "OUTP ON" not in generator.heard


@pytest.mark.parametrize(
    ("model", "status", "said"),
    [("SMA100B", 0, "rohde-schwarz"), ("E8257D", 0, "agilent"), ("SMB100A", 1, "no noise source")],
)
def test_every_points_commands_are_tried_with_the_output_off(
    doctor, nothing_opens, model, status, said
):
    need("usrp", "visa")
    with GeneratorEmulator(model=model) as generator:
        words = ["--address", "addr=127.0.0.1", "--generator", generator.resource]
        result = doctor("external-lo", *words)  # Its first point has no modulation.
    assert (result[0], said in result[1]["bench" if status else "generator"]) == (status, True)
    assert "OUTP ON" not in generator.heard


def test_a_campaign_without_addresses_is_checked_and_nothing_is_opened(doctor, nothing_opens):
    need("pluto")
    status, found = doctor("two-plutos")
    assert (status, found["settings"][:2]) == (0, "ok")
    assert "--rx-address" in found["radios"]
    assert doctor("two-plutos", "--transmit") == (2, {})


@pytest.mark.parametrize(
    ("gains", "status", "check", "verdict"),
    [
        (["--tx-gain", -20], 0, "link", "ok"),
        (["--tx-gain", -50], 0, "link", "warning"),
        ([], 1, "link", "failed: no frame found"),
        (["--tx-gain", -20, "--rx-gain", 60], 1, "level", "failed"),
    ],
)
def test_with_transmit_it_judges_the_link(doctor, pluto, gains, status, check, verdict):
    result = doctor("--radio", pluto.uri, "--carrier", "2.447G", *gains, "--transmit")
    assert (result[0], result[1][check][: len(verdict)]) == (status, verdict)
    assert pluto.silent


@pytest.mark.parametrize("name", ["demo", "external-lo"])
def test_a_shipped_campaign_passes_on_the_emulators(doctor, name):
    need("usrp", "visa")
    status, found = doctor(name, "--emulate", "--transmit")
    assert (status, "frames" in found["link"]) == (0, True)


def test_trouble_with_the_radio_is_a_finding(run, doctor, pluto):
    words = ["--rx", pluto.uri, "--carrier"]
    assert "from 325000000" in doctor(*words, "5G")[1]["bench"]
    pluto.inject("lost lock")
    assert doctor(*words, "1G")[1]["lost lock"].startswith("warning")
    pluto.plugged_in = False
    result = run("doctor", *words, "1G")
    assert result.exit_code == 1
    assert "cannot open the Pluto" in result.stdout.splitlines()[-1]
