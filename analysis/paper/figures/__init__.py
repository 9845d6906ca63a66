"""The paper's figures, under its own numbers, and three that go beyond it."""

from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from analysis.figures import paper_style, save_figure, stamp
from analysis.paper.figures import ber, decisions, densities, phase
from analysis.paper.results import Results

FIGURES: dict[str, Callable[[Results], Figure]] = {
    "1-omega-density": densities.omega,
    "2-coded-ber": ber.estimators,
    "3-error-density": densities.estimators,
    "4-error-against-rho": phase.against_rho,
    "5-basis-coded-ber": ber.bases,
    "6-basis-error-density": densities.bases,
    "7-phase-tracks": phase.tracks,
    "error-against-snr": phase.against_snr,
    "required-snr": ber.cases,
    "pilots-against-decisions": decisions.against_pilots,
}


@paper_style()
def save_figures(results: Results, folder: Path) -> tuple[str, ...]:
    """Write each figure as PDF and PNG, and return their names."""
    for name, draw in FIGURES.items():
        figure = draw(results)
        stamp(figure, "Simulated")
        save_figure(figure, folder, name)
    return tuple(FIGURES)
