"""Measuring L(f), the phase noise's power spectral density (PSD), from a known signal.

With the signal divided out and its phase tracked, additive noise is left equally in the phase
and in the amplitude, and an oscillator's in the phase alone. So L(f) is the PSD of the phase less
that of the amplitude. `tone` gives such residuals from a plain tone, and the twin's fit from OFDM.
"""

from typing import TYPE_CHECKING, Any

from analysis.oscillator.measurement import Measurement
from analysis.oscillator.table import table_text

if TYPE_CHECKING:
    from analysis.api.oscillator import measure_oscillator

__all__ = ["Measurement", "measure_oscillator", "table_text"]


def __getattr__(name: str) -> Any:
    if name != "measure_oscillator":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from analysis.api import oscillator  # It also needs the twin, which needs this package.

    return oscillator.measure_oscillator
