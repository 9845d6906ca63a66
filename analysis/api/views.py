"""Which of the report's figures and sentences each result has."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from analysis.api.process_results import ProcessResult
from analysis.api.simulate_results import SimulatedPoint
from analysis.campaigns import Point
from analysis.report.conclusion import best_estimators, lowest_evm
from analysis.report.drawing import signals
from analysis.report.drawing.agreement import draw_agreement, has_agreement
from analysis.report.drawing.curves import draw_series, figure_name
from analysis.report.drawing.fitted import draw_budget, draw_phase_noise
from analysis.report.drawing.sheet import Drawing, Heading
from analysis.report.gallery import MOST_SERIES
from analysis.report.ranking import best_first, shown_estimators, typical_row
from analysis.report.series import Series, series_of
from analysis.report.study import QUANTITIES, ReportPoint
from analysis.report.tables import budget_of
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.counts import Counts
from analysis.scoring.frame_view import EvmProfile, FrameView, evm_profiles
from testbed.arrays import evenly_spaced
from testbed.estimators import is_custom
from testbed.recordings import Recording
from testbed.text.wording import counted
from testbed.waveform.payload import PAYLOAD

_Drawers = dict[str, Callable[[Heading], Drawing]]

_MOST_FRAMES = 32  # That are received again for a figure of EVM.


def of_frames(frames: Sequence[FrameView], counts: Mapping[str, Counts]) -> _Drawers:
    """Return the figures of the frame of median EVM, and of the EVM over a spread of frames."""
    if not frames:
        return {}
    order = best_first(counts)
    typical, some = frames[typical_row(counts[order[0]])], evenly_spaced(frames, _MOST_FRAMES)
    names = shown_estimators(sorted(order, key=lambda name: not is_custom(name)))
    scored = [name for name in names if name != "none"] or names

    @cache
    def profiles() -> dict[str, EvmProfile]:
        return dict(zip(scored, evm_profiles(some, scored), strict=True))

    over = counted(len(some), "frame") + f" of the {len(frames):,}" * (len(some) < len(frames))
    return {
        "constellations": partial(signals.draw_constellations, typical, names),
        "phase-tracks": partial(signals.draw_phase_tracks, typical, names),
        "evm-by-subcarrier": lambda heading: signals.draw_evm(
            profiles(), "subcarrier", over, heading
        ),
        "evm-by-symbol": lambda heading: signals.draw_evm(profiles(), "symbol", over, heading),
        "channel": partial(signals.draw_frame_channel, typical),
    }


def of_recording(recording: Recording) -> _Drawers:
    """Return the figure that needs no frame."""
    return {"spectrum": partial(signals.draw_spectrum, recording)}


def of_captures(results: Mapping[int, ProcessResult]) -> _Drawers:
    """Return the rates of several captures, by their numbers, side by side."""
    names = {number: f"{number}: {Path(one.title).name}" for number, one in results.items()}
    points = [_captured([one.score], k, capture=names[k]) for k, one in results.items()]
    return _rates({"capture": list(names.values())}, points)


def of_sweep(sweep: Mapping[str, Sequence[float]], points: Sequence[SimulatedPoint]) -> _Drawers:
    """Return the rates along a simulated sweep."""
    axes = {key: list(map(_on_axis, values)) for key, values in sweep.items()}
    return _rates(axes, _simulated(points))


def of_twin(scores: Sequence[CaptureScore], twin: dict[str, Any]) -> _Drawers:
    """Return the measurement against its twin, the error budget and what was fitted."""
    point = replace(_captured(scores), twin=twin)
    (series,), drawers = series_of({}, [point]), _rates({}, [point])
    coded = {name: drawers.pop(name) for name in ["coded-ber"] if name in drawers}
    if has_agreement(series, point.estimators):
        drawers["agreement"] = lambda heading: draw_agreement(
            replace(series, cell=heading.cell), point.estimators
        )
    if budget_of(point):
        drawers["error-budget"] = partial(draw_budget, point)
    drawers["phase-noise"] = partial(draw_phase_noise, twin["fit"]["phase_noise"])
    return drawers | {"channel": partial(signals.draw_channel, twin["fit"]["channel"])} | coded


def ranking(scores: Sequence[CaptureScore]) -> str:
    """Return a sentence on which estimator does best in one capture, or on why none can."""
    point = _captured(scores)
    if point.counts and scores[0].scored_against != PAYLOAD:
        return f"{lowest_evm(point.counts, scores[0].scored_against)}."
    return (
        f"{best_estimators([point])}."
        if point.counts
        else f"No frame was scored: {scores[0].failure}"
    )


def simulated_ranking(points: Sequence[SimulatedPoint]) -> str:
    """Return a sentence on which estimator does best in a simulation."""
    scored = [point for point in _simulated(points) if point.counts]
    return f"{best_estimators(scored)}." if scored else "No frame was found."


def _rates(sweep: Mapping[str, Sequence[Any]], points: Sequence[ReportPoint]) -> _Drawers:
    names = list(dict.fromkeys(name for point in points for name in point.estimators))

    def draw(series: Series, quantity: str, suffix: str, heading: Heading) -> Drawing:
        return next(draw_series(replace(series, cell=heading.cell), names, suffix, [quantity]))

    every, drawers = series_of(sweep, points)[:MOST_SERIES], _Drawers()
    for number, series in enumerate(every, 1):
        suffix = f"-{number}" * (len(every) > 1)
        for quantity in QUANTITIES:
            if any(point.measured(name, quantity) for point in series.points for name in names):
                drawers[figure_name(quantity, suffix)] = partial(draw, series, quantity, suffix)
    return drawers


def _captured(scores: Sequence[CaptureScore], index: int = 0, **values: str) -> ReportPoint:
    return ReportPoint(Point(index, {**values}), tuple(scores[0].counts), tuple(scores), (), "done")


def _on_axis(value: float) -> float | str:
    """An infinite SNR has no place on a numeric axis, so it makes one of labels."""
    return value if math.isfinite(value) else "no noise"


def _simulated(points: Iterable[SimulatedPoint]) -> list[ReportPoint]:
    return [_Simulated(number, point) for number, point in enumerate(points)]


class _Simulated(ReportPoint):
    """A simulated point, as the report's figures read a measured one."""

    simulated = True

    def __init__(self, index: int, source: SimulatedPoint) -> None:
        super().__init__(
            Point(index, {key: _on_axis(value) for key, value in source.values.items()}),
            tuple(source.counts),
            (),
            (),
            "done",
        )
        self.source = source

    @cached_property
    def counts(self) -> dict[str, Counts]:
        return self.source.counts if self.frames else {}

    @property
    def frames(self) -> int:
        return self.source.scored_frames

    @property
    def lost_frames(self) -> int:
        return self.source.lost_frames

    @property
    def impairments(self) -> tuple[str, ...]:
        return self.source.impairments
