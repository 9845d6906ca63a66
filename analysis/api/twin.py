"""`testbed.twin`: the link model fitted to a capture, and its prediction beside the measurement."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from analysis.api.process import Job, process_each, sources_in
from analysis.api.process_results import ProcessResult, UnreadableCapture
from analysis.api.result import Drawers, dataframe
from analysis.api.scores import Scored
from analysis.api.twin_tables import twin_tables
from analysis.campaigns import is_campaign
from analysis.scoring import Options
from analysis.scoring.captures import listed_captures
from analysis.scoring.frame_view import FrameView
from analysis.scoring.options import check_effort
from analysis.tasks import Progress, no_progress, open_executor
from analysis.tasks.exports import Row, flattened
from analysis.twin import make_twin
from testbed.errors import InputError
from testbed.estimators.table import EstimatorsLike, Unknowns
from testbed.link import link_from_description
from testbed.link.oscillator_settings import OscillatorLike
from testbed.recordings.opening import CaptureLike
from testbed.text.wording import TextTable
from testbed.waveform.files import WaveformLike

if TYPE_CHECKING:
    import pandas as pd


class TwinResult(Scored):
    """A measurement against its twin.

    `verdicts` has each estimator's, and `conclusion` says them in a sentence. `fit` holds the
    fitted parameters, and `link` is one fitted `Link`, to simulate further. `captures` has a
    `ProcessResult` for each capture, over all of its frames.

    The views of `plot` are raw-ber, evm, agreement, error-budget, phase-noise, channel, coded-ber
    and those of a `ProcessResult`.
    """

    def __init__(
        self, title: str, found: dict[str, Any], captures: Sequence[ProcessResult]
    ) -> None:
        self.title, self._found, self.captures = title, found, captures
        self.impairments, self.warnings = tuple(found["impairments"]), tuple(found["warnings"])
        self.conclusion, self.fit = found["conclusion"], found["fit"]
        self.scored_against = found["scored_against"]
        self.verdicts = {str(name): one["verdict"] for name, one in found["estimators"].items()}
        self.link = link_from_description(self.fit["link"])

    @cached_property
    def frames(self) -> Sequence[FrameView]:
        return [frame for capture in self.captures for frame in capture.frames]

    def summary(self) -> dict[str, Any]:
        return {"path": self.title, "paths": [one.title for one in self.captures]} | self._found

    def to_dataframe(self) -> "pd.DataFrame":
        """Return a row for each estimator: its `verdict`, and the measured and twin values."""
        first = ["verdict", "ratio", "measured_raw_ber", "twin_raw_ber"]
        return dataframe(self._rows(), ["estimator"], first)

    def budget(self) -> "pd.DataFrame":
        """Return the twin's BER and EVM with each impairment `removed`, for each estimator."""
        rows = [
            {"removed": line["removed"], "estimator": name} | flattened(numbers)
            for line in self._found["budget"]
            for name, numbers in line["estimators"].items()
        ]
        if not rows:
            raise InputError("this twin has no error budget; make it with budget=True.")
        return dataframe(rows, ["removed", "estimator"], [])

    def _rows(self) -> list[Row]:
        tail = {key: " ".join(self._found[key]) for key in ("impairments", "warnings")}
        tail["scored_against"] = self.scored_against
        return [
            {"estimator": name} | flattened(one) | tail
            for name, one in self._found["estimators"].items()
        ]

    def _body(self) -> Iterator[str | TextTable]:
        return twin_tables(self._found)

    def _drawers(self) -> Drawers:
        from analysis.api import views

        own = views.of_twin([capture.score for capture in self.captures], self._found)
        typical = next(capture for capture in self.captures if not capture.error)
        return own | {name: draw for name, draw in typical._drawers().items() if name not in own}

    def _conclusion(self) -> str:
        return self.conclusion


def twin(
    capture: CaptureLike | Sequence[CaptureLike],
    waveform: WaveformLike | None = None,
    estimators: EstimatorsLike | None = None,
    *,
    effort: float = 1.0,
    budget: bool = True,
    seed: int = 0,
    n: Unknowns | None = None,
    correct_iq: bool = False,
    traceback_depth: int | None = None,
    inject: OscillatorLike | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **reading: Any,
) -> TwinResult:
    """Fit the link model to some frames of a capture, and predict the BER of the others.

    Args:
        capture: as for `process`. A folder or a list is one link at one setting, and gets one twin.
        effort: scales how many frames are fitted and simulated.
        budget: also simulate the link without each impairment that was found.
        seed: of the twin's noise, and of any that is injected.
        progress: called with (done, total).

    The other arguments are those of `process`.
    """
    check_effort(effort)
    job = Job.of(
        waveform,
        Options(cast(Any, estimators), n, correct_iq, traceback_depth),
        inject,
        seed,
        reading,
    )
    given, captures = listed_captures(capture), []
    sources = [source for one in given for source in _of_one_setting(one)] or sources_in(given)
    with open_executor(workers, scheduler) as executor:
        for result in process_each(sources, job, executor):
            if isinstance(result, UnreadableCapture):
                raise result.exception
            captures.append(result)
        found = make_twin(
            [one._capture for one in captures],
            None,
            job.options,
            scores=[one.score for one in captures],
            seed=seed,
            effort=effort,
            budget=budget,
            executor=executor,
            progress=progress,
        )
    title = str(Path(given[0])) if isinstance(given[0], str | Path) else captures[0].title
    return TwinResult(title, found, captures)


def _of_one_setting(capture: Any) -> list[Any]:
    found = sources_in([capture])
    is_folder = isinstance(capture, str | Path) and Path(capture).is_dir()
    if is_folder and (len({path.parent for path in found}) > 1 or is_campaign(capture)):
        raise InputError(
            f"{capture} holds its recordings in other folders. A twin stands for one setting, so "
            "name the folder of one point. A campaign's report has every point's twin."
        )
    return found
