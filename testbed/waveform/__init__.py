"""Waveforms: one OFDM frame, split into what a receiver may know and what it may not."""

from testbed.waveform.files import PRESETS, load_waveform, waveform_from_description
from testbed.waveform.format import FrameFormat
from testbed.waveform.frame import Waveform
from testbed.waveform.payload import Payload

__all__ = [
    "PRESETS",
    "FrameFormat",
    "Payload",
    "Waveform",
    "load_waveform",
    "waveform_from_description",
]
