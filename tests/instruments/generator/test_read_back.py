import pytest

from instruments.generator import Generator, GeneratorError
from tests.instruments.generator.conftest import settings

FM = {"fm_deviation_hz": 20e3}
CARRIER_HZ = 2.447e9


@pytest.mark.parametrize(
    ("model", "ignored", "query"),
    [
        ("generic", "FM:STAT ON", "FM:STAT"),
        ("generic", "FM:INT:FUNC NOIS", "FM:INT:FUNC"),
        ("SMA100B", "FM:SOUR NOIS", "FM:SOUR"),
        ("E4438C", "FM:INT:FUNC:SHAP NOIS", "FM:INT:FUNC:SHAP"),
        ("E4438C", "OUTP:MOD ON", "OUTP:MOD"),
    ],
)
def test_a_deviation_alone_does_not_pass_for_noise_fm(serve, model, ignored, query):
    emulator = serve(model)
    with Generator(settings(emulator.resource, **FM)) as generator:
        emulator.execute("OUTP:MOD OFF;*CLS")
        emulator.rewrite[ignored] = ""
        with pytest.raises(GeneratorError, match=rf"answers {query}\? with"):
            generator.apply(CARRIER_HZ)
    assert "OUTP ON" not in emulator.heard


def test_commands_that_never_switch_fm_on_are_found_out(emulator):
    commands = {"fm_on": ["FM:INT:FUNC NOIS", "FM:DEV {value}"]}
    generator = Generator(settings(emulator.resource, commands=commands, **FM))
    with generator, pytest.raises(GeneratorError, match=r"FM:STAT\? with 0, not 1"):
        generator.apply(CARRIER_HZ)


def test_modulation_that_stays_on_does_not_pass_for_none(emulator):
    with Generator(settings(emulator.resource)) as generator:
        emulator.execute("PM:STAT ON")
        emulator.rewrite["PM:STAT OFF"] = ""
        with pytest.raises(GeneratorError, match=r"PM:STAT\? with 1, not 0"):
            generator.apply(CARRIER_HZ)


@pytest.mark.parametrize(
    ("model", "keys", "change"),
    [
        ("generic", FM, "FM:STAT OFF"),
        ("generic", FM, "FM:SOUR EXT"),
        ("generic", FM, "FM:INT:FUNC SIN"),
        ("generic", {}, "FM:STAT ON"),
        ("E8257D", FM, "OUTP:MOD OFF"),
        ("E8257D", {}, "OUTP:MOD ON"),
        ("SMA100B", FM, "MOD:STAT OFF"),
        ("SMA100B", FM, "FM2:STAT ON"),
        ("SMA100B", {}, "PULM:STAT ON"),
        ("SMA100B", {}, "POW:LIM 0"),
    ],
)
def test_check_sees_a_change_at_the_front_panel(serve, model, keys, change):
    emulator = serve(model)
    with Generator(settings(emulator.resource, **keys)) as generator:
        generator.apply(CARRIER_HZ)
        generator.check()
        emulator.execute(change)
        with pytest.raises(GeneratorError, match="now answers"):
            generator.check()


def test_the_label_gives_the_deviation_that_the_instrument_took(emulator):
    emulator.rewrite["FM:DEV 20000"] = "FM:DEV 20100"
    with Generator(settings(emulator.resource, **FM)) as generator:
        assert generator.apply(CARRIER_HZ)["modulation"] == "noise FM of 20100 Hz deviation"


@pytest.mark.parametrize(
    ("keys", "label"), [(FM, "noise FM of 20000 Hz deviation"), ({}, "no modulation")]
)
def test_the_label_says_when_the_queries_were_turned_off(emulator, keys, label):
    with Generator(settings(emulator.resource, commands={"fm_query": ""}, **keys)) as generator:
        assert generator.apply(CARRIER_HZ)["modulation"] == f"{label} (not read back)"
    assert not [line for line in emulator.heard if line.startswith("FM") and "?" in line]


@pytest.mark.parametrize("instead", ["NONSENSE?", "", "*IDN?"])
def test_an_instrument_that_cannot_tell_its_state_works_and_is_labelled_so(emulator, instead):
    emulator.rewrite["FM:STAT?"] = instead
    with Generator(settings(emulator.resource, **FM)) as generator:
        assert generator.apply(CARRIER_HZ)["modulation"].endswith("deviation (not read back)")
        emulator.heard.clear()
        generator.apply(CARRIER_HZ)
        generator.check()
        assert emulator.oscillator is not None
    assert instead not in emulator.heard


def test_a_users_own_words_are_read_back_in_those_words(serve):
    emulator = serve("E4438C")
    fm_on = [":FM1:SOURce INT1", ":FM1:INTernal:FUNCtion:SHAPe noise", "FM1:DEV {value}"]
    commands = {"fm_on": [*fm_on, "FM1:STAT 1"], "fm_off": "FM1:STAT 0", "pm_off": ""}
    with Generator(settings(emulator.resource, commands=commands, **FM)) as generator:
        assert generator.apply(CARRIER_HZ)["modulation"] == "noise FM of 20000 Hz deviation"
    assert "FM1:STAT?" in emulator.heard
    assert "FM:STAT?" not in emulator.heard


def test_a_command_that_undoes_the_master_switch_is_found_out(serve):
    emulator = serve("E4438C")
    generator = Generator(settings(emulator.resource, commands={"pm_off": "OUTP:MOD OFF"}, **FM))
    with generator, pytest.raises(GeneratorError, match=r"OUTP:MOD\? with 0, not 1"):
        generator.apply(CARRIER_HZ)


@pytest.mark.parametrize(
    ("model", "commands"),
    [
        ("E4438C", {"output_on": ["OUTP:MOD:STAT ON", "OUTP ON"]}),
        ("SMA100B", {"pm_off": "SOUR:MOD:ALL:STAT OFF"}),
        ("SMA100B", {"level": ["POW:OFFS 2", "POW {value}"]}),
        ("generic", {"fm_on": ["FM:INT:FUNC NOIS", "FM:DEV {value}", "FM:STAT ON"], "pm_off": ""}),
        (
            "generic",
            {
                "setup": ["*RST", "FM:INT:FUNC NOIS", "FM:STAT ON"],
                "fm_on": "FM:DEV {value}",
                "fm_off": "FM:DEV 0",
            },
        ),
    ],
)
def test_tables_that_reach_the_same_end_another_way_work(serve, model, commands):
    emulator = serve(model)
    with Generator(settings(emulator.resource, commands=commands)) as generator:
        for deviation_hz in (0, 20e3, 0):
            keys = {"commands": commands, "fm_deviation_hz": deviation_hz}
            generator.settings = settings(emulator.resource, **keys)
            label = generator.apply(CARRIER_HZ)["modulation"]
            generator.check()
            assert label.startswith("noise") == bool(emulator.oscillator) == bool(deviation_hz)


def test_without_an_off_command_the_deviation_goes_to_zero(emulator):
    commands = {"fm_off": ""}
    with Generator(settings(emulator.resource, commands=commands, **FM)) as generator:
        generator.apply(CARRIER_HZ)
        generator.settings = settings(emulator.resource, commands=commands)
        assert generator.apply(CARRIER_HZ)["modulation"] == "no modulation (not read back)"
        assert emulator.oscillator is None


@pytest.mark.parametrize("model", ["SMA100B", "E8257D"])
@pytest.mark.parametrize(
    "left",
    [
        *("POW:OFFS -10", "UNIT:POW DBUV", "FREQ:OFFS 1 MHz", "FREQ:MULT 2", "FREQ:MODE LIST"),
        *("AM:STAT ON", "PULM:STAT ON", "PM2:STAT ON"),
    ],
)
def test_what_would_falsify_the_read_back_is_refused(serve, model, left):
    emulator = serve(model)
    emulator.execute(left)
    generator = Generator(settings(emulator.resource, commands={"setup": ""}))
    with generator, pytest.raises(GeneratorError, match=rf"answers {left.split()[0]}\? with"):
        generator.apply(CARRIER_HZ)
    assert set(emulator.outputs) == {(None, None)}


def test_an_offset_entered_between_points_never_raises_the_level(serve):
    emulator = serve("SMA100B")
    with Generator(settings(emulator.resource)) as generator:
        generator.apply(CARRIER_HZ)
        emulator.execute("POW:OFFS -10")
        with pytest.raises(GeneratorError, match="POW:OFFS"):
            generator.apply(CARRIER_HZ)
    assert {level for _, level in emulator.outputs} == {None, 3}


def test_an_offset_that_the_user_sets_up_is_kept_and_noted(serve):
    emulator = serve("SMA100B")
    commands = {"setup": ["*RST", ":SOURce1:POWer:LEVel:OFFSet -2"]}
    with Generator(settings(emulator.resource, commands=commands)) as generator:
        assert generator.apply(CARRIER_HZ)["state"]["POW:OFFS?"] == -2
        assert emulator.level_dbm == 5


def test_a_level_limit_that_outlives_the_reset_is_not_hidden_by_the_read_back(serve):
    emulator = serve("SMA100B")
    emulator.execute("POW:LIM -5")
    generator = Generator(settings(emulator.resource))
    with generator, pytest.raises(GeneratorError, match="limits its level to -5 dBm"):
        generator.apply(CARRIER_HZ)


def test_modulation_that_the_master_switch_brings_back_is_switched_off_or_refused(serve):
    emulator = serve("SMA100B")
    with Generator(settings(emulator.resource, **FM)) as generator:
        emulator.execute("PM:STAT ON;MOD:STAT OFF")
        assert generator.apply(CARRIER_HZ)["state"]["PM:STAT?"] == 0
        emulator.execute("AM:STAT ON;MOD:STAT OFF")
        with pytest.raises(GeneratorError, match="AM:STAT"):
            generator.apply(CARRIER_HZ)


def test_an_option_that_is_not_fitted_is_no_obstacle(serve):
    emulator = serve("SMA100B")
    emulator.rewrite["PULM:STAT?"] = "NONSENSE?"
    with Generator(settings(emulator.resource, **FM)) as generator:
        assert generator.apply(CARRIER_HZ)["modulation"] == "noise FM of 20000 Hz deviation"
        generator.check()
    assert emulator.heard.count("NONSENSE?") == 1


@pytest.mark.parametrize("model", ["generic", "SMA100B", "E8257D"])
def test_a_sweep_crosses_bands_whose_deviation_limits_differ(serve, model):
    emulator = serve(model)
    with Generator(settings(emulator.resource)) as generator:
        for carrier_hz, deviation_hz in [(2e9, 5e6), (1e8, 1e5), (2e9, 5e6), (1e8, 0), (2e8, 1e5)]:
            generator.settings = settings(emulator.resource, fm_deviation_hz=deviation_hz)
            assert generator.apply(carrier_hz)["read_back"]["frequency_hz"] == 2 * carrier_hz


def test_a_lower_level_is_set_before_the_frequency_that_it_is_meant_for(emulator):
    with Generator(settings(emulator.resource, level_dbm=10)) as generator:
        generator.apply(1e9)
        generator.settings = settings(emulator.resource, level_dbm=0)
        generator.apply(2e9)
        generator.settings = settings(emulator.resource, level_dbm=10)
        generator.apply(1e9)
    assert {level for hz, level in emulator.outputs if hz == 4e9} == {0}


@pytest.mark.parametrize("model", ["generic", "SMA100B", "E8257D"])
def test_a_clean_5_ghz_and_back_without_a_break_or_a_step_in_level(serve, model):
    emulator = serve(model)
    noisy = settings(emulator.resource, **FM)
    clean = noisy.model_copy(
        update={"frequency_hz": 5e9, "lo_multiple": None, "fm_deviation_hz": 0}
    )
    with Generator(noisy) as generator:
        for _ in range(2):
            generator.settings = clean
            assert generator.apply()["modulation"] == "no modulation"
            assert (emulator.output_hz, emulator.oscillator) == (5e9, None)
            generator.settings = noisy
            generator.apply(CARRIER_HZ)
            assert emulator.oscillator is not None
        since_on = emulator.outputs[emulator.outputs.index((5e9, 3)) :]
    assert set(since_on) == {(5e9, 3), (2 * CARRIER_HZ, 3)}


def test_a_dropped_connection_is_taken_up_again_without_a_break(emulator):
    with Generator(settings(emulator.resource, **FM)) as generator:
        notes = generator.apply(CARRIER_HZ)
        emulator.outputs.clear()
        emulator.disconnect()
        generator.check()
        emulator.disconnect()
        assert generator.apply(CARRIER_HZ) == notes
        assert set(emulator.outputs) == {(2 * CARRIER_HZ, 3)}


def test_an_error_that_comes_as_the_output_settles_fails_the_setting(emulator):
    emulator.rewrite["*OPC?"] = "NONSENSE;*OPC?"
    with Generator(settings(emulator.resource)) as generator:
        with pytest.raises(GeneratorError, match="reports -113"):
            generator.apply(CARRIER_HZ)
        assert emulator.output_hz is None
