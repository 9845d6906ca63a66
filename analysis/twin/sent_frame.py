"""What was sent in a frame whose payload is unknown, wholly or in part, as decisions show it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from analysis.scoring.frame_errors import best_expected
from testbed.arrays import Complexes
from testbed.receiver import Symbols
from testbed.waveform import Waveform
from testbed.waveform.payload import DECISIONS


@dataclass(frozen=True, eq=False)
class _Refilled(Waveform):
    """A waveform with other data. What its samples hold beyond their grid stays."""

    original: Waveform

    @cached_property
    def samples(self) -> Complexes:
        layout = self.format
        change = layout.shifted(layout.modulate(self.grid) - layout.modulate(self.original.grid))
        return self.original.samples + np.complex64(self.scale) * change

    @property
    def scale(self) -> complex:
        return self.original.scale

    def with_payload(self, seed: int) -> Waveform:
        return self

    def with_settings(self, **changes: Any) -> Waveform:
        return self.original.with_settings(**changes)

    def describe(self) -> dict[str, Any]:
        return self.original.describe()


def refilled(waveform: Waveform, symbols: Complexes) -> Waveform:
    """Return `waveform` with `symbols` (S, D) as its data."""
    payload = replace(waveform.payload, symbols=symbols.astype(np.complex64))
    return _Refilled(waveform.name, waveform.format, payload, waveform)


def as_decided(waveform: Waveform, symbols: Symbols) -> Waveform:
    """Return `waveform` with a received frame's decisions wherever its payload is not known."""
    payload = waveform.payload
    decided = best_expected(symbols, replace(payload, scored_against=DECISIONS))
    if payload.scored_against != DECISIONS:
        decided = np.where(payload.expected != 0, payload.symbols, decided)
    return refilled(waveform, decided)
