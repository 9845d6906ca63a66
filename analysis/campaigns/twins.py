"""The twin of each finished point, as one seeded task a point."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from analysis.campaigns.folder import CampaignFolder
from analysis.campaigns.results import PointResult
from analysis.campaigns.scores import VERSION_KEY, Scorer
from analysis.scoring.version import SCORING_VERSION
from analysis.tasks import SERIAL, Executor
from analysis.tasks.resumable import write_json
from testbed.errors import TestbedError


def lacks_twin(folder: CampaignFolder, result: PointResult) -> bool:
    """Say whether a twin is due and not yet made. None is fitted to another version's scores."""
    due = folder.definition.twin_effort and result.stopped_by and result.frames
    return bool(due) and result.twin is None and result.scoring_version == SCORING_VERSION


def make_twins(
    folder: CampaignFolder, results: Sequence[PointResult], scorer: Scorer, executor: Executor
) -> Iterator[PointResult]:
    """Make and save each point's twin, and yield the results with them, in order."""
    definition, root = folder.definition, folder.path.absolute()
    inner = executor if len(results) == 1 else SERIAL
    task = partial(_twin, root, scorer, definition.seed, definition.twin_effort, inner)
    outer = SERIAL if len(results) == 1 else executor
    for result, (twin, failure) in zip(results, outer.map(task, results), strict=True):
        stored = {"captures": len(result.scores), "twin": twin, "failure": failure}
        write_json(folder.twin_path(result.point), stored | {VERSION_KEY: SCORING_VERSION})
        yield replace(result, twin=twin, twin_failure=failure)


def _twin(
    root: Path, scorer: Scorer, seed: int, effort: float, executor: Executor, result: PointResult
) -> tuple[dict[str, Any] | None, str | None]:
    from analysis.twin import make_twin

    names = scorer.written_names
    scores = [
        replace(score, counts={name: score.counts[written] for name, written in names.items()})
        for score in result.scores
    ]
    try:
        twin = make_twin(
            [root / str(score.path) for score in scores],
            options=scorer.runnable,
            scores=scores,
            seed=seed * 10**5 + result.point.index,
            effort=effort,
            executor=executor,
        )
    except TestbedError as error:
        return None, str(error)
    return _renamed(twin, names), None


def _renamed(value: Any, names: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {_renamed(key, names): _renamed(item, names) for key, item in value.items()}
    if isinstance(value, list):
        return [_renamed(item, names) for item in value]
    if isinstance(value, str):
        for old, new in names.items():
            value = value.replace(old, new)
    return value
