"""The one way in which hot loops are compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, without the licence to assume that no value is NaN.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile `function` with numba on its first call, and keep the result on disk.

    numba caches beside the source, else in the user's cache folder. Where neither can be
    written, and NUMBA_CACHE_DIR is not set, the kernel is compiled in each process. It
    notices changes to a kernel's own file only: after editing one that another file's kernels
    call, delete the `__pycache__` folders.
    """
    options = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Explains the wait, once."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told:
            self.told = True
            logging.getLogger("testbed").info("Compiling for this machine. That happens only once.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())
