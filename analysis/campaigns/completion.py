"""Working out whatever a folder's recordings imply and it does not yet hold."""

from analysis.campaigns.folder import CampaignFolder
from analysis.campaigns.results import PointResult, point_result
from analysis.campaigns.scores import (
    Outcome,
    Scorer,
    Unreadable,
    save_score,
    score_captures,
    stored_score,
)
from analysis.campaigns.table import write_results
from analysis.campaigns.twins import lacks_twin, make_twins
from analysis.tasks import Executor, Stages, no_stages


def complete(
    folder: CampaignFolder, scorer: Scorer, executor: Executor, stages: Stages = no_stages
) -> list[PointResult]:
    """Make the missing scores and twins, and write results.csv. The caller holds the lock."""
    outcomes: list[list[Outcome]] = [
        [stored_score(folder, point, number) for number in range(folder.capture_count(point))]
        for point in folder.points
    ]
    missing = [
        (point, number)
        for point in folder.points
        for number, outcome in enumerate(outcomes[point.index])
        if isinstance(outcome, Unreadable)
    ]
    with stages("Scoring") as advance:
        scored = score_captures(folder, missing, scorer, executor, len(missing))
        for done, ((point, number), outcome) in enumerate(zip(missing, scored, strict=True), 1):
            outcomes[point.index][number] = outcome
            if not isinstance(outcome, Unreadable):
                save_score(folder, point, number, outcome)
            advance(done, len(missing))
    results = [point_result(folder, point, outcomes[point.index]) for point in folder.points]

    due = [result for result in results if lacks_twin(folder, result)]
    try:
        with stages("Fitting twins") as advance:
            for done, result in enumerate(make_twins(folder, due, scorer, executor), 1):
                results[result.point.index] = result
                advance(done, len(due))
    finally:
        write_results(folder, results)
    return results
