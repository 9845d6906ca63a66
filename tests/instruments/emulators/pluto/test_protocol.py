"""The IIOD parser, without a socket: exact answers, limits and fuzzing."""

import io
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instruments.emulators.air import Air
from instruments.emulators.pluto.attributes import ADC, DAC, PHY
from instruments.emulators.pluto.device import EmulatedPluto
from instruments.emulators.pluto.firmware import Firmware
from instruments.emulators.pluto.protocol import IiodSession


def booted():
    return EmulatedPluto(Air(), 0, 1, lambda: None, Firmware())


def talk(data, device=None):
    device = device or booted()
    answers = []
    IiodSession(device, "test", io.BufferedReader(io.BytesIO(data)), answers.append).run()
    assert not device.buffers
    return b"".join(answers)


def write(place, name, value):
    return f"WRITE {' '.join(place).strip()} {name} {len(value) + 1}\r\n".encode() + value + b"\0"


@pytest.mark.parametrize(
    ("said", "answer"),
    [
        ("TIMEOUT 2500", "0\n"),
        ("ZPRINT", "-22\n"),
        ("BINARY", "-22\n"),
        ("", ""),
        ("EXIT\r\nVERSION", ""),
        (f"READ {PHY} xo_correction", "9\n40000000\0\n"),
        (f"READ {PHY} OUTPUT voltage0 hardwaregain", "14\n-10.000000 dB\0\n"),
        (f"READ {PHY} nothing", "-2\n"),
        ("READ nothing nothing", "-19\n"),
        (f"WRITE {PHY} xo_correction 8\r\n40000001", "8\n"),
        (f"WRITE {PHY} xo_correction 8\r\n41000000", "-22\n"),
        (f"WRITE {PHY} nothing 7\r\nVERSION\r\nTIMEOUT 1", "-2\n0\n"),
        (f"READBUF {ADC} 16", "-9\n"),
        (f"OPEN {ADC} 4 00000003\r\nCLOSE {ADC}\r\nCLOSE {ADC}", "0\n0\n-9\n"),
        (f"OPEN {DAC} 1 00000003 CYCLIC\r\nWRITEBUF {DAC} 4\r\nabcd", "0\n0\n4\n"),
        # Sizes are refused before anything is set aside for them.
        (f"OPEN {ADC} 99999999999 00000003", "-12\n"),
        (f"OPEN {DAC} 4 00000003\r\nWRITEBUF {DAC} 99999999996", "0\n-22\n"),
        (f"WRITE {PHY} xo_correction 99999999999\r\nVERSION", "-27\n"),
        ("A" * 5000 + "\r\nVERSION", ""),
    ],
    ids=lambda text: repr(text[:30]),
)
def test_answers(said, answer):
    assert talk(f"{said}\r\n".encode()) == answer.encode()


def test_only_a_short_block_ends_in_a_zero():
    opening = f"OPEN {ADC} 4 00000003\r\nREADBUF {ADC} ".encode()
    assert re.fullmatch(rb"0\n16\n00000003\n.{16}", talk(opening + b"16\r\n"), re.DOTALL)
    assert re.fullmatch(rb"0\n16\n00000003\n.{16}0\n", talk(opening + b"32\r\n"), re.DOTALL)


ATTRIBUTES = [(place, name) for place, names in booted().chip.layout.items() for name in names]
NUMBERS = "0 1 2 -1 0.5 -0.0 007 1e9 nan inf -89.75 73 600000 3840000 61440000 39992000 325000000"
VALUES = [
    *NUMBERS.split(),
    *["2400000000", "2450000000", "0x80000088", "0x247", "manual", "fdd", "sleep"],
    *["1 0 0 0", "2 999999 18 0", "tx_quad", "manual_tx_quad", "pinctrl"],
    *["", " ", "9" * 18, "9" * 400, "0x80000088 0x6", "0x 0x", "1 2 3", "-3 dB", "\xff\0\n"],
    "RX 3 GAIN -6 DEC 4\n" + "1,1\n" * 128,
]
VERBS = "OPEN CLOSE READ WRITE READBUF WRITEBUF SET BUFFERS_COUNT CYCLIC PRINT"
WORDS = f"{VERBS} {ADC} {DAC} {PHY} INPUT OUTPUT DEBUG voltage0 0 1 4 -4 00000003 0000000g".split()
PROBE = f"OPEN {ADC} 64 00000003\r\nREADBUF {ADC} 256\r\n".encode()


def command(rng):
    def pick(items):
        return items[rng.integers(len(items))]

    size, mask = pick([1, 2, 3, 64]), pick(["00000001", "00000002", "00000003"])
    kind = rng.integers(10)
    if kind < 5:
        return write(*pick(ATTRIBUTES), pick(VALUES).encode("latin-1"))
    lines = {
        5: f"OPEN {pick([ADC, DAC])} {size} {mask}{pick(['', ' CYCLIC'])}",
        6: f"READBUF {ADC} {pick([2, 4]) * size}",
        7: f"WRITEBUF {DAC} 4\r\n\x7f\x7f\x01\x02",
        8: f"CLOSE {pick([ADC, DAC])}",
        9: " ".join(pick(WORDS) for _ in range(rng.integers(7))),
    }
    return lines[kind].encode() + b"\r\n"


@pytest.mark.filterwarnings("error")
def test_no_conversation_breaks_the_radio_for_the_next_client():
    for seed in range(150):
        rng = np.random.default_rng(seed)
        device = booted()
        data = bytearray(b"".join(command(rng) for _ in range(80)))
        for place in rng.integers(len(data), size=rng.integers(6)):
            data[place] = rng.integers(256)
        if seed % 3 == 0:
            device.faults["rx"].extend(["overflow", "short read", "lost lock", "timeout"])
        talk(bytes(data), device)
        device.faults["rx"].clear()
        assert talk(PROBE, device).startswith(b"0\n256\n00000003\n"), seed


@pytest.mark.filterwarnings("error")
def test_every_attribute_takes_or_refuses_every_value_and_stays_readable():
    for place, name in ATTRIBUTES:
        device = booted()
        reading = f"READ {' '.join(place).strip()} {name}\r\n".encode()
        failing = re.fullmatch(rb"-\d+\n", talk(reading, device))  # Some fail on a radio too.
        for value in VALUES:
            answer = talk(write(place, name, value.encode("latin-1")) + reading, device)
            read = failing[0] if failing else rb"\d+\n[ -~\n]+\0\n"
            assert re.fullmatch(rb"-?\d+\n" + read, answer), (place, name, value)


@settings(max_examples=100)
@given(st.lists(st.binary(max_size=40) | st.sampled_from(WORDS).map(str.encode), max_size=30))
def test_any_bytes_get_numbers_for_answers(parts):
    answer = talk(b" ".join(parts) + b"\r\n")
    assert re.match(rb"-?\d+\n|$", answer)
