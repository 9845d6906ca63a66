"""Band-limited interpolation: x(t) = sum_n x[n] p(t - n), for a Kaiser-windowed sinc p."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.dsp.jit import kernel


@dataclass(frozen=True)
class KaiserSinc:
    """A pulse of `zero_crossings` on each side, `width` samples apart.

    It is tabulated at `phases` fractions of a zero crossing. With `blend`, a straight line joins
    the table's rows; otherwise the nearest row is taken.
    """

    zero_crossings: int
    beta: float
    phases: int
    blend: bool
    width: float = 1.0

    @property
    def reach(self) -> int:
        """How many samples are read on each side of an output."""
        exact = math.ceil(self.zero_crossings * self.width)
        return -(-exact // 8) * 8 if self.blend else exact  # Long rows fill whole vectors.

    def pulse(self, lags: Reals) -> Reals:
        """Return p at `lags`, in samples."""
        inside = 1 - (lags / (self.width * self.zero_crossings)) ** 2
        window = np.i0(self.beta * np.sqrt(inside.clip(0))) / np.i0(self.beta)
        return np.where(inside > 0, np.sinc(lags / self.width) * window / self.width, 0)

    def interpolate(
        self,
        samples: Complexes,
        origin: int,
        first: float,
        step: float,
        outputs: range,
        period: int = 0,
    ) -> Complexes:
        """Return x(first + n step) for n in `outputs`, with times taken modulo any `period`.

        `samples[0]` is x[origin]. They must extend `reach` beyond the times, none negative.
        """
        result, offset = np.empty(len(outputs), np.complex64), origin + self.reach - 1
        times = float(first), float(step), outputs.start, float(period or math.inf)
        unrolled = None if self.blend else (0,) * (2 * self.reach)
        _filter(samples.view(np.float32), offset, *times, _table(self), unrolled, result)
        return result


@lru_cache(maxsize=4)
def _table(sinc: KaiserSinc) -> Reals:
    """Return the taps for each fraction of a sample from 0 to 1, shape (rows, taps)."""
    fractions = np.linspace(0, 1, math.ceil(sinc.phases / sinc.width) + 1)
    return sinc.pulse(fractions[:, None] - np.arange(1.0 - sinc.reach, sinc.reach + 1)).astype(
        np.float32
    )


@kernel
def _filter(
    parts: Reals,
    offset: int,
    first: float,
    step: float,
    start: int,
    period: float,
    table: Reals,
    unrolled: tuple[int, ...] | None,
    result: Complexes,
) -> None:
    """The compiler knows a tuple's length, so it unrolls the loop over so many unblended taps."""
    phases = len(table) - 1
    for n in range(result.size):
        time = first + (start + n) * step
        while time >= period:
            first, time = first - period, time - period
        position, near = (time - int(time)) * phases, int(time) - offset
        row = np.uint64(min(position, phases - 1) if unrolled is None else position + 0.5)
        real = imag = np.float32(0)
        for k in range(table.shape[1] if unrolled is None else len(unrolled)):
            tap = table[row, k]
            if unrolled is None:
                tap += np.float32(position - row) * (table[row + np.uint64(1), k] - tap)
            real += tap * parts[np.uint64(2 * (near + k))]
            imag += tap * parts[np.uint64(2 * (near + k) + 1)]
        result[n] = complex(real, imag)
