"""Choosing, drawing and saving a report's figures."""

import base64
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from analysis.capture_score import CaptureScore
from analysis.figures import paper_style, save_figure
from analysis.figures.saving import PRINT_DPI
from analysis.report.closeup import look_closely, typical_captures
from analysis.report.drawing.agreement import draw_agreement
from analysis.report.drawing.curves import draw_series
from analysis.report.drawing.fitted import draw_budget, draw_phase_noise
from analysis.report.drawing.sheet import Drawing, Heading
from analysis.report.drawing.signals import (
    draw_channel,
    draw_constellations,
    draw_phase_tracks,
    draw_spectrum,
)
from analysis.report.ranking import in_order
from analysis.report.series import series_of
from analysis.report.study import Point, Study
from analysis.report.tables import budget_of
from analysis.report.wording import artifice, label, listed
from testbed.errors import TestbedError
from testbed.estimators import is_custom
from testbed.recordings import Recording, open_recording

MOST_SERIES = 24
FOLDER = "figures"


@dataclass(frozen=True)
class Picture:
    """A saved figure, as the page shows it."""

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

    def add(self, drawing: Drawing, study: Study) -> None:
        """Save a figure in the campaign's folder, and show it here."""
        _, png = save_figure(drawing.figure, study.folder.path / FOLDER, drawing.name)
        width, height = (int(side * PRINT_DPI) for side in drawing.figure.get_size_inches())
        text = base64.b64encode(png.read_bytes()).decode()
        self.pictures.append(
            Picture(png.stem, drawing.title, drawing.caption, text, (width, height))
        )


@paper_style()
def sweep_section(study: Study) -> Section:
    """Draw the error rates along the sweep."""
    section, every = Section(), series_of(study)
    for number, series in enumerate(every[:MOST_SERIES], 1):
        suffix = f"-{number}" * (len(every) > 1)
        for drawing in draw_series(series, study.folder.estimators, suffix):
            section.add(drawing, study)
        if agreement := draw_agreement(series, study.folder.estimators, suffix):
            section.add(agreement, study)
    if len(every) > MOST_SERIES:
        section.notes.append(
            f"Only the first {MOST_SERIES} of {len(every)} settings of the other axes are drawn. "
            "results.csv has them all."
        )
    return section


@paper_style()
def closeup_section(study: Study, point: Point) -> Section:
    """Draw one point's signals. Missing recordings cost only the figures that need them."""
    section = Section()
    for drawing in _signals(study, point, section.notes):
        section.add(drawing, study)
    return section


@paper_style()
def budget_section(study: Study, point: Point) -> Section:
    """Draw one point's error budget, for its best estimator beside the plainest."""
    section = Section()
    if budget := budget_of(point):
        order = [name for name in in_order(point) if name in point.verdicts()]
        plainest = "cpe" if "cpe" in order[1:] else order[-1]
        names = list(dict.fromkeys([plainest, order[0]]))
        section.add(draw_budget(budget, names, _heading(point)), study)
        if "disagrees" in point.verdicts().values():
            section.notes.append(
                "The twin disagrees with the measurement here, so this budget is the model's "
                "only, and lacks whatever the model lacks."
            )
    return section


def open_capture(study: Study, point: Point, score: CaptureScore) -> Recording:
    """Open the recording that gave `score`, which can only be one in the point's own folder."""
    folder = study.folder.recording_path(point.point, 0).parent
    return open_recording(folder / Path(score.path or "").name)


def _heading(point: Point) -> Heading:
    return Heading(artifice(point.impairments), label(point.values))


def _signals(study: Study, point: Point, notes: list[str]) -> Iterator[Drawing]:
    heading, recording, view = _heading(point), None, None
    problem = ""
    for score in typical_captures(point)[:3]:
        try:
            recording = open_capture(study, point, score)
            if score.frames:
                view = look_closely(point, score, recording, study.folder.definition.options)
            break
        except (TestbedError, OSError) as error:
            recording, problem = None, str(error).replace(f"{study.folder.path}/", "")
    if recording is None:
        notes.append(f"Constellations, phase tracks and spectrum need a recording: {problem}")
    else:
        where = f", at the frame that starts at sample {view.start_sample:,}" if view else ""
        notes.append(f"The capture shown is {score.path}{where}.")
    if view:
        yield draw_constellations(view, heading)
        yield draw_phase_tracks(view, heading)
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
        yield draw_channel({"offsets_hz": view.offsets_hz, "gain_db": [view.gain_db]}, heading)
