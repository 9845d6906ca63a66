"""Fresh noise through the fitted link and the same receiver, as seeded tasks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.scoring import Options
from analysis.scoring.frame_errors import score_symbols
from analysis.scoring.simulation import Rows, each_frame, receive_sent, send
from analysis.tasks import Executor, Progress
from analysis.twin.fitted_links import FittedLink, Group
from testbed.link import Link
from testbed.link.measured import Measured
from testbed.waveform import Waveform


@dataclass(frozen=True, eq=False)
class SimulatedFrame:
    """One simulated frame. Runs of equal `number` draw the same noise."""

    number: int
    group: int
    fitted_link: FittedLink


def plan_frames(groups: Sequence[Group], count: int) -> list[SimulatedFrame]:
    """Share about `count` runs among the groups by their size, with two or more for each."""
    total = sum(len(group.positions) for group in groups)
    runs: list[SimulatedFrame] = []
    for place, group in enumerate(groups):
        for turn in range(max(round(count * len(group.positions) / total), 2)):
            runs.append(
                SimulatedFrame(len(runs), place, group.fitted_links[turn % len(group.fitted_links)])
            )
    return runs


def simulate_frames(
    runs: Sequence[SimulatedFrame],
    options: Options,
    seed: int,
    executor: Executor,
    progress: Progress,
) -> list[Rows | None]:
    """Return each run's counts, or None where the receiver lost the frame."""
    if not runs:
        return []
    layout = runs[0].fitted_link.waveform.format
    jobs = [(run.number, *_simulated(run.fitted_link)) for run in runs]
    return list(each_frame(partial(_score, options, seed), jobs, layout, executor, progress))


def _simulated(fitted_link: FittedLink) -> tuple[Link, Waveform, Measured]:
    return fitted_link.link, fitted_link.waveform, fitted_link.measured


def _score(
    options: Options, seed: int, jobs: Sequence[tuple[int, Link, Waveform, Measured]]
) -> list[Rows | None]:
    sendings = [
        (sent, send(sent, link, np.random.default_rng([seed, number, 0x7717]), measured=measured))
        for number, link, sent, measured in jobs
    ]
    frames = zip(sendings, receive_sent(sendings, options.correct_iq), strict=True)
    return [
        score_symbols(one.symbols, sent.payload, options) if one else None
        for (sent, _), one in frames
    ]
