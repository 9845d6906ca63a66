import json

import pytest

from testbed.errors import InputError
from testbed.link import (
    Amplifier,
    Channel,
    Converter,
    FreeRunning,
    IqImbalance,
    Link,
    Locked,
    Spur,
    Tabulated,
    link_from_description,
    oscillator_from_description,
    parse_oscillator,
    rayleigh,
    tr38803,
)

TABLE = Tabulated((1e3, 1e5), (-80.5, -100))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("300", FreeRunning(300)),
        ("1.5 kHz", FreeRunning(1500)),
        ("Free:3e+2", FreeRunning(300)),
        ("none", FreeRunning(0)),
        ("locked:-85:100k:-130", Locked(-85, 1e5, -130)),
        ("pll:-85,100k", Locked(-85, 1e5)),
        ("3gpp:28 GHz", tr38803(28e9)),
        ("300 + spur:50k:-40", FreeRunning(300) + Spur(5e4, -40)),
    ],
)
def test_one_line_forms(text, expected):
    assert parse_oscillator(text) == expected


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("100000,-100,-120\n1000,-80.5,-110\n", "utf-8"),
        ("Data sheet\r\nOffset (kHz);L (dBc/Hz)\r\n1;-80,5\r\n100;-100\r\n", "utf-16"),
    ],
)
def test_tables_are_read_from_files(tmp_path, text, encoding):
    path = tmp_path / "bruit + phase é.csv"
    path.write_bytes(text.encode(encoding))
    assert parse_oscillator(str(path)) == TABLE
    assert oscillator_from_description({"file": path.name}, tmp_path) == TABLE


def test_a_toml_file_holds_any_oscillator(tmp_path):
    (tmp_path / "lo.toml").write_text(
        'parts = [300, {Kind = "Spur", offset_hz = "1k", level_dbc = -50}]'
    )
    assert parse_oscillator("lo.toml", tmp_path) == FreeRunning(300) + Spur(1e3, -50)


def test_a_file_that_includes_itself_is_refused(tmp_path):
    (tmp_path / "lo.toml").write_text('parts = ["lo.toml"]')
    with pytest.raises(InputError):
        parse_oscillator("lo.toml", tmp_path)


@pytest.mark.parametrize("channel", [Channel((1, 0.1j), (0, 2.5)), rayleigh([0, -3])])
def test_a_description_survives_json(channel):
    link = Link(
        tx_iq=IqImbalance(0.1, 2),
        tx_dc=0.01j,
        amplifier=Amplifier(6, am_pm_deg=3),
        sfo_ppm=4,
        tx_oscillator=TABLE + Spur(1e4, -60) + tr38803(3e9),
        channel=channel,
        rx_oscillator=Locked(-90, 1e5),
        snr_db=0,
        noise_shape_db=(-3, 0, -3),
        converter=Converter(12),
    )
    assert link_from_description(json.loads(json.dumps(link.describe()))) == link


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"snr": 3}, "did you mean snr_db"),
        ({"rx_oscillator": {"linewith_hz": 3}}, "link.rx_oscillator: linewith_hz.*linewidth_hz"),
        ({"rx_oscillator": {"kind": "lockd"}}, "did you mean locked"),
        ({"rx_oscillator": "absent.csv"}, "neither a file nor an oscillator"),
        ({"rx_oscillator": "locked:-85"}, "bandwidth_hz: this key is needed"),
        ({"rx_oscillator": -3}, "at least 0"),
        ({"channel": {"taps": [1], "powers_db": [0]}}, "link.channel: Give either"),
        ({"channel": {"powers_db": []}}, "number of paths"),
        ({"converter": {"bits": 1}}, "at least 2"),
    ],
)
def test_mistakes_are_named(table, message):
    with pytest.raises(InputError, match=message):
        link_from_description(table)
