import socket
import subprocess
import sys
import types

import pytest

from instruments.pluto import Pluto, check_uri, library, load_adi
from instruments.radio import MissingLibrary, RadioError
from testbed.errors import InputError
from tests.instruments.vendors import need


@pytest.fixture
def vendor(monkeypatch):
    """Make importing `adi` and `iio` give or raise what the test says."""

    def install(binding="0.25", **modules):
        def load(name):
            if isinstance(modules[name], Exception):
                raise modules[name]
            return modules[name]

        monkeypatch.setattr(library, "importlib", types.SimpleNamespace(import_module=load))
        monkeypatch.setattr(library, "_version", lambda name: binding)

    return install


def iio(major=0):
    return types.SimpleNamespace(Context=lambda uri: pytest.fail(uri), version=(major, 24, ""))


ADI = types.SimpleNamespace(Pluto=None)


@pytest.mark.parametrize(
    ("state", "remedy"),
    [
        ({"iio": ModuleNotFoundError("iio"), "binding": "unknown"}, "-m pip install"),
        ({"iio": iio(), "adi": ModuleNotFoundError("adi")}, '"pyadi-iio>=0.0.21'),
        ({"iio": FileNotFoundError("libiio 1.x"), "binding": "1.0"}, '"pylibiio>=0.25,<1"'),
        ({"iio": AttributeError("iio_get_backends_count")}, "apt-get install libiio0"),
        ({"iio": OSError("cannot open shared object")}, "apt-get install libiio0"),
        ({"iio": iio(1), "adi": ADI, "binding": "unknown"}, "apt-get install libiio0 &&"),
        ({"iio": iio(), "adi": types.ModuleType("adi")}, "Rename or remove it"),
    ],
)
def test_a_missing_or_mismatched_library_gets_the_line_that_mends_it(vendor, state, remedy):
    vendor(**state)
    with pytest.raises(MissingLibrary) as caught:
        load_adi()
    assert remedy in str(caught.value)


@pytest.mark.parametrize(
    ("uri", "host"),
    [
        ("ip:127.0.0.1", "127.0.0.1"),
        ("ip:radio.invalid:30431", "radio.invalid"),
        ("ip:[::1]:5", "::1"),
        ("ip:::1", "::1"),
        ("usb:1.20.5", None),
    ],
)
def test_explicit_addresses_pass(uri, host):
    assert check_uri(uri) == host


@pytest.mark.parametrize(
    "uri",
    [None, "", "ip:", "ip::30431", "ip: ", "usb:", "local:", "127.0.0.1", "ip:a:70000", "ip:a\n"],
)
def test_an_address_that_would_search_is_refused(uri):
    with pytest.raises(InputError, match="ip:HOST"):
        check_uri(uri)


def test_a_name_that_does_not_resolve_never_reaches_libiio(vendor, monkeypatch):
    def unknown(*arguments, **options):
        raise socket.gaierror

    vendor(iio=iio(), adi=ADI)
    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    with pytest.raises(RadioError, match="numeric address"):
        Pluto("ip:radio.invalid")


def test_the_simulated_bench_needs_no_vendor_library():
    script = """
import sys
sys.modules.update(dict.fromkeys(["adi", "iio", "uhd", "pyvisa"]))
from instruments.bench import Bench, BenchSettings, Tone
with Bench(BenchSettings()) as bench:
    print(bench.capture(Tone(1e6), count=100).samples.size)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "100\n"


def test_libiio_0_is_loaded_where_the_search_finds_another_first():
    need("pluto")
    script = """
import ctypes.util
other = ctypes.util.find_library("m")  # Like libiio 1, it lacks the functions of 0.x.
ctypes.util.find_library = lambda name: other
from instruments.pluto import library_versions
print(library_versions()["libiio"], ctypes.util.find_library("iio") == other)
"""
    version, restored = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert (version[:2], restored) == ("0.", "True")
