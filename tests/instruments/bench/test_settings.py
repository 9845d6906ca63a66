import pytest

from instruments.bench import BenchSettings, Tone, capture_samples, check_settings
from testbed.errors import InputError
from testbed.text import validate
from tests.instruments.benches import B210, N310, OTHER_PLUTO, PLUTO, SHORT, bench_settings

GENERATOR = {"resource": "TCPIP::127.0.0.1::1::SOCKET", "level_dbm": 0}
LO = GENERATOR | {"role": "lo", "lo_multiple": 2}
REFERENCE = GENERATOR | {"role": "reference", "frequency_hz": "10 MHz"}


def test_the_ends_are_chosen_separately():
    assert BenchSettings().simulated
    loop = bench_settings(PLUTO, {"gain_db": 10, "xo_correction_hz": "40.0001M"}).devices
    assert loop["tx"] == loop["rx"]
    assert loop["tx"].options == (("xo_correction_hz", 40_000_100),)
    pair = bench_settings(PLUTO, {"address": OTHER_PLUTO["address"]}).devices
    assert (pair["rx"].make, pair["rx"].address) == ("pluto", OTHER_PLUTO["address"])
    assert [device.make for device in bench_settings(B210, PLUTO).devices.values()] == [
        "usrp",
        "pluto",
    ]
    assert list(bench_settings(None, B210).devices) == ["rx"]


def test_people_may_type_units_and_capitals():
    data = {
        "Carrier_Hz": "2.4 GHz",
        "Transmitter": {"Radio": "Pluto", "address": PLUTO["address"], "gain_db": "-20 dB"},
        "receiver": {"gain_db": "AUTO"},
    }
    settings = validate(BenchSettings, data, "test")
    assert (settings.carrier_hz, settings.tx.gain_db, settings.rx.gain_db) == (2.4e9, -20, "auto")


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"tx": PLUTO | {"gain": 3}}, r"transmitter.gain: unknown key; did you mean gain_db"),
        ({"tx": PLUTO | {"max_gain_db": -30}}, "above the limit of -30 dB"),
        ({"tx": PLUTO | {"gain_db": "auto"}}, "transmitter.gain_db"),
        ({"rx": {"gain_db": True}}, "receiver.gain_db"),
        ({"rx": {"gain_db": ""}}, "receiver.gain_db"),
        ({"tx": {"radio": "pluto"}}, "transmitter needs an address"),
        ({"rx": {"radio": "pluto"}}, "receiver needs an address"),
        ({"tx": PLUTO | {"address": "ip:"}}, "not a Pluto's address"),
        ({"tx": B210 | {"address": "type=b200"}}, "whichever radio"),
        ({"tx": None, "rx": {"address": PLUTO["address"]}}, "has an address but is simulated"),
        ({"tx": PLUTO | {"clock_source": "external"}}, "has no clock_source"),
        ({"tx": B210 | {"xo_correction_hz": 4e7}}, "has no xo_correction_hz"),
        ({"tx": PLUTO | {"timeout_s": 1}, "rx": {"timeout_s": 2}}, "two values of timeout_s"),
        ({"rx": {"radio": "simulated"}}, "both ends or neither"),
        ({"carrier_hz": None}, "needs carrier_hz"),
        ({"link": {"snr_db": 10}}, "only for the simulated radio"),
        ({"tx": None, "rx": PLUTO, "injection": {"at": "transmitter", "oscillator": 1}}, "only"),
        ({"tx": N310, "generator": LO}, 'give one lo_source = "external"'),
        ({"tx": B210, "generator": REFERENCE}, 'give one clock_source = "external"'),
        ({"retries": -1}, "retries"),
    ],
)
def test_a_slip_is_named(tables, message):
    with pytest.raises(InputError, match=message):
        bench_settings(**tables)


@pytest.mark.parametrize(
    ("tables", "frames", "message"),
    [
        ({"tx": PLUTO | {"gain_db": 10}}, 1, "from -89.75 to 0 dB"),
        ({"tx": PLUTO | {"gain_db": None, "max_gain_db": -95}}, 1, "from -89.75 to 0 dB"),
        ({"carrier_hz": 2400}, 1, "carrier cannot be 2400 Hz"),
        ({"rx": {"antenna": "RX2"}}, 1, "no choice of antenna"),
        ({"rx": {"carrier_offset_hz": 2e6}}, 1, "keep it within 960000 Hz"),
        ({"injection": {"oscillator": "lockd:1"}}, 1, "nor an oscillator"),
        ({}, 10**30, "take more captures"),
        ({}, 0, "whole number of frames"),
    ],
)
def test_what_no_radio_can_do_is_refused_without_one(tables, frames, message):
    with pytest.raises(InputError, match=message):
        check_settings(bench_settings(**tables), SHORT, frames)


def test_a_sweep_is_checked_like_the_file():
    settings = bench_settings(PLUTO | {"max_gain_db": -10})
    assert settings.with_values(tx_gain_db=-10, carrier_hz=1e9).tx.gain_db == -10
    for values in ({"tx_gain_db": -9}, {"snr_db": 3}, {"fm_deviation_hz": 1}, {"carrier_hz": -1}):
        with pytest.raises(InputError):
            settings.with_values(**values)
    with pytest.raises(InputError, match="only receives"):
        bench_settings(None, PLUTO).with_values(tx_gain_db=-30)


def test_a_linewidth_goes_where_the_bench_can_make_it():
    assert BenchSettings().with_values(linewidth_hz=5).link == {"rx_oscillator": 5}
    assert bench_settings().with_values(linewidth_hz=5).injection.at == "receiver"
    sent = bench_settings(injection={"at": "transmitter", "oscillator": 1})
    assert dict(sent.with_values(linewidth_hz=5).injection) == {
        "at": "transmitter",
        "oscillator": 5,
    }
    with pytest.raises(InputError, match="vary its fm_deviation_hz"):
        bench_settings(PLUTO, generator=REFERENCE).with_values(linewidth_hz=5)


def test_resolved_settings_need_no_files(tmp_path):
    (table := tmp_path / "lo.csv").write_text("1000,-80\n100000,-100\n")
    settings = BenchSettings(link={"tx_oscillator": "lo.csv"}, injection={"oscillator": "lo.csv"})
    stored = settings.resolved(tmp_path).model_dump(mode="json")
    table.unlink()
    assert BenchSettings(**stored).resolved().model_dump(mode="json") == stored


def test_a_capture_holds_its_frames_wherever_it_starts_and_however_the_clocks_run():
    length = SHORT.format.frame_length * (1 + 100e-6)
    assert all(capture_samples(SHORT, frames) >= (frames + 1) * length for frames in (1, 5000))


def test_a_tone_stays_inside_the_band():
    with pytest.raises(InputError, match="tone's offset"):
        Tone(1e6, 500e3)
