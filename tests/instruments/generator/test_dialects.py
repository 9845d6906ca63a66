import math

import pytest

from instruments.bench import BenchSettings
from instruments.emulators.generator import MODELS, GeneratorEmulator
from instruments.generator import Generator, GeneratorError
from testbed.errors import InputError
from testbed.link import FreeRunning, Locked
from tests.instruments.generator.conftest import settings

NOISY = [model for model in MODELS if model != "SMB100A"]
CARRIER_HZ = 2.447e9


@pytest.mark.parametrize("model", NOISY)
def test_each_model_goes_from_noise_fm_to_noise_pm_to_a_clean_carrier(serve, model):
    emulator = serve(model)
    with Generator(settings(emulator.resource, fm_deviation_hz=20e3)) as generator:
        notes = generator.apply(CARRIER_HZ)
        assert emulator.oscillator.linewidth_hz == pytest.approx(100 * math.pi)
        assert notes["modulation"] == "noise FM of 20000 Hz deviation"
        generator.settings = settings(emulator.resource, pm_deviation_rad=0.1)
        assert generator.apply(CARRIER_HZ)["modulation"] == "noise PM of 0.1 rad deviation"
        assert isinstance(emulator.oscillator, Locked)
        generator.settings = settings(emulator.resource)
        assert generator.apply(CARRIER_HZ)["modulation"] == "no modulation"
        assert (emulator.oscillator, emulator.output_hz) == (None, 2 * CARRIER_HZ)
        generator.check()
    assert notes["emulated"]
    dialect = {"S": "rohde-schwarz", "E": "agilent", "g": "generic"}[model[0]]
    assert notes["dialect"] == generator.dialect == dialect
    assert notes["settings"]["commands"]["fm_on"][1].replace("{value}", "20000") in emulator.heard


@pytest.mark.parametrize(
    ("model", "command", "code"),
    [
        ("SMA100B", "FM:INT:FUNC NOIS", "-113"),
        ("SMA100B", "OUTP:MOD ON", "-113"),
        ("SMA100B", ":SOURce1:FM1:SOURce NOISe", '+0,"'),
        ("SMB100A", "FM:SOUR NOIS", "-224"),
        ("E4438C", "FM:SOUR NOIS", "-224"),
        ("E4438C", "FM:INT:FUNC NOIS", "-113"),
        ("E4438C", ":OUTPut:MODulation:STATe OFF", '+0,"'),
    ],
)
def test_an_emulated_model_takes_only_its_own_words(model, command, code):
    assert GeneratorEmulator(model=model).execute(f"{command};SYST:ERR?")[:4] == code


def test_an_unknown_model_or_dialect_gets_the_choices():
    with pytest.raises(InputError, match="choose from generic, SMA100B"):
        GeneratorEmulator(model="SMA100")
    with pytest.raises(InputError, match="rohde-schwarz"):
        settings("GPIB0::19::INSTR", dialect="anritsu")


@pytest.mark.parametrize(
    ("identity", "dialect"),
    [
        ("Rohde&Schwarz,SMA100B,100001,5.30.133.0025", "rohde-schwarz"),
        ("Rohde&Schwarz,SMB,1412.0000K02/000000,03.01.158", "rohde-schwarz"),
        ("Keysight Technologies, E8267D, US0, C.06.10", "agilent"),
        ("Agilent Technologies,33522B,MY0,5.02", "generic"),
        ("Another maker,SMA100B,0,1", "generic"),
        ("a generator", "generic"),
    ],
)
def test_maker_and_model_choose_the_dialect(emulator, identity, dialect):
    emulator._instrument.identity = identity
    with Generator(settings(emulator.resource)) as generator:
        assert generator.dialect == dialect


def test_a_dialect_can_be_named_for_a_model_that_is_not_known(serve):
    emulator = serve("SMA100B")
    emulator._instrument.identity = "Rohde&Schwarz,SMM100A,0,1"
    keys = {"dialect": "rohde-schwarz", "fm_deviation_hz": 20e3}
    with Generator(settings(emulator.resource, **keys)) as generator:
        notes = generator.apply(CARRIER_HZ)
    assert (notes["modulation"], notes["emulated"]) == ("noise FM of 20000 Hz deviation", False)


@pytest.mark.parametrize(("key", "kind"), [("fm_deviation_hz", "fm"), ("pm_deviation_rad", "pm")])
def test_a_model_without_a_noise_source_is_refused_by_name(serve, key, kind):
    emulator = serve("SMB100A")
    with Generator(settings(emulator.resource)) as generator:
        assert generator.apply(CARRIER_HZ)["modulation"] == "no modulation"
        generator.settings = settings(emulator.resource, **{key: 1})
        with pytest.raises(GeneratorError, match=f"SMB100A.* no noise source.*{kind}_on"):
            generator.apply(CARRIER_HZ)
        assert emulator.output_hz is None


def test_external_noise_can_be_asked_for_but_is_not_vouched_for(serve):
    emulator = serve("SMB100A")
    commands = {"fm_on": ["FM:SOUR EXT", "FM:DEV {value}", "FM:STAT ON"]}
    with Generator(settings(emulator.resource, fm_deviation_hz=5, commands=commands)) as generator:
        assert generator.apply(1e9)["modulation"] == "noise FM of 5 Hz deviation (not read back)"


@pytest.mark.parametrize("dumped", ["not", "without defaults", "whole"])
def test_a_users_key_replaces_that_key_alone_however_the_settings_travelled(serve, dumped):
    emulator = serve("SMA100B")
    commands = {"level": "POW:LEV {value} DBM", "conditions": ""}
    given = settings(emulator.resource, fm_deviation_hz=20e3, commands=commands)
    if dumped != "not":
        given = settings(**given.model_dump(exclude_defaults=dumped != "whole"))
    with Generator(given) as generator:
        generator.apply(CARRIER_HZ)
        assert isinstance(emulator.oscillator, FreeRunning)
    assert {"POW:LEV 3 DBM", "FM:SOUR NOIS"} <= set(emulator.heard)
    assert "AM:STAT?" not in emulator.heard


def test_a_campaign_stores_what_it_always_stored():
    table = {"resource": "GPIB0::19::INSTR", "role": "lo", "level_dbm": 3, "lo_multiple": 2}
    radio = {"radio": "usrp", "address": "addr=127.0.0.1", "lo_source": "external"}
    commands = {"pm_off": "", "setup": "*RST"}
    bench = BenchSettings(carrier_hz=1e9, receiver=radio, generator=table | {"commands": commands})
    stored = bench.with_values(fm_deviation_hz=5).model_dump(mode="json", exclude_defaults=True)
    assert stored["generator"] == table | {"fm_deviation_hz": 5, "commands": {"pm_off": []}}


@pytest.mark.parametrize("model", NOISY)
def test_a_rehearsal_sets_and_reads_everything_with_the_output_off(serve, model):
    emulator = serve(model)
    with Generator(settings(emulator.resource, fm_deviation_hz=20e3)) as generator:
        applied = generator.apply(CARRIER_HZ)
        emulator.outputs.clear()
        assert generator.rehearse(CARRIER_HZ) == applied
        assert generator.rehearse(1e9)["read_back"]["frequency_hz"] == 2e9
        generator.check()
    assert set(emulator.outputs) == {(None, None)}


def test_a_rehearsal_shows_a_wrong_dialect(serve):
    emulator = serve("SMA100B")
    generator = Generator(settings(emulator.resource, fm_deviation_hz=1, dialect="generic"))
    with generator, pytest.raises(GeneratorError, match="'FM:INT:FUNC NOIS' with -113"):
        generator.rehearse(CARRIER_HZ)
    assert set(emulator.outputs) == {(None, None)}


def test_a_rehearsal_owns_up_to_a_setting_that_switched_the_output_on(emulator):
    commands = {"level": ["POW {value}", "OUTP 1"]}
    with Generator(settings(emulator.resource, commands=commands)) as generator:
        with pytest.raises(GeneratorError, match="switched its output on"):
            generator.rehearse(CARRIER_HZ)
        assert emulator.output_hz is None
