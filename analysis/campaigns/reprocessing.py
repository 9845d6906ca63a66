"""Scoring a campaign's recordings afresh, with other estimators and no radio."""

import shutil
from dataclasses import replace
from pathlib import Path

from analysis.campaigns.completion import complete, scored
from analysis.campaigns.folder import CampaignFolder, Point, claim
from analysis.campaigns.results import PointResult
from analysis.campaigns.scores import Scorer
from analysis.scoring import Options
from analysis.tasks import SERIAL, Executor, Stages, no_stages
from analysis.tasks.resumable import locked, refusal
from testbed.estimators import is_custom
from testbed.files import write_whole


def reprocess(
    source: CampaignFolder,
    options: Options | None = None,
    *,
    out: Path | None = None,
    executor: Executor = SERIAL,
    stages: Stages = no_stages,
) -> tuple[CampaignFolder, list[PointResult]]:
    """Score every recording again. What `options` leaves open is as the campaign had it.

    `source` is only read. `out` becomes a campaign's folder of its own, with twins and
    results.csv; an interrupted call resumes. Without it nothing is written and no twin is made.
    A damaged recording is left out, and named in its point's `unreadable`.
    """
    scorer = Scorer(_chosen(source, options or Options()), Path.cwd())
    scorer = scorer.fitted(waveform.format for waveform in source.definition.waveforms())
    changes = vars(scorer.options) | {"estimator_checksums": scorer.checksums}
    definition = source.definition.model_copy(update=changes | {"reprocessed": True})
    if out is None:
        folder = CampaignFolder(source.path, definition)
        results = scored(folder, scorer, executor, stages, stored=False)
        return folder, [replace(result, twin=None, twin_failure=None) for result in results]
    if out.exists() and out.samefile(source.path):
        raise refusal(f"{out} is the campaign's own folder")
    with locked(out):
        folder = claim(out, definition)
        _check_same_recordings(source, folder)
        folder.save_definition()
        for point in source.points:
            _share(source, folder, point)
        return folder, complete(folder, scorer, executor, stages)


def _chosen(source: CampaignFolder, asked: Options) -> Options:
    stored = source.definition.options
    # A stored name must not choose what code is run: the folder may be someone else's.
    names = asked.estimators
    if names is None:
        names = tuple(name for name in stored.names if not is_custom(name)) or None
    return Options(
        names,
        stored.n if asked.n is None else asked.n,
        asked.correct_iq or stored.correct_iq,
        asked.traceback_depth or stored.traceback_depth,
    )


def _check_same_recordings(source: CampaignFolder, folder: CampaignFolder) -> None:
    """Two runs of one campaign file look alike in all but their recordings."""
    for point in folder.points:
        for path in folder.recordings(point):
            original = source.path / path.relative_to(folder.path)
            if not original.is_file() or original.read_bytes() != path.read_bytes():
                raise refusal(f"{folder.path} holds other recordings than {source.path}")


def _share(source: CampaignFolder, folder: CampaignFolder, point: Point) -> None:
    """Give `folder` the point's recordings: hard links, or copies where there can be none."""
    ending = source.ending(point)  # First, as the source may still be growing.
    for meta in source.recordings(point):
        target = folder.path / meta.relative_to(source.path)
        data, target_data = meta.with_suffix(".sigmf-data"), target.with_suffix(".sigmf-data")
        if target.exists() or not data.is_file():
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        target_data.unlink(missing_ok=True)
        try:
            target_data.hardlink_to(data)
        except OSError:
            shutil.copyfile(data, target_data)
        write_whole(target, meta.read_bytes())
    if ending:
        folder.save_ending(point, ending)
