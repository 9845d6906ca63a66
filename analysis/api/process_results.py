"""What `testbed.process` returns."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from analysis.api.result import Drawers, Reportable, dataframe
from analysis.api.scores import RATES, Scored, counts_table
from analysis.scoring import Options, ici
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.captures import PreparedCapture
from analysis.scoring.frame_view import FrameView, view_of
from analysis.scoring.intervals import format_rate
from analysis.tasks.exports import Row, finite, flattened
from testbed.errors import TestbedError
from testbed.estimators.table import shown_name
from testbed.text.wording import TextTable, counted
from testbed.waveform.payload import PAYLOAD

if TYPE_CHECKING:
    import pandas as pd

_OF_CAPTURE = ("path", "waveform", "scored_against", "n", "lost_frames", "snr_db", "sfo_ppm")


class ProcessResult(Scored):
    """One capture's errors.

    `counts` has each estimator's `Counts`. `snr_db`, `cfo_hz` and `sfo_ppm` cover all scored
    frames. `lost_frames` counts those sent but not found, and `unscored_frames` lists those set
    aside, each with its reason. In a batch, `error` says why a capture has no frames. `ici` gives
    the `share` of `cpe`'s error that is phase-noise ICI, and the `most_gain_db` of any estimator.

    The views of `plot` are constellations, phase-tracks, evm-by-subcarrier, evm-by-symbol, channel
    and spectrum.
    """

    def __init__(
        self,
        title: str,
        score: CaptureScore,
        options: Options,
        prepare: Callable[[], PreparedCapture],
    ) -> None:
        self.title, self.score, self._prepare = title, score, prepare
        self._options = replace(options, estimators=tuple(score.counts), n=score.n)
        self.counts, self.error = score.counts, score.failure
        self.impairments, self.warnings = score.impairments, score.warnings
        self.snr_db, self.sfo_ppm = score.snr_db, score.sfo_ppm
        self.cfo_hz = statistics.fmean([frame.cfo_hz for frame in score.frames] or [math.nan])
        self.lost_frames, self.unscored_frames = score.lost_frames, score.unscored
        self.scored_against, self.ici = score.scored_against, score.ici

    @cached_property
    def _capture(self) -> PreparedCapture:
        return self._prepare().as_scored(self.score)

    @cached_property
    def frames(self) -> Sequence[FrameView]:
        return [view_of(self._capture, frame, self._options) for frame in self.score.frames]

    def summary(self) -> dict[str, Any]:
        return finite(self.score.summary())

    def to_dataframe(self) -> "pd.DataFrame":
        """Return a row for each estimator: `raw_ber`, `coded_ber`, `evm_db` and the counts."""
        return dataframe(self._rows(), ["estimator"], RATES)

    def _details(self) -> dict[str, Any]:
        return {"captures": [self.summary()]}

    def _rows(self) -> list[Row]:
        return _rows_of(self.summary())

    def _body(self) -> Iterator[str | TextTable]:
        score = self.score
        if self.error:
            yield f"Error: {self.error}"
            return
        if score.identity:
            yield ", ".join(
                f"{key} {value}" for key, value in score.identity.items() if value != []
            )
        yield (
            f"Waveform {score.waveform}, N = {score.n}. Frames: {len(score.frames)} scored, the "
            f"first at sample {score.frames[0].start_sample}; {len(score.unscored)} not scored; "
            f"{score.lost_frames} lost."
        )
        sfo = (
            "unknown"
            if self.sfo_ppm is None
            else f"{self.sfo_ppm:+.1f} +- {score.sfo_error_ppm:.1f} ppm"
        )
        yield f"SNR {self.snr_db:.1f} dB, CFO {self.cfo_hz:+.0f} Hz, SFO {sfo}"
        yield counts_table(self.counts, self.scored_against)
        if self.ici:
            yield ici.in_words(self.ici)

    def _drawers(self) -> Drawers:
        from analysis.api import views

        stored = self._capture.stored  # One that states no rate was taken at the waveform's.
        rate_hz = stored.sample_rate_hz or self._capture.recording.sample_rate_hz
        spectrum = views.of_recording(replace(stored, sample_rate_hz=rate_hz))
        return views.of_frames(self.frames, self.counts) | spectrum

    def _conclusion(self) -> str:
        from analysis.api import views

        return views.ranking([self.score])


class UnreadableCapture(Reportable):
    """A capture of a batch that could not be read. `error` says why."""

    frames = impairments = warnings = ()

    def __init__(self, title: str, exception: TestbedError) -> None:
        self.title, self.exception, self.error = title, exception, str(exception)

    def summary(self) -> dict[str, Any]:
        nothing: Row = {
            "frames": [],
            "sfo_ppm": None,
            "snr_db": None,
            "warnings": [],
            "estimators": {},
        }
        return {"path": self.title} | nothing | {"error": self.error}

    def to_dataframe(self) -> "pd.DataFrame":
        raise self.exception

    def _details(self) -> dict[str, Any]:
        return {"captures": [self.summary()]}

    def _rows(self) -> list[Row]:
        return _rows_of(self.summary())

    def _body(self) -> Iterator[str | TextTable]:
        yield f"Error: {self.error}"

    def _drawers(self) -> Drawers:
        return {}

    def _conclusion(self) -> str:
        return self.error


class ProcessBatch(Reportable, Sequence[Any]):
    """Several captures' results, in order. One that could not be read has only its `error`."""

    def __init__(self, results: Sequence[ProcessResult | UnreadableCapture]) -> None:
        self._results, self.title = results, counted(len(results), "capture")
        self.impairments = tuple(dict.fromkeys(text for one in results for text in one.impairments))
        kinds = dict.fromkeys(one.scored_against for one in results if not one.error)
        self.scored_against = " or ".join(kinds) or PAYLOAD
        self.warnings = tuple(
            text if text.startswith(one.title) else f"{one.title}: {text}"
            for one in results
            for text in (*one.warnings, one.error)
            if text
        )

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: Any) -> Any:
        return self._results[index]

    def summary(self) -> dict[str, Any]:
        return {"captures": [one.summary() for one in self]}

    def to_dataframe(self) -> "pd.DataFrame":
        """Return a row for each capture and estimator, or one that gives a capture's `error`."""
        rows = [{"capture": one.title} | row for one in self for row in one._rows()]
        return dataframe(rows, ["capture", "estimator"], RATES)

    def _rows(self) -> list[Row]:
        return [row for one in self for row in one._rows()]

    def _body(self) -> Iterator[str | TextTable]:
        rows = [
            (
                one.title,
                shown_name(name),
                str(len(counts)),
                format_rate(counts.raw_ber),
                f"{counts.evm_db.value:.1f}"
                + f" against {one.scored_against}" * (one.scored_against != PAYLOAD),
            )
            for one in self
            if not one.error
            for name, counts in one.counts.items()
        ]
        yield TextTable(["capture", "estimator", "frames", "raw BER (95%)", "EVM dB"], rows)

    def _drawers(self) -> Drawers:
        from analysis.api import views

        return views.of_captures({k: one for k, one in enumerate(self) if not one.error})

    def _conclusion(self) -> str:
        scored = sum(not one.error for one in self)
        return f"{scored} of {self.title} could be scored. Each is scored by itself."

    def _parts(self) -> Sequence[Reportable]:
        return [self, *self]


def _rows_of(summary: dict[str, Any]) -> list[Row]:
    """Return a row for each estimator, or one that gives the error."""
    head = {key: summary.get(key) for key in _OF_CAPTURE} | {"frames": len(summary["frames"])}
    head |= {key: summary[key] for key in ("cell_id",) if key in summary}
    ici_keys = ("share", "most_gain_db")
    found = {f"ici_{key}": (summary.get("ici") or {}).get(key) for key in ici_keys}
    tail = found | {key: " ".join(summary.get(key, ())) for key in ("impairments", "warnings")}
    unscored = len(summary.get("unscored_frames", ()))
    return [
        head
        | {"estimator": name, "unscored_frames": unscored}
        | flattened(numbers)
        | tail
        | {"error": summary["error"]}
        for name, numbers in (summary["estimators"] or {"": {}}).items()
    ]
