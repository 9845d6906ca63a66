"""Import UHD's Python binding, or say exactly how to get one that works."""

import contextlib
import ctypes
import functools
import importlib
import importlib.machinery
import io
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path
from typing import Any

import numpy as np

from instruments.radio import MissingLibrary

SYSTEM_PACKAGE = Path("/usr/lib/python3/dist-packages/uhd")


def load_uhd() -> Any:
    """Return the `uhd` module, or raise `MissingLibrary` with the line that mends it.

    A binding built for numpy 1 imports and tunes under numpy 2, then kills the process on the
    first sample. It is refused here; one built for numpy 2 is not.
    """
    printed = io.StringIO()
    try:
        with contextlib.redirect_stderr(printed):
            uhd = importlib.import_module("uhd")
        extension = _extension_path(uhd)
    except (ImportError, OSError, AttributeError) as error:
        if "_ARRAY_API" in f"{printed.getvalue()}{error}":
            raise _wrong_numpy() from None
        absent = isinstance(error, ModuleNotFoundError) and error.name == "uhd"
        state = "is not installed for this Python" if absent else f"does not load ({error})"
        raise MissingLibrary(f"UHD's Python binding {state}. {_remedy(absent)}") from None
    # The complaint is printed only on the first import, which may have been someone else's.
    numpy_2 = int(np.__version__.split(".")[0]) >= 2
    if "_ARRAY_API" in printed.getvalue() or (numpy_2 and _knows_only_numpy_1(extension)):
        raise _wrong_numpy()
    sys.stderr.write(printed.getvalue())
    return uhd


def uhd_version(uhd: Any) -> str:
    """Return the version of the UHD library. Older bindings leave that to its C interface."""
    if hasattr(uhd, "get_version_string"):
        return str(uhd.get_version_string())
    text = ctypes.create_string_buffer(128)
    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL(_extension_path(uhd))
        library.uhd_get_version_string(text, ctypes.c_size_t(len(text) - 1))
    return text.value.decode(errors="replace") or "unknown"


def _extension_path(uhd: Any) -> str:
    return str(uhd.libpyuhd.__file__)


@functools.cache
def _knows_only_numpy_1(extension: str) -> bool:
    """An extension holds the names under which it looks for numpy's C interface."""
    code = Path(extension).read_bytes()
    return b"numpy.core._multiarray_umath" in code and b"numpy._core._multiarray_umath" not in code


def _wrong_numpy() -> MissingLibrary:
    return MissingLibrary(
        f"UHD's Python binding was built for numpy 1 and would crash on numpy {np.__version__}. "
        f'Run:\n    {_quoted(sys.executable)} -m pip install "numpy<2" "cvxpy<1.8"'
    )


def _remedy(absent: bool) -> str:
    if sys.platform == "win32":
        return (
            "Install UHD with Ettus's installer, then the binding of the same version:\n"
            f"    {_quoted(sys.executable)} -m pip install uhd"
        )
    if not shutil.which("apt-get"):
        return (
            "Install your system's UHD package with its Python API, or in a conda environment "
            "run:\n    conda install -c conda-forge uhd"
        )
    install = "sudo apt-get install -y --no-install-recommends"
    link = (
        f"ln -sfn {_quoted(SYSTEM_PACKAGE)} {_quoted(Path(sysconfig.get_path('platlib'), 'uhd'))}"
    )
    built = {path.name for path in SYSTEM_PACKAGE.glob("libpyuhd*.so")}
    if not built:
        own_python = Path(sys.executable).parent == Path("/usr/bin")
        return f"Run:\n    {install} python3-uhd" + ("" if own_python else f" && {link}")
    if not built & {f"libpyuhd{suffix}" for suffix in importlib.machinery.EXTENSION_SUFFIXES}:
        return (
            f"The system's binding ({min(built)}) is for another Python. In the testbed's folder, "
            "make an environment with the system's:\n"
            "    /usr/bin/python3 -m venv --system-site-packages usrp-env && "
            "usrp-env/bin/pip install --constraint requirements.lock ."
        )
    return f"Run:\n    {link if absent else f'{install} --reinstall python3-uhd'}"


def _quoted(path: str | Path) -> str:
    return f'"{path}"' if sys.platform == "win32" else shlex.quote(str(path))
