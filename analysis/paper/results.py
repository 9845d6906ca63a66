"""Running the batches that a folder lacks, and reading rates from all of them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from analysis.paper.folder import load_batch, save_batch
from analysis.paper.measuring import Arrays, Batch, measure
from analysis.paper.plan import TRIED, PaperPoint, Settings
from analysis.scoring.intervals import CODED_BURST_BITS, Interval, rate_interval
from analysis.tasks import SERIAL, Executor, Progress, no_progress
from testbed.arrays import Reals
from testbed.errors import TestbedError

_BATCH_FRAMES = 16


@dataclass(frozen=True)
class Results:
    """What `measure` gave at each point, a row a frame."""

    settings: Settings
    arrays: dict[PaperPoint, Arrays]

    def column(self, point: PaperPoint, key: str, name: str) -> Reals:
        """Return one estimator's values, shape (frames, ...); at its best N, if it is so named."""
        columns = self.arrays[point][key].astype(float)
        return min((columns[:, point.names.index(n)] for n in TRIED.get(name, [name])), key=np.sum)

    def frames(self, point: PaperPoint) -> int:
        return len(next(iter(self.arrays[point].values())))

    def coded_ber(self, point: PaperPoint, name: str) -> Interval:
        """Return the BER of the frames that were found."""
        errors, bits = self.column(point, "errors", name), self.arrays[point]["bits"]
        return rate_interval(errors[bits > 0], bits[bits > 0], CODED_BURST_BITS, most=1)

    def lost_share(self, point: PaperPoint) -> float:
        """Return the probability that the receiver misses a frame."""
        return float(self.arrays[point]["lost"].sum() / self.arrays[point]["weight"].sum())

    def frame_means(self, point: PaperPoint, key: str, name: str) -> Reals:
        """Return each frame's mean error of "delta" or "gamma", shape (frames,)."""
        values = self.column(point, key, name)
        return values.reshape(len(values), -1).mean(axis=1)

    def mean(self, point: PaperPoint, key: str, name: str) -> Interval:
        means = self.frame_means(point, key, name)
        return rate_interval(means, np.ones(len(means)))

    def symbols(self, point: PaperPoint) -> int:
        """Return how many symbols a point of kind "phase" has."""
        return self.arrays[point]["delta"][:, 0].size

    def uncertified(self, point: PaperPoint) -> Interval:
        """Return the share of symbols for which `gls` has no proof that it is optimal."""
        sizes = np.full(self.frames(point), self.symbols(point) / self.frames(point))
        missed = np.rint((1 - self.arrays[point]["certified"]) * sizes)
        return rate_interval(missed, sizes, burst=1, most=1)


def gather(
    folder: Path,
    settings: Settings,
    frames: dict[PaperPoint, int],
    executor: Executor = SERIAL,
    progress: Progress = no_progress,
) -> tuple[Results, float]:
    """Return the results, and the share of them that the open `folder` already held."""
    batches = [
        Batch(settings, point, range(first, min(first + _BATCH_FRAMES, count)))
        for point, count in frames.items()
        for first in range(0, count, _BATCH_FRAMES)
    ]
    done = {batch: arrays for batch in batches if (arrays := load_batch(folder, batch))}
    missing = [batch for batch in batches if batch not in done]
    progress(len(done), len(batches))
    for batch, arrays in zip(missing, executor.map(measure, missing), strict=True):
        if not all(np.isfinite(array).all() for array in arrays.values()):
            raise TestbedError(
                f"an estimator gave NaN at {batch.point.stem}. This is a bug: please report it."
            )
        save_batch(folder, batch, arrays)
        done[batch] = arrays
        progress(len(done), len(batches))

    parts: dict[PaperPoint, list[Arrays]] = {point: [] for point in frames}
    for batch in batches:
        parts[batch.point].append(done[batch])
    joined = {
        point: {key: np.concatenate([part[key] for part in own]) for key in own[0]}
        for point, own in parts.items()
    }
    return Results(settings, joined), 1 - len(missing) / len(batches)
