"""LTE's downlink, to be received only: a cell's frames, by one antenna port's reference signals.

Nothing is known of the data, so a quarter of the cell-specific reference signals (CRS) are held out
and scored. Which cell, port, band and subframes those are is found anew in each capture.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from testbed.errors import InputError, argument
from testbed.text import Settings, WholeNumber, validate
from testbed.waveform.format import UNKNOWN_MODULATION
from testbed.waveform.frame import DESCRIPTION_VERSION, ModulatedWaveform
from testbed.waveform.grid import from_grid, hold_out
from testbed.waveform.payload import held_out_payload
from testbed.waveform.settings import PayloadKey, Rate
from testbed.waveform.standards.lte.signals import CELL_IDS, SPACING_HZ, crs_grid, prefixes

if TYPE_CHECKING:
    from testbed.recordings import Recording
    from testbed.waveform.standards.lte.search import LteCell

_FFT_SIZES = (128, 256, 512, 1024, 1536, 2048)


class LteSettings(Settings):
    """The keys of the preset `lte`."""

    cell_id: Annotated[WholeNumber, Field(ge=0, lt=CELL_IDS)] | None = None
    resource_blocks: Annotated[WholeNumber, Field(ge=6, le=100)] | None = None
    sample_rate_hz: Rate | None = None  # Of captures that do not state theirs.
    payload: PayloadKey | None = None


@dataclass(frozen=True, eq=False, repr=False)
class LteWaveform(ModulatedWaveform):
    """The frames of a `cell`; before one is found, those of the widest cell that the keys allow."""

    keys: ClassVar[type[Settings]] = LteSettings
    settings: LteSettings
    cell: "LteCell | None"

    @classmethod
    def build(cls, name: str, keys: dict[str, Any], source: object) -> Self:
        """Build the waveform that TOML `keys` describe; errors name `source`."""
        settings = validate(LteSettings, keys, source)
        if settings.payload == "known":
            raise InputError(f"{source}: an LTE cell's payload cannot be known. Delete that key.")
        return cls._of(name, settings, None, 2048)

    @classmethod
    def _of(cls, name: str, settings: LteSettings, cell: "LteCell | None", size: int) -> Self:
        blocks = cell.resource_blocks if cell else settings.resource_blocks or 100
        cell_id, port = (cell.cell_id, cell.port) if cell else (settings.cell_id or 0, 0)
        rows = np.array(cell.downlink if cell else range(140))
        known = crs_grid(cell_id, blocks, size, port)[rows]
        bits = np.zeros(known.shape, np.uint8)
        bits[:, np.r_[-6 * blocks : 0, 1 : 6 * blocks + 1]] = UNKNOWN_MODULATION
        known, bits, held = hold_out(known, bits * (known == 0))
        ends = np.cumsum(prefixes(size) + size)[rows]
        gaps = np.diff(ends, prepend=0) - prefixes(size)[rows] - size
        rate_hz = size * SPACING_HZ if cell else settings.sample_rate_hz or size * SPACING_HZ
        layout = from_grid(
            rate_hz,
            known,
            bits,
            prefixes(size)[rows],
            gaps=gaps,
            expected_cfo_hz=cell and cell.cfo_hz,
        )
        return cls(name, layout, held_out_payload(layout, held), settings, cell)

    def for_capture(self, recording: "Recording") -> Self:
        from testbed.waveform.standards.lte.search import find_cell

        settings = self.settings
        if (rate_hz := recording.sample_rate_hz or settings.sample_rate_hz) is None:
            raise InputError(
                f"{recording.path or 'the recording'} does not state its sample rate, and LTE has "
                f"several. Give {argument('rate_hz')}."
            )
        cell = find_cell(recording, rate_hz, settings.cell_id, settings.resource_blocks)
        usual = next(size for size in _FFT_SIZES if 12 * cell.resource_blocks < 0.6 * size)
        return self._of(
            self.name, settings, cell, min(usual, 128 * math.ceil(rate_hz / 1.92e6 - 1e-3))
        )

    @property
    def identity(self) -> dict[str, Any]:
        if (cell := self.cell) is None:
            return {}
        return {
            "cell_id": cell.cell_id,
            "duplex": cell.duplex,
            "resource_blocks": cell.resource_blocks,
            "antenna_port": cell.port,
            "other_cell_ids": list(cell.others),
        }

    def check_sendable(self) -> None:
        raise InputError(
            "lte can only be received, as its frames lack all but the reference signals. To send "
            "or simulate a cellular signal, use nr."
        )

    def with_payload(self, seed: int) -> Self:
        return self

    def with_settings(self, **changes: Any) -> Self:
        kept = self.settings.model_dump(exclude_none=True, exclude={key.lower() for key in changes})
        return self.build(self.name, kept | changes, f"waveform {self.name}")

    def describe(self) -> dict[str, Any]:
        settings = self.settings.model_dump(exclude_none=True)
        return {
            "version": DESCRIPTION_VERSION,
            "name": self.name,
            "preset": "lte",
            "settings": settings,
        }
