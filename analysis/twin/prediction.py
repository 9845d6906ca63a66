"""Fresh noise through the fitted link and the same receiver, as seeded tasks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.integrity import fault
from analysis.scoring import Options, score_symbols
from analysis.tasks import Executor, Progress
from analysis.twin.stand_ins import Group, StandIn
from testbed.link import Link, propagate
from testbed.receiver import ReceivedFrame, receive
from testbed.waveform import Waveform

Rows = dict[str, list[float]]
"""One frame's row of `Counts` for each estimator."""

_TASK_SAMPLES = 2**18


@dataclass(frozen=True, eq=False)
class Run:
    """One simulated frame. Runs of equal `number` draw the same noise."""

    number: int
    group: int
    stand_in: StandIn


def plan_runs(groups: Sequence[Group], count: int) -> list[Run]:
    """Share about `count` runs among the groups by their size, with two or more for each."""
    total = sum(len(group.positions) for group in groups)
    runs: list[Run] = []
    for place, group in enumerate(groups):
        for turn in range(max(round(count * len(group.positions) / total), 2)):
            runs.append(Run(len(runs), place, group.stand_ins[turn % len(group.stand_ins)]))
    return runs


def simulate_runs(
    runs: Sequence[Run], options: Options, seed: int, executor: Executor, progress: Progress
) -> list[Rows | None]:
    """Return each run's counts, or None where the receiver lost the frame."""
    if not runs:
        return []
    step = max(_TASK_SAMPLES // runs[0].stand_in.waveform.format.frame_length, 1)
    jobs = [(run.number, run.stand_in.link, run.stand_in.waveform) for run in runs]
    batches = (jobs[first : first + step] for first in range(0, len(jobs), step))
    results: list[Rows | None] = []
    for batch in executor.map(partial(_simulate_batch, options, seed), batches):
        results += batch
        progress(len(results), len(runs))
    return results


def _simulate_batch(
    options: Options, seed: int, jobs: Sequence[tuple[int, Link, Waveform]]
) -> list[Rows | None]:
    return [
        _simulate_frame(link, waveform, options, np.random.default_rng([seed, number, 0x7717]))
        for number, link, waveform in jobs
    ]


def _simulate_frame(
    link: Link, waveform: Waveform, options: Options, rng: np.random.Generator
) -> Rows | None:
    """Cut one frame from a looping transmission, at a place that the receiver is not told."""
    layout = waveform.format
    margin = min(layout.symbol_length, layout.frame_length // 4)
    lead = int(rng.integers(margin, 2 * margin))
    count = math.ceil((lead + layout.frame_length + margin) * (1 + abs(link.sfo_ppm) * 1e-6))
    samples = propagate(
        link, waveform.samples, layout.sample_rate_hz, rng, count=count, start=-lead, cyclic=True
    ).samples
    for frame in receive(samples, layout, correct_iq=options.correct_iq):
        if isinstance(frame, ReceivedFrame) and fault(frame.symbols, waveform) is None:
            return score_symbols(frame.symbols, waveform.payload, options)
    return None
