"""A campaign's report: one offline HTML file, and its figures as PDF and PNG."""

from collections.abc import Sequence
from pathlib import Path

from analysis.campaigns import CampaignFolder, PointResult, open_campaign
from analysis.report.conclusion import conclusion
from analysis.report.study import Study, read_study

__all__ = ["build_report", "conclusion_of"]


def build_report(
    folder: CampaignFolder | str | Path,
    results: Sequence[PointResult] | None = None,
    *,
    point: int | None = None,
) -> Path:
    """Write report.html and figures/ in a campaign's folder, finished or not; return the page.

    It is made from the stored scores and twins, or from `results` if they are at hand. `point`
    is the index of the one to look at closely. No user's estimator is ever run.
    """
    from analysis.report.page import write_page  # Brings in matplotlib.

    return write_page(_study(folder, results), point)


def conclusion_of(
    folder: CampaignFolder | str | Path, results: Sequence[PointResult] | None = None
) -> str:
    """Return the sentence or two with which the report opens."""
    return conclusion(_study(folder, results))


def _study(folder: CampaignFolder | str | Path, results: Sequence[PointResult] | None) -> Study:
    opened = folder if isinstance(folder, CampaignFolder) else open_campaign(folder)
    return read_study(opened, results)
