import importlib.machinery
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from instruments.radio import MissingLibrary
from instruments.usrp import binding, load_uhd

OWN_EXTENSION = f"libpyuhd{importlib.machinery.EXTENSION_SUFFIXES[0]}"


@pytest.fixture
def debian(monkeypatch, tmp_path):
    """A machine with apt and no importable binding. Returns the system package's folder."""
    monkeypatch.setitem(sys.modules, "uhd", None)
    monkeypatch.setattr(sys, "platform", "linux")
    monkeypatch.setattr(sys, "executable", "/my env/bin/python")
    monkeypatch.setattr(binding.shutil, "which", lambda name: f"/usr/bin/{name}")
    monkeypatch.setattr(binding, "SYSTEM_PACKAGE", tmp_path)
    return tmp_path


@pytest.fixture
def other_binding(monkeypatch, tmp_path):
    """Put a package of the given source in place of uhd."""

    def install(source, extension=b""):
        (tmp_path / "extension").write_bytes(extension)
        holder = f"class libpyuhd: __file__ = {str(tmp_path / 'extension')!r}"
        (tmp_path / "uhd.py").write_text(f"import sys\n{holder}\n{source}")
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setitem(sys.modules, "uhd", None)  # So that the real one is put back.
        del sys.modules["uhd"]

    return install


def last_line():
    with pytest.raises(MissingLibrary) as caught:
        load_uhd()
    return str(caught.value).splitlines()[-1].strip()


def test_an_absent_binding_is_installed_and_linked(debian):
    link = f"ln -sfn {debian} {sysconfig.get_path('platlib')}/uhd"
    assert last_line() == f"sudo apt-get install -y --no-install-recommends python3-uhd && {link}"
    (debian / OWN_EXTENSION).touch()
    assert last_line() == link


def test_a_binding_for_another_python_is_not_linked(debian):
    (debian / "libpyuhd.cpython-27-x86_64-linux-gnu.so").touch()
    assert last_line().startswith("/usr/bin/python3 -m venv --system-site-packages")


def test_other_systems_get_their_own_line(debian, monkeypatch):
    monkeypatch.setattr(binding.shutil, "which", lambda name: None)
    assert last_line() == "conda install -c conda-forge uhd"
    monkeypatch.setattr(sys, "platform", "win32")
    assert last_line() == '"/my env/bin/python" -m pip install uhd'


@pytest.mark.parametrize("error", ["ImportError", "OSError", "AttributeError"])
def test_a_binding_that_does_not_load_is_explained(other_binding, error):
    other_binding(f"raise {error}('libuhd.so.4.3.0 is gone')")
    with pytest.raises(MissingLibrary, match=r"does not load \(libuhd.so.4.3.0 is gone"):
        load_uhd()


def test_a_binding_that_complains_of_numpy_is_refused(other_binding):
    other_binding("print('AttributeError: _ARRAY_API not found', file=sys.stderr)")
    assert last_line().endswith('-m pip install "numpy<2" "cvxpy<1.8"')


@pytest.mark.parametrize(
    ("numpy", "knows_numpy_2", "refused"),
    [("2.1.0", False, True), ("2.1.0", True, False), ("1.26.4", False, False)],
)
def test_a_mismatch_is_seen_without_the_complaint(
    other_binding, monkeypatch, numpy, knows_numpy_2, refused
):
    names = b"numpy.core._multiarray_umath\0" + b"numpy._core._multiarray_umath" * knows_numpy_2
    other_binding("", names)
    monkeypatch.setattr(np, "__version__", numpy)
    if refused:
        assert "numpy<2" in last_line()
    else:
        assert load_uhd() is sys.modules["uhd"]


def test_offline_use_imports_no_vendor_library():
    script = (
        "import sys, instruments.usrp, instruments.generator, instruments.emulators.usrp;"
        "sys.exit(len({'uhd', 'pyvisa'} & set(sys.modules)))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[3]).returncode
        == 0
    )
