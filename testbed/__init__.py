"""OFDM signal processing on arrays: waveforms, a link model, a receiver and estimators.

The names below load on first use, so that importing the package costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.errors import InputError, TestbedError
    from testbed.estimators import Estimate, Observation, estimate, estimate_phase_noise
    from testbed.link import FreeRunning, Link, propagate
    from testbed.receiver import receive
    from testbed.recordings import open_recording, write_recording
    from testbed.waveform import load_waveform

__all__ = [
    "Estimate",
    "FreeRunning",
    "InputError",
    "Link",
    "Observation",
    "TestbedError",
    "estimate",
    "estimate_phase_noise",
    "load_waveform",
    "open_recording",
    "propagate",
    "receive",
    "write_recording",
]

_HOMES = {
    "errors": ("InputError", "TestbedError"),
    "estimators": ("Estimate", "Observation", "estimate", "estimate_phase_noise"),
    "link": ("FreeRunning", "Link", "propagate"),
    "receiver": ("receive",),
    "recordings": ("open_recording", "write_recording"),
    "waveform": ("load_waveform",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
