"""A whole waveform: format, payload and samples."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from testbed.arrays import Complexes
from testbed.waveform.format import FrameFormat
from testbed.waveform.payload import Payload

DESCRIPTION_VERSION = 1


@dataclass(frozen=True, eq=False)
class Waveform(ABC):
    """One frame, which loops without a seam. `load_waveform` makes one."""

    name: str
    format: FrameFormat
    payload: Payload

    @cached_property
    def grid(self) -> Complexes:
        """Every subcarrier of every symbol, shape (symbol_count, fft_size), in FFT order."""
        grid = self.format.known_grid.copy()
        grid.ravel()[self.format.data_places] = self.payload.symbols.ravel()
        return grid

    @property
    @abstractmethod
    def samples(self) -> Complexes:
        """The frame to transmit, shape (frame_length,), with I and Q within -1 to 1."""

    @property
    @abstractmethod
    def scale(self) -> complex:
        """The factor from the grid's inverse FFT to `samples`."""

    @property
    def data_power(self) -> float:
        """The mean power of `samples` in a data symbol."""
        return self.format.data_power * abs(self.scale) ** 2

    @property
    def warnings(self) -> tuple[str, ...]:
        """What whoever transmits `samples` should know."""
        return ()

    @abstractmethod
    def with_payload(self, seed: int) -> "Waveform":
        """Return the same format with the payload that `seed` names, if the payload is ours."""

    @abstractmethod
    def with_settings(self, **changes: Any) -> "Waveform":
        """Return this waveform with some keys of its TOML file changed."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return JSON-able values from which `waveform_from_description` rebuilds it."""
