"""5G NR: PDSCH slots of one layer, with their DM-RS and PT-RS (TS 38.211, 5.3.1 and 7.4.1).

The PDSCH fills each slot and all resource blocks, from common resource block 0. The DM-RS are of
type 1 on port 1000, single symbols with the first on symbol 2.
"""

import itertools
from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator

from testbed.coding import constellation
from testbed.errors import InputError
from testbed.text import Quantity, WholeNumber, parse_quantity
from testbed.waveform.format import FrameFormat
from testbed.waveform.grid import from_grid
from testbed.waveform.settings import FftSize, Rate, SeededSettings, check_frame_length
from testbed.waveform.standards.gold import gold_qpsk
from testbed.waveform.standards.standard import StandardWaveform

_SPACINGS_HZ = tuple(15e3 * 2**mu for mu in range(7))
_DMRS_SYMBOLS = ((2,), (2, 11), (2, 7, 11), (2, 5, 8, 11))  # Table 7.4.1.1.2-3.
_PTRS_SUBCARRIERS = (0, 2, 6, 8)  # Table 7.4.1.2.2-1.


def _whole(value: Any, info: ValidationInfo) -> float:
    return parse_quantity(value, info.field_name)


class NrSettings(SeededSettings):
    """The keys of the preset `nr`."""

    subcarrier_spacing_hz: Quantity = 120e3
    resource_blocks: Annotated[WholeNumber, Field(ge=1, le=275)] = 66
    slots: Annotated[WholeNumber, Field(ge=1, le=640)] = 4
    ptrs_frequency_density: Annotated[Literal[2, 4], BeforeValidator(_whole)] = 2
    ptrs_time_density: Annotated[Literal[0, 1, 2, 4], BeforeValidator(_whole)] = 1
    ptrs_re_offset: Annotated[WholeNumber, Field(ge=0, le=3)] = 0
    dmrs_additional_positions: Annotated[WholeNumber, Field(ge=0, le=3)] = 0
    dmrs_cdm_groups_without_data: Annotated[WholeNumber, Field(ge=1, le=2)] = 1
    n_id: Annotated[WholeNumber, Field(ge=0, le=65535)] = 1
    n_scid: Annotated[WholeNumber, Field(ge=0, le=1)] = 0
    rnti: Annotated[WholeNumber, Field(ge=0, le=65535)] = 1
    fft_size: FftSize | None = None
    sample_rate_hz: Rate | None = None  # At another than fft_size spacings, all is scaled.
    coded: bool = False

    @field_validator("subcarrier_spacing_hz")
    @classmethod
    def _a_numerology(cls, spacing_hz: float) -> float:
        if spacing_hz not in _SPACINGS_HZ:
            raise InputError("NR's spacings are 15, 30, 60, 120, 240, 480 and 960 kHz; give one")
        return spacing_hz

    @field_validator("coded")
    @classmethod
    def _uncoded(cls, coded: bool) -> bool:
        if coded:
            raise InputError("NR's LDPC code is not implemented, so its data are sent uncoded")
        return coded


class NrWaveform(StandardWaveform):
    """The first `slots` of a radio frame."""

    preset, keys = "nr", NrSettings

    @staticmethod
    def format_for(settings: NrSettings) -> FrameFormat:
        spacing_hz, blocks, size = (
            settings.subcarrier_spacing_hz,
            settings.resource_blocks,
            _fft_size(settings),
        )
        per_subframe = round(spacing_hz / 15e3)
        longer = np.arange(14 * settings.slots) % (7 * per_subframe) == 0
        prefixes = size * 9 // 128 + longer * (size * per_subframe // 128)
        check_frame_length(size, prefixes)

        bins, dmrs_symbols = (
            np.arange(12 * blocks) - 6 * blocks,
            _DMRS_SYMBOLS[settings.dmrs_additional_positions],
        )
        step = settings.ptrs_frequency_density
        first = settings.rnti % (blocks % step or step)
        ptrs = 12 * np.arange(first, blocks, step) + _PTRS_SUBCARRIERS[settings.ptrs_re_offset]
        ptrs_symbols = np.array(list(_ptrs_symbols(settings.ptrs_time_density, dmrs_symbols)), int)
        known = np.zeros((settings.slots, 14, size), np.complex64)
        bits = np.zeros(known.shape, np.uint8)
        bits[:, :, bins] = constellation(settings.modulation).bits_per_symbol
        for slot, symbol in itertools.product(range(settings.slots), dmrs_symbols):
            time = 14 * (slot % (10 * per_subframe)) + symbol + 1
            seed = (time * (2 * settings.n_id + 1) << 17) + 2 * settings.n_id + settings.n_scid
            sequence = gold_qpsk(seed % 2**31, 6 * blocks)
            known[slot, symbol, bins[::2]] = sequence * settings.dmrs_cdm_groups_without_data**0.5
            if settings.dmrs_cdm_groups_without_data == 2:
                bits[slot, symbol] = 0
            if symbol == dmrs_symbols[0]:
                known[slot, ptrs_symbols[:, None], bins[ptrs]] = sequence[ptrs // 2]
        bits[known != 0] = 0
        rate_hz = settings.sample_rate_hz or size * spacing_hz
        return from_grid(rate_hz, known.reshape(-1, size), bits.reshape(-1, size), prefixes)

    def describe(self) -> dict[str, Any]:
        description = super().describe()
        description["settings"]["fft_size"] = self.format.fft_size
        return description


def _fft_size(settings: NrSettings) -> int:
    """Return the size given, or that of the rate given, or the least that is 85% full at most."""
    count, size = 12 * settings.resource_blocks, settings.fft_size
    usual = max(128, 1 << int(np.ceil(np.log2(count / 0.85))))
    if size is None:
        size = round((settings.sample_rate_hz or 0) / settings.subcarrier_spacing_hz) or usual
    if size % 128 or size < count:
        raise InputError(
            f"{settings.resource_blocks} resource blocks need an FFT of {count} or more that is a "
            f"multiple of 128, not {size}. Set fft_size = {usual}, or leave it and sample_rate_hz "
            "out: a capture at another rate is resampled."
        )
    return size


def _ptrs_symbols(density: int, dmrs_symbols: tuple[int, ...]) -> Iterator[int]:
    """Yield every `density`-th symbol of a slot, counting afresh from each DM-RS."""
    last = -density
    for symbol in range(14 if density else 0):
        if symbol in dmrs_symbols or symbol - last >= density:
            last = symbol
            yield from [symbol] * (symbol not in dmrs_symbols)
