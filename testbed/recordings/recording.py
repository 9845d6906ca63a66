"""A recording: samples that are read on demand, and what is known about them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from testbed.arrays import Complexes
from testbed.errors import InputError
from testbed.text import parse_quantity, shown

MAX_RATE_HZ = 1e12


class SampleSource(Protocol):
    """Where samples come from. It must pickle, so that workers can read it."""

    @property
    def count(self) -> int:
        """How many samples there are."""

    def read(self, start: int, count: int) -> Complexes:
        """Return a new complex64 array, shape (count,). The range is within the source."""


@dataclass(frozen=True, eq=False)
class Recording:
    """One channel of complex samples.

    Stored values are divided by `full_scale`, if known; else integers by their type's range.
    Samples are missing before each index in `gaps`; `gap_lengths` says how many, where known.
    `notes` holds the keys of our SigMF extension, and `labels` SigMF's descriptive core keys.
    """

    source: SampleSource = field(repr=False)
    path: Path | None = None
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    gaps: tuple[int, ...] = ()
    gap_lengths: tuple[int | None, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: dict[str, Any] = field(default_factory=dict, repr=False)
    labels: dict[str, str] = field(default_factory=dict, repr=False)
    container: str = "array"
    datatype: str = "cf32_le"
    full_scale: float | None = None
    channel_count: int = 1
    original: "Recording | None" = field(default=None, repr=False)  # Before resampling.
    type_doubt: str | None = field(default=None, repr=False)  # If the bytes belie `datatype`.
    states_rate: bool = field(default=False, repr=False)  # If `rate_hz` would not be used.

    @property
    def sample_count(self) -> int:
        """How many samples the recording holds."""
        return self.source.count

    @property
    def stored_full_scale(self) -> float | None:
        """The stored value that is read as 1, if it is a converter's or an integer type's limit."""
        bits = self.datatype[2:].split("_")[0]
        has_range = self.datatype[1] != "f" and bits != "64"
        return self.full_scale or (2.0 ** (int(bits) - 1) if has_range else None)

    def read(self, start: int = 0, count: int | None = None) -> Complexes:
        """Return `count` samples from `start` as a new complex64 array; fewer at the end."""
        if start < 0 or (count is not None and count < 0):
            raise InputError(f"cannot read {count} samples from sample {start}")
        left = self.sample_count - int(start)
        count = left if count is None else min(int(count), left)
        return self.source.read(int(start), count) if count > 0 else np.empty(0, np.complex64)

    def pieces(self, count: int = 1 << 18) -> Iterator[Complexes]:
        """Yield the whole recording, `count` samples at a time."""
        return (self.read(start, count) for start in range(0, self.sample_count, count))

    def excerpts(self, number: int, count: int) -> list[Complexes]:
        """Return `number` evenly spread pieces of `count` samples; or all, if that is no more."""
        if self.sample_count <= number * count:
            return list(self.pieces(count))
        starts = np.linspace(0, self.sample_count - count, number)
        return [self.read(int(start), count) for start in starts]


@dataclass(frozen=True, eq=False)
class _Array:
    samples: Complexes

    @property
    def count(self) -> int:
        return len(self.samples)

    def read(self, start: int, count: int) -> Complexes:
        return self.samples[start : start + count].copy()


def from_array(
    samples: ArrayLike, rate_hz: float | None = None, notes: Mapping[str, Any] | None = None
) -> Recording:
    """Wrap complex samples, shape (count,), as a recording.

    >>> from_array([1, 1j, -1], 1e6).read(1, 5).tolist()
    [1j, (-1+0j)]
    """
    array = np.asarray(samples)
    array = array.ravel() if array.ndim == 2 and 1 in array.shape else array  # As from MATLAB.
    if array.ndim != 1 or array.dtype.kind not in "iufc":
        raise InputError(
            f"samples must be a vector of numbers, not {array.dtype} of shape {array.shape}; "
            "give one channel as I + 1j * Q"
        )
    return Recording(
        _Array(array.astype(np.complex64, copy=False)),
        sample_rate_hz=None if rate_hz is None else checked_rate(rate_hz),
        notes=dict(notes or {}),
    )


def checked_rate(value: object) -> float:
    """Return a sample rate in Hz, or refuse one that cannot be."""
    rate_hz = parse_quantity(value, "rate_hz")
    if not 1 / MAX_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"a sample rate must be above 0 and at most {MAX_RATE_HZ:g} Hz, not {shown(value)}"
        )
    return rate_hz
