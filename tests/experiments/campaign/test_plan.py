import time

import pytest

from experiments.campaign import Addresses, load_campaign, shipped_campaigns
from testbed.errors import InputError
from tests.experiments.campaign.samples import PLUTO, TINY, WAVEFORM, saved


def swept(folder, lines, head=WAVEFORM):
    return load_campaign(saved(folder, f"{head}[sweep]\n{lines}\n"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("snr_db", "snr_bd", r"line 10: sweep.snr_bd: unknown key; did you mean snr_db\?"),
        ("max_captures", "max_capture", r"line 15: stop.max_capture: .*did you mean max_captures"),
        ("[sweep]", "[sweeps]", r"line 9: sweeps: .*did you mean sweep\?"),
        ("fft_size", "fft_sise", r"waveform.fft_sise: .*did you mean fft_size"),
        ("rx_oscillator", "rx_oscilator", r"link.*rx_oscilator: .*did you mean rx_oscillator"),
        ('"gls"', '"glss"', r"estimators: .*Did you mean gls"),
        ("[30, 8]", "[30, 30.0]", "listed twice"),
        ("[30, 8]", "[]", "empty"),
        ("[30, 8]", "[30, nan]", "not a finite number"),
        ("[30, 8]", '["30 Hz"]', "not the unit"),
        ("[30, 8]", "[30, 900]", "at snr_db = 900"),
        ("[30, 8]", "{ from = 0, to = 9, step = 0 }", "never leads"),
        ("[30, 8]", "{ from = 0, to = 9, stp = 1 }", "did you mean step"),
        ("[30, 8]", "{ from = 0, to = 9 }", "write a range as"),
        ("snr_db = [30, 8]", "pilot_count = [8, 48]", "48 pilots"),
        ("snr_db = [30, 8]", "pilot_count = 8\npilot_spacing = 4", "keep one"),
        ("snr_db = [30, 8]", 'modulation = ["32apsk"]', "16qam"),
        ("snr_db = [30, 8]", 'oscillator = ["absent.csv"]', "sweep.oscillator"),
        ("twin_effort = 0", "n = 9", "N = 9 is more than the 8 pilots"),
        ("min_captures = 2", "min_captures = 5", "above max_captures"),
        ("min_captures = 2", 'estimator = "nls"', "not among the estimators"),
        (WAVEFORM, 'waveform = "bensh"\n', "there is no waveform"),
        (TINY, "# nothing", "is empty"),
    ],
    ids=lambda text: text[:24],
)
def test_a_slip_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"tiny\.toml.*{message}"):
        load_campaign(saved(tmp_path, TINY.replace(old, new)))


def test_a_gain_above_the_limit_at_the_last_point_is_refused_without_a_radio(tmp_path):
    text = PLUTO.replace("gain_db = -20", "max_gain_db = -20") + "[sweep]\ntx_gain_db = [-30, -10]"
    with pytest.raises(InputError, match=r"at tx_gain_db = -10: .*above the limit"):
        load_campaign(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("{ from = 0.1, to = 0.5, step = 0.1 }", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("{ From = 20, To = 9, Step = 5 }", [20, 15, 10]),
        ('{ from = "3 dB", to = 3, step = 1 }', [3]),
        ('["12,5 dB", -3]', [12.5, -3]),
        ("7", [7]),
    ],
)
def test_ways_to_give_values(tmp_path, text, values):
    assert swept(tmp_path, f"snr_db = {text}").definition.sweep == {"snr_db": values}


def test_every_swept_value_reaches_its_setting(tmp_path):
    campaign = swept(
        tmp_path,
        'snr_db = [9, 20]\nmodulation = ["QPSK", "64-QAM"]\ncarrier_hz = 2.4e9\npilot_count = 6\n'
        "linewidth_hz = 300\ntx_gain_db = -3\nrx_gain_db = 2\nattenuation_db = 4",
    )
    *_, step = campaign.steps()
    assert [p.values["snr_db"] for p in campaign.points] == [9, 20, 9, 20]
    assert (step.waveform.payload.constellation.name, step.waveform.format.pilot_count) == (
        "64qam",
        6,
    )
    assert (step.bench.carrier_hz, step.bench.tx.gain_db, step.bench.rx.gain_db) == (2.4e9, -3, 2)
    oscillator = {"kind": "free", "linewidth_hz": 300}
    assert step.bench.link == {"snr_db": 16, "gain_db": -4, "rx_oscillator": oscillator}


def test_a_swept_carrier_is_enough_for_a_real_radio(tmp_path):
    text = PLUTO.replace('carrier_hz = "915 MHz"', "") + '[sweep]\ncarrier_hz = ["1 GHz", 2e9]'
    assert [s.bench.carrier_hz for s in load_campaign(saved(tmp_path, text)).steps()] == [1e9, 2e9]


def test_files_are_found_beside_the_campaign_and_embedded(tmp_path):
    home = tmp_path / "mesures d'été"
    home.mkdir()
    saved(home, "1000,-70\n100000,-100\n", "lo.csv")
    saved(home, "fft_size = 128\nsymbols = 4\n", "short frame.toml")
    campaign = swept(home, 'oscillator = ["lo.csv", 300]', 'waveform = "short frame.toml"\n')
    for path in home.iterdir():
        path.unlink()
    first, second = campaign.steps()
    assert first.waveform.format.fft_size == 128
    assert first.bench.link["rx_oscillator"]["levels_dbc_hz"] == [-70, -100]
    assert second.bench.link["rx_oscillator"]["linewidth_hz"] == 300


def test_default_estimators_suit_the_point_with_fewest_pilots(tmp_path):
    assert "gls" in swept(tmp_path, "pilot_count = [16, 8]").definition.estimators
    assert "gls" not in swept(tmp_path, "pilot_count = [16, 2]").definition.estimators


@pytest.mark.parametrize(
    "lines",
    [
        "snr_db = { from = 0, to = 1e300, step = 1e-300 }",
        "\n".join(f"{key} = {list(range(999))}" for key in ("snr_db", "tx_gain_db", "rx_gain_db")),
    ],
    ids=["range", "product"],
)
def test_too_many_points_are_refused_before_they_are_listed(tmp_path, lines):
    start = time.process_time()
    with pytest.raises(InputError, match=r"limit (of|is) 10,000"):
        swept(tmp_path, lines)
    assert time.process_time() - start < 10  # Listing them would take hours.


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("# réglé à 20 °C\n" + text).encode("cp1252"),
        lambda text: text.upper().replace("KHZ", "kHz").encode(),
        lambda text: text.replace('["cpe", "gls"]', '"cpe, gls"').replace("= 4", '= "4"').encode(),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, save):
    clean = load_campaign(saved(tmp_path)).definition
    (tmp_path / "tiny.toml").write_bytes(save(TINY))
    assert load_campaign(tmp_path / "tiny.toml").definition == clean


def test_shipped_hardware_campaigns_hold_no_address():
    lacking = {name: len(load_campaign(name).lacking) for name in shipped_campaigns()}
    one = dict.fromkeys(["pluto-loopback", "usrp", "usrp-ubx"], 1)
    assert lacking == {"demo": 0, "nr-ptrs": 0, "two-plutos": 2, "external-lo": 2} | one


def test_addresses_come_from_the_command_line_and_are_not_part_of_the_campaign():
    campaign = load_campaign("two-plutos", Addresses("usb:1.2.5", "usb:1.3.5"))
    assert [d.address for d in campaign.bench.devices.values()] == ["usb:1.2.5", "usb:1.3.5"]
    assert not campaign.lacking
    assert campaign.definition == load_campaign("two-plutos").definition
    with pytest.raises(InputError, match="simulated radio"):
        load_campaign("demo", Addresses("usb:1.2.5"))


def test_an_unknown_name_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean pluto-loopback"):
        load_campaign("pluto-lopback")
