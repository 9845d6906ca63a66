"""The emulator beside a real Pluto's description, and under libiio's own tools."""

import errno
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pytest

from instruments.emulators.air import Air, Emission
from instruments.emulators.pluto import FIRMWARES, PlutoEmulator, device
from instruments.emulators.pluto.attributes import CHIP, CHIP_DEBUG, MANAGED_LO, RX, RX_LO, TX_LO
from instruments.emulators.pluto.clocks import path_rates_hz
from instruments.emulators.pluto.description import context_xml
from instruments.emulators.radiated import Radiated
from testbed.link import Link
from tests.instruments.signals import level_db, tone, tone_hz
from tests.instruments.vendors import need
from tests.needs import missing, other_peoples

# These are one unit's own, or change from one moment to the next.
MEASURED = re.compile(r"xo_correction|path_rates|fastlock_save|direct_reg|^in_\w+_(raw|input)$")


def entries(root):
    """Return each device's, channel's and attribute's XML keys, by where it is."""
    found = {}
    for parent in root.iter("device"):
        for holder in (parent, *parent.iter("channel")):
            place = (parent.get("id"), holder.get("type"), holder.get("id"))
            found[place] = holder.attrib
            found |= {
                (*place, e.tag, e.get("name")): e.attrib for e in holder if e.tag != "channel"
            }
    return found


@pytest.fixture(scope="module")
def dump():
    """A revision C with v0.32, as pyadi-iio's authors dumped it."""
    return ElementTree.parse(other_peoples("devices", "TESTBED_DEVICES") / "pluto.xml").getroot()


def test_it_presents_a_real_plutos_devices_channels_attributes_and_files(dump):
    with PlutoEmulator(firmware="v0.32") as emulator:
        root = ElementTree.fromstring(context_xml(emulator._device.chip, "serial"))
    ours = entries(root)
    real = {
        where: {key: text for key, text in keys.items() if key != "value"}
        for where, keys in entries(dump).items()
        if where in ours or not str(where[-1]).startswith("adi,")  # The rest of its device tree.
    }
    assert ours == real
    facts = [{e.get("name") for e in tree.iter("context-attribute")} for tree in (dump, root)]
    assert facts[0] - facts[1] == {"uri", "ip,ip-addr"}  # The client adds these.


def test_it_boots_with_a_real_plutos_values(dump):
    need("pluto")
    import iio

    compared = 0
    with PlutoEmulator(firmware="v0.32") as emulator:
        context = iio.Context(emulator.uri)
        for (name, kind, channel, *rest), keys in entries(dump).items():
            if "value" not in keys or MEASURED.search(keys.get("filename", keys["name"])):
                continue
            holder = context.find_device(name)
            holder = holder.find_channel(channel, kind == "output") if kind else holder
            tag = rest[0].removesuffix("attribute").replace("-", "_")
            if attribute := getattr(holder, f"{tag}attrs").get(keys["name"]):
                try:
                    text = attribute.value
                except OSError:
                    text = "ERROR"
                assert text.split() == keys["value"].split(), keys
                compared += 1
    assert compared > 150


@pytest.mark.parametrize(
    ("reference_hz", "pll_hz"), [(40_000_159, 983_040_002), (39_999_853, 983_040_007)]
)
def test_its_clocks_read_back_as_two_real_units_did(reference_hz, pll_hz):
    """The second is the v0.29 unit in Analog Devices' page on iio_info."""
    rates = path_rates_hz(30_720_000, 1, reference_hz)
    assert (rates[0], rates[-1]) == (pll_hz, 30_720_000)


@pytest.mark.parametrize("firmware", FIRMWARES)
def test_iio_attr_sets_what_iio_readdev_then_hears(firmware):
    def tool(name, *words):
        program = shutil.which(name) or missing("libiio's tools, libiio-utils")
        done = subprocess.run([program, "-u", emulator.uri, *words], capture_output=True)
        assert (done.returncode, done.stderr) == (0, b"")
        return done.stdout

    with PlutoEmulator(Air(Link()), firmware=firmware) as emulator:
        emulator.air.send("another", Emission(tone(64, 1024), 4e6, 915e6))
        tool("iio_attr", "-c", "ad9361-phy", "RX_LO", "frequency", "915100000")
        settings = {
            "sampling_frequency": 4000000,
            "gain_control_mode": "manual",
            "hardwaregain": 24,
        }
        for name, value in settings.items():
            tool("iio_attr", "-i", "-c", "ad9361-phy", "voltage0", name, str(value))
        assert firmware.encode() in tool("iio_attr", "-C", "fw_version")
        words = np.frombuffer(
            tool("iio_readdev", "-b", "4096", "-s", "8192", "cf-ad9361-lpc"), "<i2"
        )
    heard = words.reshape(8192, 2) @ [1, 1j] / 2048
    assert tone_hz(heard, 4e6) == pytest.approx(250e3 - 100e3, abs=5)
    assert level_db(heard) == pytest.approx(20 * np.log10(0.25) - 6, abs=0.05)


@pytest.fixture
def emulator(request):
    need("pluto")
    with PlutoEmulator(firmware=getattr(request, "param", None)) as served:
        yield served


def test_it_calibrates_for_a_receivers_settings_and_for_a_distant_carrier(emulator):
    sdr = need("pluto").Pluto(emulator.uri)
    sdr.rx_rf_bandwidth = 18_000_000  # As it was.
    sdr.tx_lo = 2_400_000_000
    assert not emulator.radiated
    sdr.sample_rate = 4_000_000  # The rate, and then its FIR filter.
    sdr.rx_rf_bandwidth = 3_000_000
    sdr.tx_lo = 915_000_000
    assert emulator.radiated == [Radiated("calibration", hz, 0) for hz in [2.4e9] * 3 + [915e6]]


@pytest.mark.parametrize(
    ("emulator", "bursts"), [("v0.29", 0), ("v0.30", 1)], indirect=["emulator"]
)
def test_newer_firmware_powers_the_lo_to_calibrate(emulator, bursts):
    emulator._device.write(TX_LO, "powerdown", "1")
    need("pluto").Pluto(emulator.uri).rx_rf_bandwidth = 3_000_000
    assert len(emulator.radiated) == bursts


def test_a_refused_calibration_leaves_it_idle_with_the_new_bandwidth(emulator):
    chip, sdr = emulator._device.chip, need("pluto").Pluto(emulator.uri)
    chip.write(CHIP_DEBUG, MANAGED_LO, "0")
    chip.write(TX_LO, "powerdown", "1")
    with pytest.raises(OSError, match="Bad address"):
        sdr.rx_rf_bandwidth = 3_000_000
    sdr.rx_rf_bandwidth = 3_000_000
    assert (chip.read(CHIP, "ensm_mode"), chip.number(RX, "rf_bandwidth")) == ("alert", 3e6)
    assert not chip.running(RX_LO)


@pytest.mark.parametrize(
    ("emulator", "answer"), [("v0.33", errno.EBUSY), ("v0.34", 0)], indirect=["emulator"]
)
def test_older_firmware_is_busy_just_after_a_buffer_is_closed(emulator, monkeypatch, answer):
    monkeypatch.setattr(device, "_FREEING_S", 1e6)
    sdr, found = need("pluto").Pluto(emulator.uri), 0
    sdr.rx()
    sdr.rx_destroy_buffer()
    try:
        sdr._rxadc.set_kernel_buffers_count(2)
    except OSError as error:
        found = error.errno
    assert found == answer
