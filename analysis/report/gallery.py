"""Choosing, drawing and saving a report's figures."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from analysis.figures import paper_style, save_figure
from analysis.figures.saving import PRINT_DPI
from analysis.report.drawing.agreement import draw_agreement, has_agreement
from analysis.report.drawing.curves import draw_series
from analysis.report.drawing.fitted import draw_budget, draw_phase_noise
from analysis.report.drawing.sheet import Drawing, Heading
from analysis.report.drawing.signals import (
    draw_channel,
    draw_constellations,
    draw_frame_channel,
    draw_phase_tracks,
    draw_spectrum,
)
from analysis.report.ranking import best_first, shown_estimators, typical_captures, typical_row
from analysis.report.series import series_of
from analysis.report.study import ReportPoint, Study
from analysis.report.tables import budget_of
from analysis.report.wording import artifice, label
from analysis.scoring.capture_score import CaptureScore
from analysis.scoring.captures import prepare_capture
from analysis.scoring.frame_view import FrameView, view_of
from testbed.errors import TestbedError
from testbed.estimators import is_custom
from testbed.estimators.table import BUILT_IN
from testbed.recordings import Recording, open_recording
from testbed.text.wording import listed

MOST_SERIES = 24
FOLDER = "figures"


@dataclass(frozen=True)
class Picture:
    """A saved figure, as the page shows it."""

    folder: str
    name: str
    title: str
    caption: str
    base64_png: str
    size_px: tuple[int, int]


@dataclass
class Section:
    """Some figures, and what the reader should know of their making."""

    pictures: list[Picture] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, drawing: Drawing, folder: Path) -> None:
        """Save a figure in a `folder` beside the page, and show it here."""
        _, png = save_figure(drawing.figure, folder, drawing.name)
        width, height = (int(side * PRINT_DPI) for side in drawing.figure.get_size_inches())
        text = base64.b64encode(png.read_bytes()).decode()
        self.pictures.append(
            Picture(folder.name, png.stem, drawing.title, drawing.caption, text, (width, height))
        )


@paper_style()
def sweep_section(study: Study) -> Section:
    """Draw the error rates along the sweep."""
    section, every = Section(), series_of(study.folder.definition.sweep, study.points)
    for number, series in enumerate(every[:MOST_SERIES], 1):
        suffix = f"-{number}" * (len(every) > 1)
        for drawing in draw_series(series, study.folder.estimators, suffix):
            section.add(drawing, study.folder.path / FOLDER)
        if has_agreement(series, study.folder.estimators):
            section.add(
                draw_agreement(series, study.folder.estimators, suffix), study.folder.path / FOLDER
            )
    if len(every) > MOST_SERIES:
        section.notes.append(
            f"Only the first {MOST_SERIES} of {len(every)} settings of the other axes are drawn. "
            "results.csv has them all."
        )
    return section


@paper_style()
def signals_section(study: Study, point: ReportPoint) -> Section:
    """Draw one point's signals. Missing recordings cost only the figures that need them."""
    section = Section()
    for drawing in _signals(study, point, section.notes):
        section.add(drawing, study.folder.path / FOLDER)
    return section


@paper_style()
def budget_section(study: Study, point: ReportPoint) -> Section:
    """Draw one point's error budget."""
    section = Section()
    if budget_of(point):
        section.add(draw_budget(point, _heading(point)), study.folder.path / FOLDER)
        if "disagrees" in point.verdicts().values():
            section.notes.append(
                "The twin disagrees with the measurement here, so this budget is the model's "
                "only, and lacks whatever the model lacks."
            )
    return section


def open_capture(study: Study, point: ReportPoint, score: CaptureScore) -> Recording:
    """Open the recording that gave `score`, which can only be one in the point's own folder."""
    folder = study.folder.recording_path(point.point, 0).parent
    return open_recording(folder / Path(score.path or "").name)


def _typical_frame(
    study: Study, point: ReportPoint, score: CaptureScore, stored: Recording
) -> FrameView:
    frame = score.frames[typical_row(score.counts[best_first(point.counts)[0]])]
    options = replace(study.folder.definition.options, n=score.n or None)
    view = view_of(prepare_capture(stored).as_scored(score), frame, options)
    view.estimate("none")  # Receives it now, while another capture can still be chosen.
    return view


def _heading(point: ReportPoint) -> Heading:
    return Heading(artifice(point.impairments), label(point.values))


def _signals(study: Study, point: ReportPoint, notes: list[str]) -> Iterator[Drawing]:
    heading, recording, view = _heading(point), None, None
    problem = ""
    for score in typical_captures(point)[:3]:
        try:
            recording = open_capture(study, point, score)
            if score.frames:
                view = _typical_frame(study, point, score, recording)
            break
        except (TestbedError, OSError) as error:
            recording, problem = None, str(error).replace(f"{study.folder.path}/", "")
    if recording is None:
        notes.append(f"Constellations, phase tracks and spectrum need a recording: {problem}")
    else:
        notes.append(f"The capture shown is {score.path}.")
    if view:
        # A report may be rebuilt from somebody else's folder, and their estimator is their code.
        ours = [name for name in best_first(point.counts) if name in BUILT_IN]
        names = shown_estimators(ours) if view.observation.pilot_count else ["none"]
        yield draw_constellations(view, names, heading)
        yield draw_phase_tracks(view, names, heading)
        if own := [name for name in point.counts if is_custom(name)]:
            notes.append(
                f"A report never runs a user's code, so {listed(own)} cannot be drawn here."
            )
    if point.twin:
        yield draw_phase_noise(point.twin["fit"]["phase_noise"], heading)
    elif point.counts:
        notes.append("This point has no twin, and so no L(f). `testbed oscillator` measures it.")
    if recording is not None:
        yield draw_spectrum(recording, heading)
    if point.twin:
        yield draw_channel(point.twin["fit"]["channel"], heading)
    elif view:
        yield draw_frame_channel(view, heading)
