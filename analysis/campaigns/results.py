"""What was measured at each point of a campaign."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from analysis.campaigns.folder import CampaignFolder, Point
from analysis.campaigns.scores import Outcome, Outdated, Unreadable, stored_score, version_of
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.counts import Counts, errored_frames
from analysis.scoring.missed import with_missed
from analysis.scoring.version import SCORING_VERSION
from testbed.errors import InputError
from testbed.text import read_json

_FADING_DB = 1.5  # A spread of SNR that its estimate's own scatter does not explain.
_ENOUGH_FADES = 20


@dataclass(frozen=True, eq=False)
class PointResult:
    """One point's captures. `stopped_by` is None while the point is unfinished."""

    point: Point
    estimators: tuple[str, ...]
    scores: tuple[CaptureScore, ...]
    unreadable: tuple[Unreadable, ...]  # The captures that have no score.
    stopped_by: str | None
    twin: dict[str, Any] | None = None  # What `analysis.twin.make_twin` returned.
    twin_failure: str | None = None  # Why there is none, if one was tried.
    scoring_version: int = SCORING_VERSION  # Of every one of `scores`, and of the twin.

    @cached_property
    def counts(self) -> dict[str, Counts]:
        """Each estimator's counts, a row a capture. Empty where no frame was scored."""
        if not self.frames:
            return {}
        return {name: Counts.pool(s.counts[name] for s in self.scores) for name in self.estimators}

    @property
    def frames(self) -> int:
        """Whole frames that were scored."""
        return sum(len(score.frames) for score in self.scores)

    @property
    def lost_frames(self) -> int:
        """Frames that were sent but not found. They are not in the BER."""
        return sum(score.lost_frames for score in self.scores)

    @property
    def unscored_frames(self) -> int:
        """Frames that were found broken. They are not in the BER."""
        return sum(len(score.unscored) for score in self.scores)

    def errored_frames(self, estimator: str) -> int:
        """Count the frames with an error: after decoding, where there is a code."""
        return sum(errored_frames(score.counts[estimator]) for score in self.scores)

    def with_missed(self, estimator: str) -> dict[str, Any]:
        """Return `frame_error_rate` and each BER's range, with the frames that were not scored."""
        counts = self.counts.get(estimator) or Counts.of_rows([])
        missed = self.lost_frames + self.unscored_frames
        return with_missed(counts, missed, self.frames, self.errored_frames(estimator))

    @property
    def snr_db(self) -> float | None:
        """The receiver's estimate. Noise is the unit, as gain ranging changes both."""
        scored = [score for score in self.scores if score.frames]
        if not scored:
            return None
        ratios = [10 ** ((score.snr_db or 0) / 10) for score in scored]
        return 10 * math.log10(statistics.fmean(ratios, [len(score.frames) for score in scored]))

    @property
    def cfo_hz(self) -> float | None:
        """The mean CFO."""
        offsets = [frame.cfo_hz for score in self.scores for frame in score.frames]
        return statistics.fmean(offsets) if offsets else None

    @property
    def impairments(self) -> tuple[str, ...]:
        """Sentences that say what was simulated, emulated or injected."""
        return tuple(dict.fromkeys(text for score in self.scores for text in score.impairments))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What whoever uses these numbers should know, each thing once."""
        total = len(self.scores) + len(self.unreadable)
        seen = Counter(text for score in self.scores for text in score.warnings)
        warnings = [f"{text.rstrip('.')} ({n} of {total} captures)." for text, n in seen.items()]
        if failures := [score.failure for score in self.scores if score.failure]:
            warnings.append(f"In {len(failures)} of {total} captures, {failures[0]}")
        if self.unreadable:
            warnings.append(
                f"{len(self.unreadable)} of {total} captures are left out: "
                f"{self.unreadable[0].message}"
            )
        if self.scoring_version != SCORING_VERSION:
            warnings.append(
                f"These results are of scoring version {self.scoring_version}, and this release's "
                f"is {SCORING_VERSION}: do not compare the two. Resuming the campaign scores them "
                "again if their recordings are whole."
            )
        if self.twin_failure:
            warnings.append(f"There is no twin: {self.twin_failure}")
        if sum(bool(score.frames) for score in self.scores) == 1:
            warnings.append("The intervals rest on one capture, and hold for that capture only.")
        if self._may_miss_fades:
            warnings.append(
                f"The SNR varies between captures, and fewer than {_ENOUGH_FADES} of them have "
                "errors after decoding. Rare deep fades may put the coded BER above its interval."
            )
        return tuple(warnings)

    @property
    def _may_miss_fades(self) -> bool:
        levels_db = [level for score in self.scores if (level := score.snr_db) is not None]
        if len(levels_db) < 2 or statistics.stdev(levels_db) < _FADING_DB:
            return False
        coded = [counts for counts in self.counts.values() if counts.coded_ber]
        return any(errored_frames(counts) < _ENOUGH_FADES for counts in coded)


def point_result(folder: CampaignFolder, point: Point, outcomes: Iterable[Outcome]) -> PointResult:
    """Gather the outcomes of a point's captures, pooling scores of one version only.

    That is this release's. A point with none of those keeps the newest version that it has.
    """
    outcomes, ending, version = list(outcomes), folder.ending(point), SCORING_VERSION
    if not any(isinstance(outcome, CaptureScore) for outcome in outcomes):
        version = max((o.version for o in outcomes if isinstance(o, Outdated)), default=version)
        outcomes = [
            o.score if isinstance(o, Outdated) and o.version == version else o for o in outcomes
        ]
    scores = tuple(outcome for outcome in outcomes if isinstance(outcome, CaptureScore))
    return PointResult(
        point,
        folder.estimators,
        scores,
        tuple(outcome for outcome in outcomes if isinstance(outcome, Unreadable)),
        ending.stopped_by if ending else None,
        *_stored_twin(folder, point, len(scores), version),
        version,
    )


def _stored_twin(
    folder: CampaignFolder, point: Point, captures: int, version: int
) -> tuple[dict[str, Any] | None, str | None]:
    """Return the twin or why it failed. One that is damaged or stale is as good as absent."""
    try:
        stored = read_json(folder.twin_path(point))
        matches = stored["captures"] == captures and version_of(stored) == version
        if matches and isinstance(stored["twin"], dict | None):
            return stored["twin"], stored["failure"]
    except (InputError, LookupError, TypeError):
        pass
    return None, None


def read_results(folder: CampaignFolder) -> list[PointResult]:
    """Return a result for every point, begun or not, from what is stored. Nothing is scored."""
    return [
        point_result(
            folder,
            point,
            (stored_score(folder, point, k) for k in range(folder.capture_count(point))),
        )
        for point in folder.points
    ]
