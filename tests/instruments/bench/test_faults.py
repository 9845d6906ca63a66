"""Every fault ends in a good retry or a clear error, with the transmitter silent."""

import gc
import logging
import os
import threading
from pathlib import Path

import pytest

from instruments.bench import Bench, Tone
from instruments.emulators import pluto, usrp
from instruments.pluto import Pluto
from instruments.radio import RadioError
from testbed.link import Link
from tests.instruments.benches import (
    B210,
    CARRIER_HZ,
    OTHER_PLUTO,
    PLUTO,
    SHORT,
    assert_clean,
    assert_silent,
    emulated,
)
from tests.instruments.vendors import eventually

FIXED = {"gain_db": 30}
CASES = [
    *(
        (PLUTO, kind, {"direction": end})
        for end, kinds in pluto.FAULTS.items()
        for kind in kinds
        if kind != "busy"  # The driver waits that out by itself.
    ),
    *((B210, kind, {}) for kind in usrp.FAULTS),
]
CASES = [
    pytest.param(*case, id=" ".join([case[0]["radio"], *case[2].values(), case[1]]))
    for case in CASES
]
REPORTED_AS = {
    "stall": {"lost connection"},
    "lost packets": {"overflow"},
    "dropped samples": {"overflow"},
    "bad packet": {"short read"},
    "lost transmit packets": {"underflow"},
    "transmit stall": {"underflow", "timeout"},
}


def patient(radio, kind):
    return radio | {"timeout_s": 1.5} if kind == "stall" else radio


@pytest.mark.parametrize(("radio", "kind", "options"), CASES)
def test_one_fault_ends_in_a_good_retry_that_is_recorded(radio, kind, options):
    with emulated(patient(radio, kind), FIXED) as served, Bench(served.settings) as bench:
        served.radios["rx"].inject(kind, **options)
        capture = bench.capture(SHORT, frames=4)
        assert_silent(served)
    (fault,) = capture.notes["faults"]
    assert fault["kind"] in REPORTED_AS.get(kind, {kind})
    assert fault["attempt"] == 1
    assert fault["kind"] in capture.warnings[-1]
    assert_clean(capture, frames=4)


@pytest.mark.parametrize(("radio", "kind", "options"), CASES)
def test_a_lasting_fault_ends_in_a_clear_error_after_the_retries(radio, kind, options):
    retries = 0 if "stall" in kind else 2
    radio = patient(radio, kind)
    with emulated(radio, FIXED, retries=retries) as served, Bench(served.settings) as bench:
        served.radios["rx"].inject(kind, 1000, **options)
        with pytest.raises(RadioError, match=f"gave up after {retries + 1} attempt"):
            bench.capture(SHORT, frames=1)
        assert_silent(served)


@pytest.mark.parametrize("radio", [PLUTO, B210], ids=["pluto", "usrp"])
def test_an_underflow_while_the_gain_is_ranged_costs_no_attempt(radio):
    with emulated(radio, retries=0) as served, Bench(served.settings) as bench:
        served.radios["tx"].inject("underflow")
        capture = bench.capture(SHORT, frames=2)
    assert capture.notes["faults"] == []
    assert_clean(capture, frames=2)


def test_faults_while_gain_ranging_and_one_after_another_are_all_recorded():
    with emulated() as served, Bench(served.settings) as bench:
        for kind, after in (("short read", 0), ("lost connection", 1), ("overflow", 0)):
            served.radios["rx"].inject(kind, after=after)
        served.air.link = Link(gain_db=20, snr_db=40)
        capture = bench.capture(SHORT, frames=1)
    assert [(fault["attempt"], fault["kind"]) for fault in capture.notes["faults"]] == [
        (1, "short read"),
        (2, "lost connection"),
        (3, "overflow"),
    ]
    assert_clean(capture)


@pytest.mark.parametrize("end", ["tx", "rx"])
def test_either_of_two_radios_can_be_lost_and_its_xo_correction_is_still_restored(end):
    moved = {"xo_correction_hz": 40_000_100}
    with emulated(PLUTO | moved, OTHER_PLUTO | moved | FIXED) as served:
        with Bench(served.settings) as bench:
            served.radios[end].inject("lost connection", direction=end)
            capture = bench.capture(SHORT, frames=1)
            served.radios[end].disconnect()  # Again, with nobody watching.
        assert [radio.xo_correction_hz for radio in served.radios.values()] == [40e6, 40e6]
    assert assert_clean(capture).frames[0].cfo_hz == pytest.approx(10e-6 * CARRIER_HZ, abs=20)


def unplug_while_receiving(monkeypatch, emulator, then=lambda: None):
    receive = Pluto.receive

    def unplugging(self, count):
        monkeypatch.undo()
        emulator.plugged_in = False
        emulator.disconnect()
        then()
        return receive(self, count)

    monkeypatch.setattr(Pluto, "receive", unplugging)


def test_a_radio_that_is_away_for_a_while_is_waited_for(monkeypatch):
    with emulated(PLUTO, FIXED, reconnect_s=60) as served, Bench(served.settings) as bench:
        emulator = served.radios["tx"]
        back = threading.Timer(0.3, setattr, [emulator, "plugged_in", True])
        unplug_while_receiving(monkeypatch, emulator, back.start)
        assert_clean(bench.capture(SHORT, frames=1))


def test_a_transmitter_out_of_reach_is_said_to_be_on_and_is_silenced_if_it_returns(monkeypatch):
    with emulated(PLUTO, OTHER_PLUTO, reconnect_s=0) as served, Bench(served.settings) as bench:
        emulator = served.radios["tx"]
        unplug_while_receiving(monkeypatch, emulator)
        with pytest.raises(RadioError, match="MAY STILL BE TRANSMITTING"):
            bench.capture(SHORT, frames=1)
        assert not emulator.silent
        emulator.plugged_in = True


def test_a_receiver_out_of_reach_leaves_the_transmitter_silent(monkeypatch):
    with emulated(PLUTO, OTHER_PLUTO, reconnect_s=0) as served, Bench(served.settings) as bench:
        unplug_while_receiving(monkeypatch, served.radios["rx"])
        with pytest.raises(RadioError, match="did not come back") as caught:
            bench.capture(SHORT, frames=1)
        assert "TRANSMITTING" not in str(caught.value)
        assert served.radios["tx"].silent
        served.radios["rx"].plugged_in = True
        assert_clean(bench.capture(SHORT, frames=1))


def test_another_radio_at_the_same_address_is_not_carried_on_with():
    with emulated(PLUTO, FIXED, reconnect_s=0) as served, Bench(served.settings) as bench:
        served.radios["tx"].serial = "stranger"
        served.radios["tx"].inject("lost connection")
        with pytest.raises(RadioError, match="another radio, stranger"):
            bench.capture(SHORT, frames=1)


def test_a_receiver_that_cannot_be_opened_leaves_the_transmitter_restored():
    with emulated(PLUTO | {"xo_correction_hz": 40_000_100}, OTHER_PLUTO) as served:
        served.radios["rx"].plugged_in = False
        with pytest.raises(RadioError, match="cannot open the Pluto"), Bench(served.settings):
            pass
        served.radios.pop("rx")
        assert served.radios["tx"].xo_correction_hz == 40e6
        eventually(lambda: not served.radios["tx"].connections)


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


@pytest.mark.parametrize("radio", [PLUTO, B210], ids=["pluto", "usrp"])
def test_200_captures_leak_no_memory_sockets_threads_or_streamers(radio, caplog):
    caplog.set_level(logging.ERROR, "instruments.notices")  # pytest would keep each one.
    linux = Path("/proc/self/fd").is_dir()
    stimulus = Tone(2e6)  # Its loop is 512 kB, so 200 of them would be 100 MB.
    with emulated(radio, FIXED) as served, Bench(served.settings) as bench:
        emulator = served.radios["rx"]

        def after(captures):
            for number in range(captures):
                if number % 20 == 0:
                    emulator.inject("lost connection" if number % 40 == 0 else "overflow")
                assert bench.capture(stimulus, count=20_000).samples.size == 20_000
            if radio is PLUTO:
                eventually(lambda: emulator.connections == 1)
                emulator._device.log._entries.clear()  # Its own log, which is bounded.
            else:
                emulator._hardware.calls.clear()  # Its own logs, which are bounded.
                emulator._hardware.log._entries.clear()
            gc.collect()
            return (
                threading.active_count(),
                len(list(Path("/proc/self/fd").iterdir())) if linux else 0,
                getattr(emulator, "live_streamers", 0),
                len(gc.get_objects()),
                resident_bytes() if linux else 0,
            )

        *handles, objects, resident = after(21)
        *handles_later, objects_later, resident_later = after(200)
    assert all(later <= before for later, before in zip(handles_later, handles, strict=True))
    assert objects_later - objects < 200
    assert resident_later - resident < 14e6  # Under the 16 MB of 200 captures as 16-bit words.
