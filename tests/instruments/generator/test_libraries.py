import subprocess
import sys
from pathlib import Path

import pytest

from instruments.generator import load_visa
from instruments.radio import MissingLibrary
from tests.instruments.vendors import need

# pyvisa-py decides what it can reach as it is imported, hence a process of its own.
WITHOUT_PACKAGES = """
import sys
sys.modules.update(dict.fromkeys(["usb", "serial", "gpib_ctypes", "gpib", "Gpib"]))
import pyvisa
from instruments.generator import Generator, GeneratorSettings, load_visa
from instruments.radio import MissingLibrary
pyvisa.ResourceManager = None  # Nothing can be opened.
load_visa()
load_visa("py", "TCPIP::127.0.0.1::5025::SOCKET")
for resource in ("USB0::0x0AAD::0x01DD::1::INSTR", "gpib0::19::INSTR", "ASRL1::INSTR"):
    try:
        Generator(GeneratorSettings(resource=resource, role="lo", level_dbm=0, lo_multiple=1))
    except MissingLibrary as error:
        print(str(error).splitlines()[-1].split(" -m ")[1])
"""


def test_a_missing_library_gets_its_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa_py", None)
    with pytest.raises(MissingLibrary, match=r"-m pip install .*pyvisa-py"):
        load_visa()


def test_usb_gpib_and_serial_addresses_name_their_packages_before_anything_is_opened():
    need("visa")
    command, root = [sys.executable, "-c", WITHOUT_PACKAGES], Path(__file__).parents[3]
    result = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
    packages = ["pyusb libusb-package", "gpib-ctypes", "pyserial"]
    assert result.stdout.splitlines() == [f"pip install {p}" for p in packages], result.stderr


def test_an_interface_that_pyvisa_py_can_reach_is_let_through(monkeypatch):
    visa = need("visa")
    issues = [((visa.constants.InterfaceType.usb, "INSTR"), "no libusb")]
    monkeypatch.setattr("pyvisa_py.sessions.Session.iter_session_classes_issues", lambda: issues)
    assert load_visa("py", "ASRL1::INSTR") is visa
    with pytest.raises(MissingLibrary, match="no libusb"):
        load_visa("py", "USB::1::2::3::INSTR")


def test_a_vendors_visa_must_be_there_when_it_is_chosen(monkeypatch):
    def absent(backend):
        raise OSError("Could not open VISA library")

    monkeypatch.setattr(need("visa"), "ResourceManager", absent)
    with pytest.raises(MissingLibrary, match='backend = "py"'):
        load_visa("ivi", "GPIB0::19::INSTR")
