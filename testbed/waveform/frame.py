"""A whole waveform: format, payload and samples."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.waveform.format import FrameFormat
from testbed.waveform.payload import Payload

if TYPE_CHECKING:
    from testbed.recordings import Recording

DESCRIPTION_VERSION = 2
"""The newest. A waveform that version 1 can describe is still described by that."""


@dataclass(frozen=True, eq=False, repr=False)
class Waveform(ABC):
    """One frame, which loops without a seam. `load_waveform` makes one.

    `findings` say what was worked out from its files, beyond what its keys gave.
    """

    name: str
    format: FrameFormat
    payload: Payload
    findings: tuple[str, ...] = field(default=(), kw_only=True)

    def __repr__(self) -> str:
        layout = self.format
        return (
            f"<Waveform {self.name!r}: {layout.symbol_count} symbols, FFT {layout.fft_size}, "
            f"CP {layout.cyclic_prefix}, {layout.frame_length} samples at "
            f"{layout.sample_rate_hz / 1e6:g} MS/s>"
        )

    @cached_property
    def grid(self) -> Complexes:
        """Every subcarrier of every symbol, shape (symbol_count, fft_size), in FFT order."""
        return self.format.filled(self.payload.symbols)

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

    @property
    def seeded(self) -> bool:
        """Whether the payload follows from a seed, and is so the same in every frame."""
        return False

    @property
    def identity(self) -> dict[str, Any]:
        """What `for_capture` found out about the sender, such as an LTE cell's `cell_id`."""
        return {}

    def for_capture(self, recording: "Recording") -> "Waveform":
        """Return the waveform that `recording` holds, where this one stands for a whole family."""
        return self

    def check_sendable(self) -> None:  # noqa: B027 (most can be sent)
        """Refuse if `samples` are not the whole of the signal that this waveform stands for."""

    @abstractmethod
    def with_payload(self, seed: int) -> "Waveform":
        """Return the same format with the payload that `seed` names, if the payload is ours."""

    @abstractmethod
    def with_settings(self, **changes: Any) -> "Waveform":
        """Return this waveform with some keys of its TOML file changed."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Return JSON-able values from which `waveform_from_description` rebuilds it."""


@dataclass(frozen=True, eq=False, repr=False)
class ModulatedWaveform(Waveform):
    """A waveform whose samples we make from its grid, `backoff_db` below full scale."""

    backoff_db: float = field(default=14.0, kw_only=True)

    @property
    def scale(self) -> float:
        return 10 ** (-self.backoff_db / 20) / math.sqrt(self.format.data_power)

    def _unclipped(self) -> Reals:
        """Return I and Q, interleaved."""
        layout = self.format
        parts = layout.shifted(layout.modulate(layout.filled(self.payload.symbols))).view(
            np.float32
        )
        parts *= np.float32(self.scale)
        return parts

    @cached_property
    def samples(self) -> Complexes:
        parts = self._unclipped()
        if parts.min() < -1 or parts.max() > 1:  # Looking is faster than clipping.
            parts.clip(-1, 1, out=parts)
        return parts.view(np.complex64)

    @property
    def warnings(self) -> tuple[str, ...]:
        clipped = np.count_nonzero(self.samples != self._unclipped().view(np.complex64))
        if not clipped:
            return ()
        return (
            f"{clipped} of the waveform's samples are clipped at full scale. Raise backoff_db "
            f"from {self.backoff_db:g} unless that is meant.",
        )
