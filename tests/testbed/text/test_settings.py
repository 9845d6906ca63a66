from typing import Literal

import pytest
from pydantic import Field

from testbed.errors import InputError
from testbed.text import Quantity, Settings, WholeNumber, read_json, read_text, read_toml, validate


class Radio(Settings):
    gain_db: Quantity = Field(0, le=70)


class Plan(Settings):
    rate_hz: Quantity
    modulation: Literal["bpsk", "16qam"] = "bpsk"
    symbols: WholeNumber | tuple[WholeNumber, ...] = 1
    name: str = ""
    radios: tuple[Radio, ...] = ()


def load(folder, text, encoding="utf-8"):
    path = folder / "plan é.toml"
    path.write_bytes(text.encode(encoding))
    return validate(Plan, read_toml(path), path)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encoding_line_ends_and_letter_case_change_nothing(tmp_path, encoding, end):
    lines = ['Rate_Hz = "2.4 GHz"', 'MODULATION = "16-QAM"', 'symbols = [1e3, "2k"]', 'name = "É"']
    plan = load(tmp_path, end.join([*lines, "[[Radios]]", "gain-db = 3"]), encoding)
    assert plan.model_dump() == {
        "rate_hz": 2.4e9,
        "modulation": "16qam",
        "symbols": (1000, 2000),
        "name": "É",
        "radios": ({"gain_db": 3},),
    }


def test_a_code_page_is_harmless_in_a_comment_and_refused_in_a_value(tmp_path):
    assert load(tmp_path, "# 5 µs\nrate_hz = 1", "cp1252").rate_hz == 1
    with pytest.raises(InputError, match=r"line 3.*UTF-8"):
        load(tmp_path, '# é\nrate_hz = 1\nname = "café"', "cp1252")
    with pytest.raises(InputError, match=r"line 1.*UTF-8"):
        read_text(tmp_path / "plan é.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "rate_hz: this key is needed"),
        ("\nrate = 1", "line 2: rate: unknown key; did you mean rate_hz"),
        ("rate_hz = 1\n[[radios]]\ngian_db = 1", r"line 3: radios\[0\].gian_db: .*mean gain_db"),
        ("rate_hz = 1\n[[radios]]\ngain_db = 71", "less than or equal to 70, not 71"),
        ("rate_hz = 1\nRate_Hz = 2", "given twice"),
        ("rate_hz = true", "True is not a number"),
        ("rate_hz = nan", "not a finite number"),
        ("rate_hz = 1\nsymbols = [1, 2.5]", r"symbols\[1\]: 2.5 is not a whole number"),
        ("rate_hz = 1\nsymbols = 0x" + "f" * 5000, "not a finite number"),
        ("rate_hz = 1\nmodulation = '8psk'", "'bpsk' or '16qam', not '8psk'"),
        ("rate_hz = 1\nradios = 3", "should be a list"),
        ("rate_hz = 7,68", "line 1.*decimal point"),
        ("name = \u201cx\u201d", "straight quotes"),
        ('name = "C:\\Users\\x"', "forward slashes"),
        ("name = bench", "put text in quotes"),
        ("\0\1\2\3\0\0\0\0\5", "binary"),
    ],
    ids=lambda value: value[:30],
)
def test_a_slip_gets_its_place_and_its_remedy(tmp_path, text, message):
    with pytest.raises(InputError, match=f"plan é.toml.*{message}"):
        load(tmp_path, text)


def test_a_number_with_a_unit_needs_no_quotes(tmp_path):
    plan = load(tmp_path, 'rate_hz = 7.68 MHz # Fast\nsymbols = [1k, 2e3, 0x10]\nname = "a = 3k"')
    assert (plan.rate_hz, plan.symbols, plan.name) == (7.68e6, (1000, 2000, 16), "a = 3k")


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"a": 1, "a": 2}', "two values"), ('{\n"a": 7.68M}', "line 2.*in quotes"), (" ", "empty")],
)
def test_json_slips_are_explained(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_json(tmp_path / "a.json")
