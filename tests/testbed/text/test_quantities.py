import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.text import parse_quantity


@pytest.mark.parametrize(
    "text",
    [
        *("7.68M", "7.68 MHz", "7.68 mhz", "7,68 MS/s", "7680k", "0.00768 GHz", "7.68 Msps"),
        *("7.68e6", "7,68E+06", " +7680000 ", "7_680_000", "7,680,000", "7.680.000,0"),
        *("7 680 000 Hz", "7'680'000", "7.68\u00a0MHz", "\uff17.68M", 7_680_000, 7.68e6),
    ],
)
def test_one_rate_in_many_spellings(text):
    assert parse_quantity(text, "sample_rate_hz") == 7_680_000


def test_signs_and_other_units():
    assert parse_quantity("\u221210,5 dB", "gain_db") == -10.5
    assert parse_quantity("-80 dBc/Hz", "floor_dbc_hz") == -80
    assert parse_quantity("250 ms", "timeout_s") == 0.25
    assert parse_quantity("0,125") == 0.125
    assert parse_quantity("4.1G") == 4_100_000_000  # Not 4.1 * 1e9, which is less.


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("2,400 GHz", "ambiguous"),
        ("7.68m", "milli or mega"),
        ("7.68 mHz", "milli or mega"),
        ("20 dB", "not the unit of rate_hz"),
        ("1.2.3", "points and commas"),
        *((value, "not a number") for value in ("", "fast", "10\u2076", "1 2", "0x10", True, None)),
        *((value, "not a finite") for value in (math.nan, math.inf, "1e999", 10**400)),
    ],
)
def test_what_is_ambiguous_or_no_number_is_refused(value, cause):
    with pytest.raises(InputError, match=cause):
        parse_quantity(value, "rate_hz")


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_float_reads_back_from_its_text(value):
    assert parse_quantity(repr(value)) == value


@settings(max_examples=200)
@given(st.text("0123456789.,eE+-_' kMGHz\u0663\u00b2", max_size=10) | st.text(max_size=5))
def test_any_text_gives_a_finite_number_or_a_refusal(text):
    try:
        assert math.isfinite(parse_quantity(text))
    except InputError as error:
        assert repr(text) in str(error)  # noqa: PT017
