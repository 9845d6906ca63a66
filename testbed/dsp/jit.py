"""The one way in which hot loops are compiled."""

import gc
import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Everything that lets loops vectorise, without the licence to assume that no value is NaN.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_QUIET_S = 3


def kernel(function: Function) -> Function:
    """Compile `function` with numba on its first call, and keep the result on disk.

    numba caches beside the source, else in the user's cache folder. Where neither can be
    written, and NUMBA_CACHE_DIR is not set, the kernel is compiled in each process. It
    notices changes to a kernel's own file only: after editing one that another file's kernels
    call, delete the `__pycache__` folders.
    """
    options = {
        "nogil": True,
        "fastmath": _FAST_MATH,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


class _Compilations(event.Listener):  # type: ignore[misc]
    """Explains the wait, and logs the count of kernels done every few seconds.

    It also holds the garbage collector back until a kernel is done, which saves 5% of the wait.
    """

    told_at: float | None = None
    done = 0
    depth = 0  # What a kernel calls is compiled in the middle of it.
    was_collecting = False

    def on_start(self, started: Any) -> None:
        if not self.depth:
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1
        if self.told_at is None:
            self.told_at = time.monotonic()
            message = "Compiling for this machine. That happens only once."
            logging.getLogger("testbed").info(message, extra={"first_compilation": True})

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        if self.depth:
            return
        if self.was_collecting:
            gc.enable()
        self.done += 1
        if self.told_at is not None and time.monotonic() - self.told_at > _QUIET_S:
            self.told_at = time.monotonic()
            logging.getLogger("testbed").info("Compiled %d kernels so far.", self.done)


_COMPILATIONS = _Compilations()
event.register("numba:compile", _COMPILATIONS)
