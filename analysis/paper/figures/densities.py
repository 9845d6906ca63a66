"""Empirical densities of the estimators' errors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures import PAGE_IN, log_axis, new_figure
from analysis.paper.figures.common import BASES, DELTA_ERROR, LOOKS, SCHEMES, legend_below
from analysis.paper.measuring import OMEGA_EDGES_RAD
from analysis.paper.plan import HIGH_SNR_DB, LINEWIDTH_HZ, LOW_SNR_DB, PaperPoint
from analysis.paper.results import Results
from testbed.arrays import Reals

# Bins of equal ratio, so that the tails have enough symbols in each.
_EDGES_PERCENT = np.geomspace(1e-2, 3e2, 60)


def omega(results: Results) -> Figure:
    """The error of the phase alone, sample by sample."""
    figure, point = new_figure(), PaperPoint("omega", HIGH_SNR_DB)
    axes = figure.subplots()
    centres = (OMEGA_EDGES_RAD[1:] + OMEGA_EDGES_RAD[:-1]) / 2
    for name in point.names:
        density = results.column(point, "share", name).mean(axis=0) / np.diff(OMEGA_EDGES_RAD)
        axes.plot(centres, density, **LOOKS[name].curve, label=name)
    axes.set(
        title=_title(HIGH_SNR_DB),
        xlabel="Phase error ω (rad)",
        ylabel="Probability density",
        xlim=(-0.3, 0.3),
        ylim=(0, None),
    )
    axes.legend()
    return figure


def estimators(results: Results) -> Figure:
    """The paper's schemes."""
    return _high_and_low(results, SCHEMES)


def bases(results: Results) -> Figure:
    """The piecewise-constant basis against the low-frequency one."""
    return _high_and_low(results, BASES)


def density(values: Reals, edges: Reals) -> Reals:
    """Return the density in each bin, NaN in empty ones. Values outside the bins count too.

    >>> density(np.array([0.5, 2.0, 2.5, 9.0]), np.array([0.0, 1, 3, 4])).tolist()
    [0.25, 0.25, nan]
    """
    counts = np.histogram(values, edges)[0]
    return np.where(counts, counts / values.size / np.diff(edges), np.nan)


def _high_and_low(results: Results, names: Sequence[str]) -> Figure:
    figure = new_figure(PAGE_IN, 3.1)
    panels = figure.subplots(1, 2)
    for axes, snr_db in zip(panels, (HIGH_SNR_DB, LOW_SNR_DB), strict=True):
        _panel(axes, results, snr_db, names)
    panels[0].set_ylabel("Probability density (1/%)")
    legend_below(figure)
    return figure


def _panel(axes: Axes, results: Results, snr_db: float, names: Sequence[str]) -> None:
    centres = np.sqrt(_EDGES_PERCENT[1:] * _EDGES_PERCENT[:-1])
    for name in names:
        percent = 100 * results.column(PaperPoint("phase", snr_db), "delta", name)
        axes.plot(centres, density(percent, _EDGES_PERCENT), **LOOKS[name].line, markevery=4)
    bound = 100 * results.mean(PaperPoint("bound", snr_db), "delta", "bound").value
    axes.axvline(bound, **LOOKS["bound"].curve, linewidth=0.8, label="bound on the mean")
    log_axis(axes.xaxis)
    log_axis(axes.yaxis)
    axes.set(title=_title(snr_db), xlabel=f"{DELTA_ERROR} (%)")


def _title(snr_db: float) -> str:
    return f"{snr_db:g} dB, {LINEWIDTH_HZ:g} Hz, known channel"
