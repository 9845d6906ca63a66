"""Load pyvisa, and whatever else the address of an instrument needs."""

import importlib
import shlex
import sys
from typing import Any

from instruments.radio import MissingLibrary

# By interface: what pyvisa-py needs for it, and the packages that pip has of that.
_NEEDS = {
    "USB": ("PyUSB and libusb", "pyusb libusb-package"),
    "GPIB": ("gpib-ctypes and the GPIB board's own driver, such as linux-gpib", "gpib-ctypes"),
    "ASRL": ("pySerial", "pyserial"),
}


def load_visa(backend: str = "py", resource: str | None = None) -> Any:
    """Return the `pyvisa` module, or raise `MissingLibrary` with the line that installs it.

    Given a `resource`, also check that the backend can reach such an address. Nothing is opened.
    """
    try:
        if backend == "py":
            importlib.import_module("pyvisa_py")
        visa = importlib.import_module("pyvisa")
    except (ImportError, OSError, AttributeError) as error:
        needs = f"the signal generator needs pyvisa and pyvisa-py ({error})"
        raise _missing(needs, '"pyvisa>=1.14" "pyvisa-py>=0.7"') from None
    if resource and backend == "py":
        _check_interface(resource)
    elif resource:
        try:
            visa.ResourceManager(f"@{backend}")
        except (OSError, ValueError, visa.Error) as error:
            raise MissingLibrary(
                f"no vendor's VISA library could be loaded ({_one_line(error)}); install that of "
                'the generator\'s maker, or give backend = "py"'
            ) from None
    return visa


def _check_interface(resource: str) -> None:
    """pyvisa-py lists, as it is imported, the interfaces whose libraries it could not load."""
    session = importlib.import_module("pyvisa_py.sessions").Session
    for (interface, _), issue in session.iter_session_classes_issues():
        if (name := interface.name.upper()) in _NEEDS and resource.upper().startswith(name):
            what, packages = _NEEDS[name]
            needs = f"the address {resource} needs {what} (pyvisa-py says: {_one_line(issue)})"
            raise _missing(needs, packages)


def _missing(needs: str, packages: str) -> MissingLibrary:
    python = shlex.quote(sys.executable)
    return MissingLibrary(f"{needs}. Run:\n    {python} -m pip install {packages}")


def _one_line(problem: object) -> str:
    return " ".join(str(problem).split())
