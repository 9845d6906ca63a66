"""Benches on the emulators, and the score of what they capture."""

from contextlib import contextmanager

from analysis.scoring import Options
from analysis.scoring.processing import process_recording
from instruments.bench import BenchSettings
from instruments.emulators.bench import emulated_bench
from instruments.emulators.pluto import PlutoEmulator
from testbed.text import validate
from testbed.waveform import load_waveform
from tests.instruments.vendors import need

CARRIER_HZ = 2.447e9
SHORT = load_waveform("bench").with_settings(symbols=16)

# The emulators take these addresses' places; none is ever opened.
PLUTO = {"radio": "pluto", "address": "ip:127.0.0.1:1"}
OTHER_PLUTO = {"radio": "pluto", "address": "ip:127.0.0.1:2"}
B210 = {"radio": "usrp", "address": "type=b200,serial=A"}
OTHER_B210 = {"radio": "usrp", "address": "type=b200,serial=B"}
N310 = {"radio": "usrp", "address": "type=n3xx,addr=127.0.0.1,rx_lo_source=external"}
GAINS_DB = {"pluto": -20, "usrp": 60}


def bench_settings(tx=PLUTO, rx=None, **tables):
    data = {"carrier_hz": CARRIER_HZ, "receiver": rx, **tables}
    if tx:
        data["transmitter"] = {"gain_db": GAINS_DB[tx["radio"]], **tx}
    return validate(BenchSettings, data, "test")


@contextmanager
def emulated(tx=PLUTO, rx=None, *, link=None, **tables):
    """Yield the emulators, and see that every transmitter is off at the end."""
    settings = bench_settings(tx, rx, **tables)
    need(*(device.make for device in settings.devices.values()))
    with emulated_bench(settings, link) as served:
        yield served
        assert_silent(served)


def assert_silent(served):
    assert not served.air.radiating
    for radio in served.radios.values():
        assert radio.silent if isinstance(radio, PlutoEmulator) else not radio.radiating


def score(capture, *estimators):
    return process_recording(capture.recording(), options=Options(estimators or ("cpe",)))


def assert_clean(capture, frames=1):
    """Every frame that the capture should hold is there, and without an error."""
    result = score(capture)
    assert len(result.frames) >= frames
    assert (result.lost_frames, result.unscored) == (0, ())
    assert result.counts["cpe"].total("raw_bit_errors") == 0
    assert result.counts["cpe"].total("info_bit_errors") in (0, None)  # None when uncoded.
    return result
