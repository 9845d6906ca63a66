"""What does an oscillator cost an OFDM link, and which estimator wins it back?

`process`, `simulate`, `twin` and `measure_oscillator` do what the commands do, and a notebook needs
no other import. The package's own modules are signal processing on arrays: waveforms, a link
model, a receiver and estimators. Every name loads on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from testbed import shadowing

if TYPE_CHECKING:
    from analysis.api.oscillator import measure_oscillator
    from analysis.api.process import process
    from analysis.api.simulate import simulate
    from analysis.api.twin import twin
    from testbed.errors import InputError, TestbedError
    from testbed.estimators import Estimate, Observation, estimate, estimate_phase_noise
    from testbed.link import FreeRunning, Link, Locked, propagate
    from testbed.receiver import receive
    from testbed.recordings import Recording, open_recording, write_recording
    from testbed.waveform import Waveform, load_waveform

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "FreeRunning",
    "InputError",
    "Link",
    "Locked",
    "Observation",
    "Recording",
    "TestbedError",
    "Waveform",
    "estimate",
    "estimate_phase_noise",
    "load_waveform",
    "measure_oscillator",
    "open_recording",
    "process",
    "propagate",
    "receive",
    "simulate",
    "twin",
    "write_recording",
]

_HOMES = {
    "analysis.api.oscillator": ("measure_oscillator",),
    "analysis.api.process": ("process",),
    "analysis.api.simulate": ("simulate",),
    "analysis.api.twin": ("twin",),
    "testbed.errors": ("InputError", "TestbedError"),
    "testbed.estimators": ("Estimate", "Observation", "estimate", "estimate_phase_noise"),
    "testbed.link": ("FreeRunning", "Link", "Locked", "propagate"),
    "testbed.receiver": ("receive",),
    "testbed.recordings": ("Recording", "open_recording", "write_recording"),
    "testbed.waveform": ("Waveform", "load_waveform"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            if error := shadowing.error_if_hidden(module.partition(".")[0]):
                return shadowing.failing(error)  # So that `from testbed import *` still works.
            return getattr(importlib.import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _main() -> None:
    """Run the `testbed` command, whatever other modules have the names of our packages."""
    shadowing.prefer_own("analysis", "experiments")
    shadowing.claim_namespace("instruments")  # InstrumentKit owns instruments/__init__.py.
    importlib.import_module("experiments.cli").main()
