"""DVB-T: a frame of 68 symbols with its scattered and continual pilots (EN 300 744, 4.5 and 4.6).

The pilots repeat every four symbols, so the frame's start is told by the transmission parameter
signalling (TPS). Its synchronisation word is sent differentially, and is inverted in every second
frame.
"""

from typing import Literal

import numpy as np

from testbed.coding import constellation
from testbed.waveform.format import FrameFormat
from testbed.waveform.grid import from_grid
from testbed.waveform.settings import Modulation, PayloadKey, Rate, SeededSettings
from testbed.waveform.standards.standard import StandardWaveform

_SYMBOLS = 68
_PERIOD = 1704  # Of the two tables below, in carriers.
_CONTINUAL = (
    *(0, 48, 54, 87, 141, 156, 192, 201, 255, 279, 282, 333, 432, 450, 483, 525, 531, 618, 636),
    *(714, 759, 765, 780, 804, 873, 888, 918, 939, 942, 969, 984, 1050, 1101, 1107, 1110, 1137),
    *(1140, 1146, 1206, 1269, 1323, 1377, 1491, 1683),
)
_TPS = (34, 50, 209, 346, 413, 569, 595, 688, 790, 901, 1073, 1219, 1262, 1286, 1469, 1594, 1687)
_SYNC_WORD = "0011010111101110"


class DvbTSettings(SeededSettings):
    """The keys of the preset `dvb-t`."""

    mode: Literal["2k", "8k"] = "2k"
    guard: Literal["1/32", "1/16", "1/8", "1/4"] = "1/32"
    modulation: Modulation = "64qam"
    payload: PayloadKey | None = "unknown"
    sample_rate_hz: Rate = 64e6 / 7  # That of an 8 MHz channel.


class DvbTWaveform(StandardWaveform):
    """One frame, with a uniform constellation."""

    preset, keys = "dvb-t", DvbTSettings

    @staticmethod
    def format_for(settings: DvbTSettings) -> FrameFormat:
        size = 1024 * int(settings.mode[0])
        carriers = np.arange(size // 2048 * _PERIOD + 1)
        bins, prbs = carriers - carriers[-1] // 2, [1] * 11
        while len(prbs) < len(carriers):
            prbs.append(prbs[-11] ^ prbs[-9])
        signs = 1.0 - 2 * np.array(prbs)
        scattered = carriers % 12 == 3 * (np.arange(_SYMBOLS)[:, None] % 4)
        is_pilot, is_tps = (
            scattered | np.isin(carriers % _PERIOD, _CONTINUAL),
            np.isin(carriers % _PERIOD, _TPS),
        )

        known = np.zeros((_SYMBOLS, size), np.complex64)
        bits, markers = np.zeros(known.shape, np.uint8), np.zeros((2, 17, size), np.complex64)
        width = constellation(settings.modulation).bits_per_symbol
        known[:, bins] = 4 / 3 * signs * is_pilot
        bits[:, bins] = np.where(is_tps, 1, width) * ~is_pilot
        for inverted in (0, 1):
            turns = (-1) ** np.cumsum([0, *(int(bit) ^ inverted for bit in _SYNC_WORD)])
            markers[inverted][:, bins] = turns[:, None] * signs * is_tps
        prefix = size // int(settings.guard[2:])
        return from_grid(settings.sample_rate_hz, known, bits, prefix, markers=markers)
