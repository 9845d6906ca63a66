"""Working out whatever a folder's recordings imply and it does not yet hold."""

from dataclasses import replace

from analysis.campaigns.folder import CampaignFolder, Point
from analysis.campaigns.results import PointResult, point_result
from analysis.campaigns.scores import (
    Outcome,
    Outdated,
    Scorer,
    Unreadable,
    save_score,
    score_captures,
    stored_score,
)
from analysis.campaigns.table import write_results
from analysis.campaigns.twins import lacks_twin, make_twins
from analysis.scoring.capture_score import CaptureScore
from analysis.tasks import Executor, Stages, no_stages


def complete(
    folder: CampaignFolder, scorer: Scorer, executor: Executor, stages: Stages = no_stages
) -> list[PointResult]:
    """Make missing or outdated scores and twins, and results.csv. The caller holds the lock."""
    results = scored(folder, scorer, executor, stages, stored=True)
    due = [result for result in results if lacks_twin(folder, result)]
    try:
        with stages("Fitting twins") as advance:
            for done, result in enumerate(make_twins(folder, due, scorer, executor), 1):
                results[result.point.index] = result
                advance(done, len(due))
    finally:
        write_results(folder, results)
    return results


def outdated_captures(folder: CampaignFolder) -> list[tuple[Point, int]]:
    """Return the captures that have a score of another version, and a recording still."""
    return [
        (point, number)
        for point in folder.points
        for number in range(folder.capture_count(point))
        if isinstance(stored_score(folder, point, number), Outdated)
        and folder.recording_path(point, number).exists()
    ]


def score_again(
    folder: CampaignFolder,
    captures: list[tuple[Point, int]],
    scorer: Scorer,
    executor: Executor,
    stages: Stages,
) -> None:
    """Replace each score in one step. That of a damaged recording stays as it is."""
    with stages("Scoring again") as advance:
        found = score_captures(folder, captures, scorer, executor, len(captures))
        for done, (capture, outcome) in enumerate(zip(captures, found, strict=True), 1):
            if isinstance(outcome, CaptureScore):
                save_score(folder, *capture, outcome)
            advance(done, len(captures))


def scored(
    folder: CampaignFolder, scorer: Scorer, executor: Executor, stages: Stages, *, stored: bool
) -> list[PointResult]:
    """Score every capture. With `stored`, saved scores are used and new ones saved."""
    captures = [(point, k) for point in folder.points for k in range(folder.capture_count(point))]
    outcomes = {(p.index, k): stored_score(folder, p, k) for p, k in captures if stored}
    missing = [
        (p, k) for p, k in captures if not isinstance(outcomes.get((p.index, k)), CaptureScore)
    ]
    with stages("Scoring") as advance:
        found = score_captures(folder, missing, scorer, executor, len(missing))
        for done, ((point, number), outcome) in enumerate(zip(missing, found, strict=True), 1):
            before = outcomes.get((point.index, number))
            if isinstance(before, Outdated) and isinstance(outcome, Unreadable):
                outcome = replace(before, message=f"{before.message}, as {outcome.message}")
            outcomes[point.index, number] = outcome
            if stored and isinstance(outcome, CaptureScore):
                save_score(folder, point, number, outcome)
            advance(done, len(missing))
    by_point: list[list[Outcome]] = [[] for _ in folder.points]
    for (index, _), outcome in outcomes.items():
        by_point[index].append(outcome)
    return [point_result(folder, point, by_point[point.index]) for point in folder.points]
