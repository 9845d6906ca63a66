"""The run of a frame whose samples are wholly known. Sync and the channel start from it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from testbed.arrays import Complexes, Integers, power
from testbed.waveform.format import FrameFormat


@dataclass(frozen=True, eq=False)
class KnownRun:
    """Consecutive known samples: the preamble with the training that follows it, or training."""

    offset: int  # of its first sample in the frame
    samples: Complexes  # (P,), perhaps empty
    rows: Integers  # the training symbols within it

    def strongest(self, length: int) -> tuple[int, Complexes]:
        """Return the offset and samples of the part, at most `length` long, with most energy."""
        levels = power(self.samples).astype(np.float64)
        if not levels.any():
            return self.offset, self.samples[:0]
        sounding = np.flatnonzero(levels > 1e-4 * levels.mean())
        first, stop = sounding[0], sounding[-1] + 1
        if stop - first > length:
            total = np.cumsum(np.r_[0, levels[first:stop]])
            first += np.argmax(total[length:] - total[:-length])
            stop = first + length
        return self.offset + int(first), self.samples[first:stop]

    def parts(self, length: int, most: int) -> list[tuple[int, Complexes]]:
        """Return the offsets of some parts, each with unit energy, if the run is over `length`."""
        if len(self.samples) <= length:
            return []
        count = min(-(-len(self.samples) // length), most)
        firsts = np.linspace(0, len(self.samples) - length, count).astype(int).tolist()
        parts = [(self.offset + first, self.samples[first:][:length]) for first in firsts]
        return [(first, part / np.linalg.norm(part)) for first, part in parts if part.any()]


@lru_cache(maxsize=8)
def known_run(layout: FrameFormat) -> KnownRun:
    """Return the run of known samples that holds the most energy."""
    frame = layout.modulate(layout.known_grid)
    rows, ends = layout.training_rows, layout.body_starts + layout.fft_size
    leading = rows[rows == np.arange(len(rows))]
    stop = ends[leading[-1]] if len(leading) else len(layout.preamble)
    runs, later = [KnownRun(0, frame[:stop].copy(), leading)], rows[len(leading) :]
    for run in np.split(later, np.flatnonzero(np.diff(later) > 1) + 1):
        if len(run):
            first = int(layout.body_starts[run[0]] - layout.prefix_lengths[run[0]])
            runs.append(KnownRun(first, frame[first : ends[run[-1]]].copy(), run))
    return max(runs, key=lambda run: float(power(run.samples).sum()))


def usual_advance(layout: FrameFormat) -> int:
    """Return how far into the CP the FFT window starts, unless echoes ask otherwise.

    Radios' filters ring on both sides of the first path, and echoes come only after it.
    """
    return min(layout.cyclic_prefix // 3, 64)
