"""The [stop] table: when a point has been measured for long enough."""

import math
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from analysis.campaigns.folder import MAX_CAPTURES
from analysis.scoring.counts import Counts, errored_frames
from testbed.errors import InputError
from testbed.text import Quantity, Settings, WholeNumber

_Captures = Annotated[WholeNumber, Field(ge=1, le=MAX_CAPTURES)]
# With fewer captures their spread is so poorly known that a rule on width stops on luck.
_LEAST_CAPTURES = 8
_ERRORED_FRAMES = 100


class StopRule(Settings):
    """A point stops when every watched estimator meets either goal, or at `max_captures`."""

    errored_frames: Annotated[WholeNumber, Field(ge=1)] | None = None
    interval_width: Annotated[Quantity, Field(gt=0, le=2)] | None = None
    ber: Literal["coded", "raw"] = "coded"
    estimator: str | None = None
    min_captures: _Captures | None = None
    max_captures: _Captures = 50

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.least > self.max_captures:
            raise InputError(
                f"min_captures is {self.least}, above max_captures of {self.max_captures}"
            )
        return self

    @property
    def least(self) -> int:
        """The fewest captures that a point takes."""
        return self.min_captures or min(_LEAST_CAPTURES, self.max_captures)

    def explicit(self) -> "StopRule":
        """Return the rule with nothing left to a default, which a later release might change."""
        goal = self.errored_frames or (None if self.interval_width else _ERRORED_FRAMES)
        return self.model_copy(update={"errored_frames": goal, "min_captures": self.least})


class Tally:
    """One point's captures so far. Decisions follow from their scores alone, in order."""

    def __init__(self, rule: StopRule, estimators: Sequence[str]) -> None:
        self.rule = rule.explicit()
        self.captures = 0
        self.left_out = 0  # Captures that were made but cannot count.
        watched = [rule.estimator] if rule.estimator else estimators
        self._errored = dict.fromkeys(watched, 0)
        self._pooled = dict.fromkeys(watched, Counts.of_rows([]))

    def add(self, counts: dict[str, Counts]) -> None:
        """Count one more capture, given each estimator's frames."""
        self.captures += 1
        for name in self._errored:
            if len(frames := counts[name]):
                self._errored[name] += errored_frames(frames, self.rule.ber == "coded")
                total = Counts(frames.table.sum(axis=0, keepdims=True))
                self._pooled[name] = Counts.join([self._pooled[name], total])

    @property
    def made(self) -> int:
        """How many captures the point has, counted or not: the number of the next."""
        return self.captures + self.left_out

    @property
    def stopped_by(self) -> str | None:
        """Why the point is finished, or None if it is not."""
        if self.captures < self.rule.least:
            return None
        if not any(self._pooled.values()):
            return "no frames"
        reasons = {self._goal_met(name) for name in self._errored}
        if None not in reasons:
            return "interval_width" if "interval_width" in reasons else "errored_frames"
        return "max_captures" if self.captures >= self.rule.max_captures else None

    def certain_captures(self, most_frames: int) -> int:
        """Return how many more captures the rule is sure to need, with `most_frames` in each.

        They can be scored side by side without ever taking a capture too many.
        """
        rule, needed = self.rule, 1
        if rule.errored_frames and not rule.interval_width and any(self._pooled.values()):
            needed = math.ceil((rule.errored_frames - min(self._errored.values())) / most_frames)
        return min(max(needed, rule.least - self.captures, 1), rule.max_captures - self.captures)

    def _goal_met(self, name: str) -> str | None:
        rule, counts = self.rule, self._pooled[name]
        if rule.errored_frames and self._errored[name] >= rule.errored_frames:
            return "errored_frames"
        if rule.interval_width:
            rate = (rule.ber == "coded" and counts.coded_ber) or counts.raw_ber
            if rate and rate.value and rate.high - rate.low <= rule.interval_width * rate.value:
                return "interval_width"
        return None
