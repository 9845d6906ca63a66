"""The twin from beginning to end: score, fit, simulate, compare."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np

from analysis.scoring import Options
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.captures import PreparedCapture, listed_captures
from analysis.scoring.counts import Counts
from analysis.scoring.options import check_effort, check_seed
from analysis.scoring.processing import process_capture
from analysis.scoring.simulation import Rows
from analysis.tasks import SERIAL, Executor, Progress, no_progress, part_of
from analysis.tasks.exports import finite
from analysis.twin import remarks
from analysis.twin.budget import budget_frames, budget_row
from analysis.twin.fitted_links import Plan, make_plan
from analysis.twin.frame_selection import Position, as_capture, frames_at, frames_to_fit, shared_out
from analysis.twin.link_fit import fit_link
from analysis.twin.prediction import SimulatedFrame, plan_frames, simulate_frames
from analysis.twin.receiver_check import check_receiver
from analysis.twin.residual import findings, fitted_bursts
from analysis.twin.summary import describe_fit
from analysis.twin.verdict import Sample, compare
from testbed.arrays import evenly_spaced
from testbed.errors import InputError, TestbedError
from testbed.recordings.opening import CaptureLike
from testbed.waveform.files import WaveformLike
from testbed.waveform.payload import PAYLOAD

FORMAT_VERSION = 1

_FRAME_SAMPLES = 36_000
_FRAME_OVERHEAD_SAMPLES = 12_000  # What starting on a frame costs, however short it is.


@dataclass(frozen=True)
class _Amounts:
    """How many frames go to each step."""

    fitted: int
    examined: int
    simulated: int
    budgeted: int

    @staticmethod
    def of(effort: float, frame_length: int) -> "_Amounts":
        unit = effort * (_FRAME_SAMPLES + _FRAME_OVERHEAD_SAMPLES)
        unit /= frame_length + _FRAME_OVERHEAD_SAMPLES
        shares = ((32, 2), (12, 2), (128, 8), (12, 3))
        return _Amounts(*(max(round(unit * share), least) for share, least in shares))


def make_twin(
    captures: CaptureLike | Sequence[CaptureLike | PreparedCapture],
    waveform: WaveformLike | None = None,
    options: Options | None = None,
    *,
    scores: Sequence[CaptureScore] | None = None,
    seed: int = 0,
    effort: float = 1.0,
    budget: bool = True,
    executor: Executor = SERIAL,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Fit the link model to some frames, simulate it, and compare with the other frames.

    `captures` are paths, arrays or recordings of one link. Pass their `scores` if
    they have already been processed with `options`. Time goes in proportion to `effort`. The
    result holds only strict JSON's values; `docs/outputs.md` lists its keys.
    """
    sources = listed_captures(captures)
    if not sources or (scores is not None and len(scores) != len(sources)):
        raise InputError("a twin needs at least one capture, and a score for each or for none.")
    check_effort(effort)
    check_seed(seed)
    if scores is None:
        scores = [
            process_capture(as_capture(s, waveform), options, executor=executor) for s in sources
        ]
    positions = [(n, row) for n, score in enumerate(scores) for row in range(len(score.frames))]
    if not positions:
        raise TestbedError(scores[0].failure or "no frame found")
    if len(kinds := {score.scored_against for score in scores if score.frames}) > 1:
        raise InputError(
            "some captures hold the reference's payload and others do not. Set payload = "
            '"unknown" in the waveform file, so that all are scored alike.'
        )
    (against,) = kinds
    layout = frames_at(positions[:1], sources, scores, waveform)[0].source.waveform.format
    options = (options or Options()).fitted(layout)
    if absent := [name for name in options.names if any(name not in s.counts for s in scores)]:
        raise InputError(
            f"the scores lack {absent[0]}. Process with the same options, or omit them."
        )

    amounts = _Amounts.of(effort, layout.frame_length)
    executor = executor.unless_brief(effort < 0.5 or len(positions) * layout.frame_length < 2**16)
    chosen = frames_to_fit([len(score.frames) for score in scores], amounts.fitted)
    others = sorted(set(positions) - set(chosen))
    open_frames = partial(frames_at, sources=sources, scores=scores, waveform=waveform)
    by_capture = [list(group) for _, group in groupby(others, lambda position: position[0])]
    frames = open_frames([*(chosen or positions), *shared_out(by_capture, amounts.examined)])
    fit = fit_link(frames[: len(chosen or positions)], executor, part_of(progress, 0, 25))
    examined = fit.more(frames[len(fit.frames) :], executor, part_of(progress, 25, 35))
    plan = make_plan(fit, examined, others)
    if more := _left_out(plan, others, amounts.fitted - len(examined)):
        examined |= fit.more(open_frames(more), executor, part_of(progress, 35, 40))
        plan = make_plan(fit, examined, others)

    # Beyond eight simulated frames for each one compared, more would narrow no interval.
    runs = plan_frames(
        plan.groups, min(amounts.simulated, max(8 * len(others), round(64 * effort)))
    )
    rows = simulate_frames(runs, options, seed, executor, part_of(progress, 40, 75))
    worth = sum(one.sample_count for one in fit.frames.values()) / layout.frame_length
    estimators, predicted = {}, {}
    for name in options.names:
        measured, twin = _samples(name, plan, scores, runs, rows)
        estimators[name], predicted[name] = compare(measured, twin, worth, held_out=bool(chosen))

    few = evenly_spaced([run for run in runs if rows[run.number]], amounts.budgeted)
    seen = {**fit.frames, **examined}
    residual = findings(seen, layout, fit.distortions.values())
    bursty = any(found["kind"] == "bursts" for found in residual)
    bursts = fitted_bursts(list(seen.values()), layout) if bursty else None
    variants = budget_frames(few, bursts) if budget else {}
    every = [run for variant in variants.values() for run in variant]
    results = iter(simulate_frames(every, options, seed, executor, part_of(progress, 75, 100)))
    whole = [rows[run.number] for run in few]
    lines = [budget_row(name, [next(results) for _ in few], whole, predicted) for name in variants]

    result = {
        "format_version": FORMAT_VERSION,
        "waveform": scores[0].waveform,
        "scored_against": against,
        "seed": seed,
        "effort": effort,
        "held_out": bool(chosen),
        "frames": {
            "scored": len(positions),
            "lost": sum(score.lost_frames for score in scores),
            "fitted": len(fit.frames),
            "compared": len(measured.groups),
            "with_own_channel": plan.own_channels,
            "simulated": len(runs),
            "simulated_lost": rows.count(None),
        },
        "fit": describe_fit(fit, plan) | {"bursts": bursts and vars(bursts)},
        "estimators": estimators,
        "receiver": check_receiver(runs, rows, options, seed) if against == PAYLOAD else None,
        "residual": residual,
        "budget": [line for line in lines if line],
        "impairments": list(dict.fromkeys(text for s in scores for text in s.impairments)),
    }
    given = dict.fromkeys(text for score in scores for text in score.warnings)
    result["warnings"] = [*given, *remarks.warnings(result)]
    return finite(result | {"conclusion": remarks.conclusion(result)})


def _left_out(plan: Plan, others: Sequence[Position], most: int) -> list[Position]:
    """Return some of the frames that cannot be compared until their channel is fitted."""
    left = sorted(set(others).difference(*(group.positions for group in plan.groups)))
    if plan.channel_changes == "between captures":
        left = list(dict(left).items())  # One frame a capture will do.
    return evenly_spaced(left, max(most, 0))


def _samples(
    name: str,
    plan: Plan,
    scores: Sequence[CaptureScore],
    runs: Sequence[SimulatedFrame],
    rows: Sequence[Rows | None],
) -> tuple[Sample, Sample]:
    """Return one estimator's measured and simulated frames, in the groups that have both."""
    found = [(run.group, row[name]) for run, row in zip(runs, rows, strict=True) if row]
    if not found:
        raise TestbedError(
            "the receiver found no frame in the simulation of the fitted link, so the signal is "
            "at the limit of sync. Record again with more of it."
        )
    seen = [
        (place, scores[capture].counts[name].table[row])
        for place in dict.fromkeys(place for place, _ in found)
        for capture, row in plan.groups[place].positions
    ]
    measured, twin = (
        Sample(Counts.of_rows([row for _, row in side]), np.array([place for place, _ in side]))
        for side in (seen, found)
    )
    return measured, twin
