"""Scoring a campaign's recordings, and keeping each score so that it is worked out once."""

import hashlib
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from analysis.campaigns.folder import CampaignFolder, Point
from analysis.scoring import Options
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.processing import process_recording
from analysis.scoring.version import SCORING_VERSION
from analysis.tasks import Executor
from analysis.tasks.resumable import write_json
from testbed.errors import InputError, TestbedError
from testbed.estimators import anchored, check_estimators, default_estimators, is_custom
from testbed.recordings import open_recording
from testbed.text import read_json
from testbed.waveform import FrameFormat

_BRIEF_CAPTURES = 40  # Scored before a worker process could start.
VERSION_KEY = "scoring_version"  # In the files of scores and twins.


@dataclass(frozen=True)
class Unreadable:
    """A capture whose recording is missing or damaged, or whose score is."""

    path: str  # Of the recording, within the folder.
    message: str


@dataclass(frozen=True)
class Outdated(Unreadable):
    """A capture whose stored score is of another scoring version, and so is not to be pooled."""

    score: CaptureScore
    version: int


Outcome = CaptureScore | Unreadable


@dataclass(frozen=True)
class Scorer:
    """Options that a person chose, and the folder from which their own estimators are found.

    Results keep the names as they were written, so that they hold no path of this machine.
    """

    options: Options
    home: Path

    def fitted(self, layouts: Iterable[FrameFormat]) -> "Scorer":
        """Check the options against every layout. The default estimators are those all can run."""
        shapes = sorted({(layout.pilot_count, layout.fft_size) for layout in layouts})
        names = self.options.estimators
        if names is None:
            names = default_estimators(*shapes[0])
        for shape in shapes:
            names = check_estimators(names, self.options.n, *shape, load=False)
        scorer = replace(self, options=replace(self.options, estimators=names))
        if len(check_estimators(scorer.runnable.names, None, *shapes[0])) < len(names):
            raise InputError("one estimator is named twice, by two paths. Keep one.")
        return scorer

    @property
    def checksums(self) -> dict[str, str]:
        """The SHA-256 of each file that holds an estimator, by the estimator's name."""
        files = {
            written: Path(name.rpartition(":")[0])
            for name, written in self.written_names.items()
            if is_custom(name) and name.rpartition(":")[0].endswith(".py")
        }
        return {name: hashlib.sha256(path.read_bytes()).hexdigest() for name, path in files.items()}

    @property
    def runnable(self) -> Options:
        names = tuple(anchored(name, self.home) for name in self.options.names)
        return replace(self.options, estimators=names)

    @property
    def written_names(self) -> dict[str, str]:
        """The name as written, for each name in `runnable`."""
        return dict(zip(self.runnable.names, self.options.names, strict=True))


def score_captures(
    folder: CampaignFolder,
    captures: Iterable[tuple[Point, int]],
    scorer: Scorer,
    executor: Executor,
    count: int,
) -> Iterator[Outcome]:
    """Score `count` pairs of (point, capture number) from their recordings, in order."""
    paths = (folder.recording_path(*capture).absolute() for capture in captures)
    task = partial(_score, scorer, folder.path.absolute())
    return executor.unless_brief(count <= _BRIEF_CAPTURES).map(task, paths)


def _score(scorer: Scorer, root: Path, path: Path) -> Outcome:
    name = path.relative_to(root).as_posix()
    try:
        recording = open_recording(path)
    except (TestbedError, OSError) as error:
        return Unreadable(name, str(error).replace(str(path), name))
    score = process_recording(recording, options=scorer.runnable)
    counts = {scorer.written_names[key]: value for key, value in score.counts.items()}
    warnings = tuple(text.replace(str(path), name) for text in score.warnings)
    return replace(score, path=name, counts=counts, warnings=warnings)


def save_score(folder: CampaignFolder, point: Point, capture: int, score: CaptureScore) -> None:
    stamp = {VERSION_KEY: SCORING_VERSION}
    write_json(folder.score_path(point, capture), score.to_dict() | stamp)


def version_of(stored: dict[str, Any]) -> int:
    """Return the scoring version of a stored score or twin. The first releases wrote none."""
    return operator.index(stored.get(VERSION_KEY, 1))


def stored_score(folder: CampaignFolder, point: Point, capture: int) -> Outcome:
    """Return a capture's score as it was saved."""
    path = folder.score_path(point, capture)
    # The twin opens this path, so it is never taken from the file.
    name = folder.recording_path(point, capture).relative_to(folder.path).as_posix()
    if not path.exists():
        return Unreadable(name, f"{path.relative_to(folder.path)} is missing")
    try:
        stored = read_json(path)
        version = version_of(stored)
        stored.pop(VERSION_KEY, None)
        score = replace(CaptureScore.from_dict(stored), path=name)
        if set(score.counts) == set(folder.estimators):
            if version == SCORING_VERSION:
                return score
            message = (
                f"{path.relative_to(folder.path)} is of scoring version {version}, and is kept "
                "but not pooled with another version's"
            )
            return Outdated(name, message, score, version)
    except (InputError, AttributeError, LookupError, TypeError, ValueError):
        pass
    return Unreadable(name, f"{path.relative_to(folder.path)} is damaged")
