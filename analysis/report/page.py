"""Putting the page together, and writing it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from analysis.report import gallery, tables
from analysis.report.conclusion import conclusion
from analysis.report.provenance import campaign_file, provenance
from analysis.report.ranking import best_first, most_telling, winners
from analysis.report.study import ReportPoint, Study
from analysis.report.wording import artifice, label
from analysis.twin import AGREEMENT
from analysis.twin.remarks import fit_in_words
from testbed.errors import InputError
from testbed.files import write_whole
from testbed.text.wording import counted

MOST_POINTS = 200  # shown in tables
_MOST_PLACES = 4  # named beside a warning


def write_page(study: Study, focus_index: int | None = None) -> Path:
    """Save the figures, then replace report.html, then remove the figures that it has dropped."""
    path, focus = study.folder.path / "report.html", _focus(study, focus_index)
    before = _figures_named_in(path)
    empty = gallery.Section()
    shown = sorted(study.points, key=lambda point: point is not focus)[:MOST_POINTS]
    shown.sort(key=lambda point: point.index)
    verdicts = {verdict for point in study.scored for verdict in point.verdicts().values()}
    page = template("report.html").render(
        name=study.folder.name,
        description=study.folder.description,
        conclusion=conclusion(study),
        verdict="disagrees" if "disagrees" in verdicts else "agrees" * (verdicts == {"agrees"}),
        artifice=artifice(study.impairments),
        impairments=study.impairments[:MOST_POINTS],
        agreement=AGREEMENT,
        sweep=gallery.sweep_section(study),
        overview=tables.overview(shown, winners(study.points)),
        left_out=len(study.points) - len(shown),
        focus=focus,
        focus_label=label(focus.values) if focus else "",
        signals=gallery.signals_section(study, focus) if focus else empty,
        budget=gallery.budget_section(study, focus) if focus else empty,
        focus_details=_details(focus) if focus else None,
        points=[_details(point) for point in shown],
        warnings=_warnings(study.points),
        provenance=provenance(study),
        campaign_file=campaign_file(study),
    )
    write_whole(path, page.encode("utf-8", "replace"))
    for name in before - _figures_named_in(path):
        (study.folder.path / name).unlink(missing_ok=True)
    return path


def template(name: str) -> jinja2.Template:
    """Return one of our pages, which escapes all that it is given."""
    folder = files(__package__) / "templates"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(name)


def _focus(study: Study, index: int | None) -> ReportPoint | None:
    begun = [point for point in study.points if point.scores]
    if index is None:
        return most_telling(study.scored) if study.scored else next(iter(begun), None)
    if not 0 <= index < len(study.points):
        raise InputError(f"there is no point {index}. Give one from 0 to {len(study.points) - 1}.")
    if not study.points[index].scores:
        raise InputError(f"point {index} has no capture yet. Resume the campaign, or give another.")
    return study.points[index]


def _details(point: ReportPoint) -> dict[str, Any]:
    budget = tables.budget_of(point)
    best = next((name for name in best_first(point.counts) if name in point.verdicts()), "")
    state = f"stopped by {point.stopped_by}" if point.stopped_by else "unfinished"
    return {
        "index": point.index,
        "name": tables.point_name(point),
        "summary": (
            f"{counted(point.frames, 'frame')} scored in {counted(len(point.scores), 'capture')}, "
            f"{point.lost_frames:,} lost to sync and {point.unscored_frames:,} broken; {state}."
        ),
        "results": tables.results(point),
        "twin": point.twin,
        "comparisons": tables.comparisons(point),
        "fit": fit_in_words(point.twin["fit"]) if point.twin else {},
        "best": best,
        "budget": tables.budget_table(budget, best) if budget else None,
    }


def _warnings(points: Sequence[ReportPoint]) -> list[tuple[str, str]]:
    """Return each warning once, with the points at which it holds."""
    places: dict[str, list[ReportPoint]] = {}
    for point in points:
        own = list(point.warnings)
        if point.twin:  # The twin repeats its captures' warnings.
            given = {text for score in point.scores for text in score.warnings}
            own += [text for text in point.twin["warnings"] if text not in given]
        for text in dict.fromkeys(own):
            places.setdefault(text, []).append(point)

    def where(some: list[ReportPoint]) -> str:
        if len(some) == len(points):
            return "Every point" * (len(points) > 1)
        more = len(some) - _MOST_PLACES
        names = "; ".join(map(tables.point_name, some[:_MOST_PLACES]))
        return f"{names}; and {more} more" if more > 0 else names

    return [(where(some), text) for text, some in places.items()]


def _figures_named_in(page: Path) -> set[str]:
    with suppress(OSError):
        pattern = rf'<a href="({gallery.FOLDER}/[a-z0-9-]+\.(?:pdf|png))">'
        return set(re.findall(pattern, page.read_text("utf-8", "replace")))
    return set()
