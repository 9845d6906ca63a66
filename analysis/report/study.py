"""What a report is made from: a campaign's points, each with its scores and its twin."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from analysis.campaigns import CampaignFolder, PointResult, read_results
from analysis.scoring.intervals import Interval, interval_in
from analysis.twin import FORMAT_VERSION

# The names that `Counts` and the twin both use, and their titles.
QUANTITIES = {"raw_ber": "Raw BER", "coded_ber": "Coded BER", "evm_db": "EVM (dB)"}


class ReportPoint(PointResult):
    """A point's result, with its twin read in the same terms as its counts."""

    simulated = False  # If so, it has counts but no captures.

    @property
    def index(self) -> int:
        return self.point.index

    @property
    def values(self) -> Mapping[str, Any]:
        return self.point.values

    def measured(self, name: str, quantity: str) -> Interval | None:
        """Return one of `QUANTITIES` over all the frames."""
        return getattr(self.counts[name], quantity) if name in self.counts else None

    def comparison(self, name: str) -> Mapping[str, Any]:
        """Return the twin's entry for an estimator; empty if there is none."""
        return self.twin["estimators"].get(name, {}) if self.twin else {}

    def predicted(self, name: str, quantity: str) -> Interval | None:
        """Return the twin's value of one of `QUANTITIES`."""
        return interval_in(self.comparison(name), f"twin_{quantity}")

    def compared(self, name: str, quantity: str) -> Interval | None:
        """Return what was measured on the frames that the twin predicts."""
        return interval_in(self.comparison(name), f"measured_{quantity}")

    def ratio(self, name: str) -> Interval | None:
        """Return compared over predicted raw BER: infinite if only the twin made no errors."""
        entry = self.comparison(name)
        if entry.get("measured_raw_ber") and entry["twin_raw_ber"] == 0:
            return Interval(math.inf, entry["ratio_interval"][0] or math.nan, math.inf)
        return interval_in(entry, "ratio")

    def verdicts(self) -> dict[str, str]:
        """Return the verdict on each estimator that has one."""
        found = {name: self.comparison(name) for name in self.counts}
        return {name: entry["verdict"] for name, entry in found.items() if entry}


@dataclass(frozen=True, eq=False)
class Study:
    """A whole campaign."""

    folder: CampaignFolder
    points: Sequence[ReportPoint]

    @property
    def scored(self) -> list[ReportPoint]:
        """The points at which a frame was scored."""
        return [point for point in self.points if point.counts]

    @cached_property
    def impairments(self) -> list[str]:
        """The sentences in which the recordings say what was simulated or injected."""
        return impairments_of(self.points)


def read_study(folder: CampaignFolder, results: Sequence[PointResult] | None = None) -> Study:
    """Gather what is stored in `folder`, or the `results` given in its place. Nothing is run."""
    points = []
    for result in read_results(folder) if results is None else results:
        parts = {field.name: getattr(result, field.name) for field in fields(result)}
        if result.twin is not None and not _is_readable(result.twin):
            reason = "its file is damaged, or from another release of ofdm-testbed."
            parts |= {"twin": None, "twin_failure": reason}
        points.append(ReportPoint(**parts))
    return Study(folder, points)


def _is_readable(twin: Mapping[str, Any]) -> bool:
    keys = {"estimators", "fit", "frames", "budget", "residual", "warnings", "conclusion"}
    return twin.get("format_version") == FORMAT_VERSION and keys <= twin.keys()


def impairments_of(points: Sequence[ReportPoint]) -> list[str]:
    """Return each sentence that labels an impairment at these points, once."""
    return list(dict.fromkeys(text for point in points for text in point.impairments))
