"""One L(f), exported in many ways."""

import logging
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.link import Spur, oscillator_from_description, parse_oscillator, read_oscillator_table

OFFSETS = 10 ** np.arange(2, 7.01, 0.25)
LEVELS = -70 - 10 * np.log10(1 + (OFFSETS / 1e4) ** 2)
PART = LEVELS - 10 * math.log10(2)


def rows(*columns, mark=",", end="\n"):
    return "".join(mark.join(f"{x:.12g}" for x in row) + end for row in zip(*columns, strict=True))


PLAIN = rows(OFFSETS, LEVELS)


def fswp(*traces, mark=""):
    text = "Type;FSWP;\nSignal Frequency;2.4;GHz\nSignal Level;9.8;dBm\nStart;100;Hz\n"
    for number, (kind, levels) in enumerate(traces, 1):
        text += f"Trace;{number};\nTrace Result;{kind};\nSpurious Removal;OFF;\n"
        text += f"x-Unit;Hz;\ny-Unit;dBc/Hz;\nValues;{len(OFFSETS)};\n"
        text += rows(OFFSETS, levels, mark=" " if mark else ";", end=" \n" if mark else ";\n")
    return re.sub(r"(?m)^(?=\D)", mark, text)


EXPORTS = {
    "kHz in words": (
        "Offset (kHz)   Phase noise (dBc/Hz)\n" + rows(OFFSETS / 1e3, LEVELS, mark="  "),
        "",
    ),
    "kHz in a name": ("OffsetkHz,PN\n" + rows(OFFSETS / 1e3, LEVELS), ""),
    "kHz in loose words": ("Offset kHz Phase noise\n" + rows(OFFSETS / 1e3, LEVELS, mark=" "), ""),
    "MHz in a title": (
        "100 MHz OCXO\n# All offsets in MHz\nf,L\n" + rows(OFFSETS / 1e6, LEVELS),
        "",
    ),
    "kHz as a setting": ("y-Unit;dBc/Hz\nx-Unit;kHz\n" + rows(OFFSETS / 1e3, LEVELS, mark=";"), ""),
    "units in cells": ("Offset (kHz),L\n" + rows(OFFSETS / 1e3, LEVELS, mark=" kHz,"), ""),
    "a carrier in MHz": ('Center Freq (MHz),2400\n"Power (dBm)","-1"\n' + PLAIN, ""),
    "a level at a carrier": ("Offset,PN at 10 GHz\n" + PLAIN, ""),
    "an index": (",offset_hz,dbc_hz\n" + rows(range(21), OFFSETS, LEVELS), ""),
    "a bare index": (rows(range(1, 22), OFFSETS, LEVELS), ""),
    "levels first": ("L (dBc/Hz),Offset (Hz)\n" + rows(LEVELS, OFFSETS), ""),
    "a footer": (PLAIN + "END\nRMS jitter,12 kHz,20 MHz,0.3 ps\n", ""),
    "comments": (PLAIN.replace("\n10000,", "\n\n# A spur lies here\n10000,"), ""),
    "one line": (rows(OFFSETS, LEVELS, end=",")[:-1], ""),
    "two lines": (
        "Offset (kHz)," + rows(*(OFFSETS[:, None] / 1e3)) + "L," + rows(*LEVELS[:, None]),
        "",
    ),
    "an analyser": (fswp(("PN", LEVELS)), ""),
    "0 Hz": ("0,-3\n" + PLAIN, "the row at 0 Hz"),
    "a repeat": (PLAIN + rows([1e7] * 2, LEVELS[-1] + np.array([1, -1])), "averaged"),
    "both sidebands": (rows(-OFFSETS[::-1], LEVELS[::-1]) + PLAIN, "upper sideband"),
    "a total": (
        "f,Ref,Total,VCO\n" + rows(OFFSETS, LEVELS - 9, LEVELS, LEVELS - 1),
        "'Ref' and 'VCO'",
    ),
    "a sum": (rows(OFFSETS, PART, PART, LEVELS), "curve 3 of 3"),
    "a limit": ("f,Limit,DUT\n" + rows(OFFSETS, LEVELS + 9, LEVELS), "over: 'Limit'"),
    "AM too": (fswp(("AM", PART), ("PN", LEVELS), mark="%"), "over: 'Trace 1 AM'"),
    "spurs after": (PLAIN + "\nSpurs\nOffset (Hz),dBc\n5e4,-60\n2e7,-70\n", "2 spurs at line 25"),
    "spot noise first": ("Spot noise\n1000,-70\n1e6,-110\nTrace\n" + PLAIN, "table of 2 rows"),
    "S_phi in dB": ("f,S_phi (dBrad^2/Hz)\n" + rows(OFFSETS, 2 * LEVELS - PART), "one-sided"),
    "S_phi": ("f,PSD [rad²/Hz]\n" + rows(OFFSETS, 2 * 10 ** (LEVELS / 10)), "one-sided"),
    "its root": ("f,rad/sqrt(Hz)\n" + rows(OFFSETS, 2**0.5 * 10 ** (LEVELS / 20)), "one-sided"),
    "S_nu": (
        "f (Hz),Hz^2/Hz\n" + rows(OFFSETS, 2 * OFFSETS**2 * 10 ** (LEVELS / 10)),
        "of frequency",
    ),
    "a stated carrier": (
        "Carrier Frequency (Hz),+2.4e+009\n" + rows(2.4e9 + OFFSETS, LEVELS),
        "2.4 GHz",
    ),
}


def saved(folder, text):
    (folder / "lo.csv").write_text(text, "utf-8")
    return str(folder / "lo.csv")


def check(table):
    assert np.allclose(table.offsets_hz, OFFSETS, rtol=1e-4)
    assert np.allclose(table.levels_dbc_hz, LEVELS, atol=1e-6)


@pytest.mark.parametrize("name", EXPORTS)
def test_every_export_gives_the_same_curve_and_says_what_was_done(tmp_path, caplog, name):
    text, note = EXPORTS[name]
    caplog.set_level(logging.INFO)
    check(read_oscillator_table(saved(tmp_path, text)))
    (record,) = caplog.records
    assert "L(f) from 100 Hz to 10 MHz" in record.message
    assert note in record.message
    assert record.levelname == ("WARNING" if note else "INFO")


def test_the_rms_phase_is_that_of_the_closed_form(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    read_oscillator_table(saved(tmp_path, "100,-70\n1e4,-70\n1e5,-80\n1e7,-120\n"))
    # Flat, then 1/f, then 1/f^2.
    variance = 2 * (1e-7 * 9900 + 1e-3 * math.log(10) + 100 * (1e-5 - 1e-7))
    assert f"{math.degrees(math.sqrt(variance)):.3g} degrees rms" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        fswp(("PN", LEVELS), ("PN", LEVELS - 0.3)),
        fswp(*(("PN", LEVELS - n) for n in range(6)), mark="%"),
        PLAIN + rows(OFFSETS, PART),
        "f,A,B\n" + rows(OFFSETS, LEVELS, LEVELS[::-1]),
        "Frequency (Hz),Level (dBm)\n" + rows(2.4e9 + OFFSETS, LEVELS),
        "Offset (Hz),dBm/Hz\n" + PLAIN,
        "# Offsets in kHz\n# Jitter bands in MHz\n" + rows(OFFSETS / 1e3, LEVELS),
    ],
    ids=range(7),
)
def test_what_is_not_plain_is_refused_with_advice_that_works(tmp_path, text):
    with pytest.raises(InputError) as refusal:
        parse_oscillator(saved(tmp_path, text))
    check(parse_oscillator(str(refusal.value).rpartition(" as in ")[2]))


def test_choices_are_given_in_a_line_or_as_keys(tmp_path):
    text = "f,A (dBm),B (dBm)\n" + rows(OFFSETS + 1e9, LEVELS[::-1], LEVELS + 20 - 7)
    keys = {"trace": "b (", "carrier_hz": "1e+9", "carrier_dbm": -7, "rbw_hz": 100}
    line = saved(tmp_path, text) + "".join(f":{key}={value}" for key, value in keys.items())
    table = oscillator_from_description({"file": "lo.csv"} | keys, tmp_path)
    check(table)
    assert parse_oscillator(f"{line} + spur:1k:-50") == table + Spur(1e3, -50)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows(OFFSETS, -LEVELS), "minus signs"),
        (rows(OFFSETS, LEVELS + 90), "leaves no carrier"),
        (rows(OFFSETS, LEVELS[::-1]), "rises"),
        (rows(OFFSETS, LEVELS - 200), "thermal"),
        ("f (GHz),L\n" + PLAIN, "offsets' unit"),
        ("f,S_y\n" + PLAIN, "fractional"),
        (PLAIN + "1e7,-100\n", "twice"),
        (PLAIN.replace("\n10000,", "\nabout 10000,"), "line 9.*interrupts"),
        (PLAIN.replace("\n10000,-", "\n10000,x"), "line 9"),
        (fswp(("PN", LEVELS)).rpartition("10000000;")[0], "announces 21"),
        ("Nothing here\n", "no rows"),
    ],
    ids=lambda value: value if len(value) < 25 else "",
)
def test_an_impossible_or_damaged_curve_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_oscillator_table(saved(tmp_path, text))


@pytest.mark.filterwarnings("error")
@settings(max_examples=300)
@given(
    name=st.sampled_from(sorted(EXPORTS)),
    edits=st.lists(
        st.tuples(
            st.integers(0, 600), st.integers(0, 400), st.text('019,.;\t \n-+e"#%kHz(', max_size=6)
        ),
        max_size=3,
    ),
)
def test_a_mangled_export_is_read_or_refused_by_name(tmp_path_factory, name, edits):
    text = EXPORTS[name][0]
    for place, length, patch in edits:
        text = text[:place] + patch + text[place + length * (length % 2) :]
    try:
        assert read_oscillator_table(saved(tmp_path_factory.getbasetemp(), text)).offsets_hz
    except InputError as error:
        assert "lo.csv" in str(error)  # noqa: PT017
