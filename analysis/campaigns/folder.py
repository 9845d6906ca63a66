"""What is where in a campaign's folder. No file names a path, so the folder can be moved."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from analysis.scoring import Options
from analysis.tasks.resumable import check_same, check_unused, read_manifest, refusal, write_json
from testbed.errors import InputError
from testbed.estimators.table import Unknowns
from testbed.text import read_json, validate
from testbed.waveform import Waveform, waveform_from_description

FORMAT_VERSION = 1
MAX_POINTS = 10_000
MAX_CAPTURES = 100_000  # At one point.

WAVEFORM_AXES = (
    "modulation",
    "pilot_count",
    "pilot_spacing",
    "ptrs_frequency_density",
    "ptrs_time_density",
)

Value = int | float | str

_DEFINITION = "campaign.json"
_OUR_NAMES = ("recordings", "scores", "twins", "figures", "results.csv", "report.html")


class _Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Definition(_Stored):
    """The contents of campaign.json: the campaign with its defaults and its files filled in."""

    format_version: int = FORMAT_VERSION
    name: str
    description: str = ""
    seed: Annotated[int, Field(ge=0)]
    sweep: dict[str, Annotated[list[Value], Field(min_length=1)]]  # The last varies fastest.
    oscillators: dict[str, Any] = {}  # What each swept oscillator's text stands for.
    estimators: Annotated[tuple[str, ...], Field(min_length=1)]
    estimator_checksums: dict[str, str] = {}  # Of the files that hold users' own.
    n: Unknowns | None = None
    correct_iq: bool = False
    traceback_depth: Annotated[int, Field(ge=1)] | None = None
    twin_effort: Annotated[float, Field(ge=0)] = 1.0  # 0 for no twins.
    frames_per_capture: int
    stop: dict[str, Any]
    waveform: dict[str, Any]
    bench: dict[str, Any]  # Without addresses.
    emulated: bool = False
    reprocessed: bool = False

    @model_validator(mode="after")
    def _few_enough(self) -> "Definition":
        if math.prod(map(len, self.sweep.values())) > MAX_POINTS:
            raise InputError(f"the sweep has more than the limit of {MAX_POINTS:,} points")
        return self

    @property
    def options(self) -> Options:
        """How the recordings are scored."""
        return Options(self.estimators, self.n, self.correct_iq, self.traceback_depth)

    def waveform_at(self, values: dict[str, Value]) -> Waveform:
        """Return the waveform of a point with these values, apart from its payload."""
        changes = {axis: values[axis] for axis in WAVEFORM_AXES if axis in values}
        waveform = waveform_from_description(self.waveform)
        return waveform.with_settings(**changes) if changes else waveform

    def waveforms(self) -> Iterator[Waveform]:
        """Yield each of the sweep's waveforms once."""
        sweep = {axis: self.sweep[axis] for axis in WAVEFORM_AXES if axis in self.sweep}
        return (self.waveform_at(point.values) for point in points_of(sweep))


class Ending(_Stored):
    """How a point ended."""

    captures: Annotated[int, Field(ge=0, le=MAX_CAPTURES)]
    stopped_by: str


@dataclass(frozen=True)
class Point:
    """One combination of the swept values."""

    index: int
    values: dict[str, Value]

    @property
    def label(self) -> str:
        """The values as text, such as "modulation = qpsk, snr_db = 10"."""
        parts = (f"{axis} = {value_text(value)}" for axis, value in self.values.items())
        return ", ".join(parts) or "the only point"


def value_text(value: Value) -> str:
    """Return a swept value in full, without a needless point or exponent."""
    return value if isinstance(value, str) else f"{value:.15g}"


def points_of(sweep: dict[str, list[Value]]) -> tuple[Point, ...]:
    """Return every combination, in the order in which they are measured."""
    rows = enumerate(itertools.product(*sweep.values()))
    return tuple(Point(index, dict(zip(sweep, row, strict=True))) for index, row in rows)


@dataclass(frozen=True)
class CampaignFolder:
    """A campaign on disk, finished or not. `open_campaign` gives one."""

    path: Path
    definition: Definition

    @property
    def name(self) -> str:
        return self.definition.name

    @property
    def description(self) -> str:
        return self.definition.description

    @property
    def axes(self) -> tuple[str, ...]:
        """The swept keys, the fastest last."""
        return tuple(self.definition.sweep)

    @property
    def estimators(self) -> tuple[str, ...]:
        """Stored names. Never run one for which `is_custom` is true: it names code."""
        return self.definition.estimators

    @cached_property
    def points(self) -> tuple[Point, ...]:
        return points_of(self.definition.sweep)

    def recordings(self, point: Point) -> list[Path]:
        """Return the point's recordings that exist, in order."""
        folder = self.recording_path(point, 0).parent
        return sorted(folder.glob(f"capture-{'[0-9]' * 5}.sigmf-meta"))

    def capture_count(self, point: Point) -> int:
        """Return how many captures were made, even if some have since been deleted."""
        if ending := self.ending(point):
            return ending.captures
        paths = [*self.recordings(point), *self.score_path(point, 0).parent.glob("capture-*")]
        found = (re.match(r"capture-([0-9]{5})\.", path.name) for path in paths)
        return max((int(match[1]) + 1 for match in found if match), default=0)

    def ending(self, point: Point) -> Ending | None:
        """Return how the point ended, or None if it has not."""
        path = self.ending_path(point)
        return validate(Ending, read_json(path), str(path)) if path.exists() else None

    def recording_path(self, point: Point, capture: int) -> Path:
        return self.path / "recordings" / _name(point) / f"capture-{capture:05}.sigmf-meta"

    def ending_path(self, point: Point) -> Path:
        return self.path / "recordings" / _name(point) / "end.json"

    def score_path(self, point: Point, capture: int) -> Path:
        return self.path / "scores" / _name(point) / f"capture-{capture:05}.json"

    def twin_path(self, point: Point) -> Path:
        return self.path / "twins" / f"{_name(point)}.json"

    def save_definition(self) -> None:
        write_json(self.path / _DEFINITION, self.definition.model_dump(mode="json"), indent=1)

    def save_ending(self, point: Point, ending: Ending) -> None:
        write_json(self.ending_path(point), ending.model_dump())


def _name(point: Point) -> str:
    return f"point-{point.index:04}"


def is_campaign(path: str | Path) -> bool:
    """Say whether `path` is a campaign's folder."""
    return Path(path, _DEFINITION).is_file()


def open_campaign(path: str | Path) -> CampaignFolder:
    """Open a folder that `testbed run` made. Nothing in it is run or changed."""
    if not is_campaign(path):
        raise InputError(
            f"{path} is not a campaign's folder: it has no {_DEFINITION}. Give the folder that "
            "`testbed run --out` made."
        )
    source = Path(path, _DEFINITION)
    stored = read_manifest(source, FORMAT_VERSION)
    return CampaignFolder(Path(path), validate(Definition, stored, str(source)))


def claim(path: Path, definition: Definition) -> CampaignFolder:
    """Return the folder in which to start or resume `definition`, or refuse it. Writes nothing."""
    if not is_campaign(path):
        check_unused(path, _OUR_NAMES, "campaign")
    elif any(map((stored := open_campaign(path)).capture_count, stored.points)):
        before, now = (item.model_dump(mode="json") for item in (stored.definition, definition))
        if before["reprocessed"] != now["reprocessed"]:
            held = "the results of `process`" if before["reprocessed"] else "a campaign's run"
            raise refusal(f"{path} holds {held}")
        wording = {key: before[key] for key in ("name", "description")}
        check_same(path, before, now | wording, "campaign")
    return CampaignFolder(path, definition)
