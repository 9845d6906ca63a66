"""Measuring phase noise from an OFDM capture or a plain tone."""

from analysis.oscillator.measurement import Measurement, measure_oscillator
from analysis.oscillator.table import table_text

__all__ = ["Measurement", "measure_oscillator", "table_text"]
