"""What a fit saw on one frame, for `propagate` to replay."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes, Integers, Reals
from testbed.errors import InputError
from testbed.link.channel import MAX_DELAY_SAMPLES
from testbed.link.checks import require

# Each field's number of axes, and the type in which it is kept.
_FORMS = {
    "distortion": (1, np.complex64),
    "tap_delays": (1, np.float64),
    "tap_changes": (2, np.complex64),
    "gain": (1, np.float64),
    "rx_gain": (1, np.float64),
}


@dataclass(frozen=True, eq=False)
class Measured:
    """Departures from a link while N samples are sent. None of them moves the noise's level.

    Time is the index start + n (1 + sfo) of the sent samples, without the link's delay. Knots lie
    evenly from 0 to N - 1, with straight lines between them; beyond the ends their values hold.
    """

    distortion: Complexes | None = None  # (N,), added after the amplifier
    tap_delays: Integers | None = None  # (P,), whole samples on the channel's delay axis
    tap_changes: Complexes | None = None  # (K, P), added to the channel's taps
    gain: Reals | None = None  # (K2,), scales the signal's amplitude
    rx_gain: Reals | None = None  # (K3,), scales signal and noise, before `rx_dc`

    def __post_init__(self) -> None:
        for name, (axes, dtype) in _FORMS.items():
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, _checked(name, value, axes, dtype))
        delays, changes = self.tap_delays, self.tap_changes
        if delays is None and changes is None:
            return
        if delays is None or changes is None or changes.shape[1] != delays.size:
            raise InputError("Measured needs one column of tap_changes for each of tap_delays.")
        if np.any(delays != np.rint(delays)):
            raise InputError("Measured.tap_delays must be whole numbers of samples.")
        require("The largest of Measured.tap_delays", np.abs(delays).max(), 0, MAX_DELAY_SAMPLES)
        object.__setattr__(self, "tap_delays", delays.astype(np.int64))

    @property
    def reach_samples(self) -> int:
        """How far from a received sample the changing taps read."""
        return 0 if self.tap_delays is None else int(np.abs(self.tap_delays).max())

    def paths(self, positions: Reals, size: int) -> Iterator[tuple[float, Complexes]]:
        """Yield each changing tap's delay, and its change at `positions` among `size` samples."""
        if self.tap_delays is not None and self.tap_changes is not None:
            for delay, knots in zip(self.tap_delays, self.tap_changes.T, strict=True):
                yield float(delay), between_knots(knots, positions, size)


def between_knots(knots: NDArray[Any], positions: Reals, size: int) -> NDArray[Any]:
    """Interpolate `knots`, evenly spaced from 0 to `size` - 1, at `positions`."""
    return np.interp(positions, np.linspace(0, size - 1, len(knots)), knots)


def _checked(name: str, value: Any, axes: int, dtype: type) -> NDArray[Any]:
    array = np.asarray(value)
    if array.ndim != axes or not array.size:
        wanted = "one row of values" if axes == 1 else "a row for each knot"
        raise InputError(f"Measured.{name} has shape {array.shape}; it needs {wanted}.")
    if not np.can_cast(array.dtype, dtype, "same_kind") or not np.isfinite(array).all():
        kind = "complex" if dtype is np.complex64 else "real"
        raise InputError(f"Measured.{name} must hold finite {kind} numbers.")
    return array.astype(dtype)
