"""Coded BER against SNR."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures import PAGE_IN, log_axis, new_figure
from analysis.paper.figures.common import BASES, EVERY, SCHEMES, draw_curve, legend_below
from analysis.paper.plan import ESTIMATED, HARDER, IDEAL, KNOWN, Case
from analysis.paper.required_snr import TARGET_BER
from analysis.paper.results import Results

_LEAST_BER = 1e-8


def estimators(results: Results) -> Figure:
    """The paper's schemes and the link without phase noise."""
    return _both_channels(results, (*SCHEMES, IDEAL))


def bases(results: Results) -> Figure:
    """The piecewise-constant basis against the low-frequency one."""
    return _both_channels(results, BASES)


def cases(results: Results) -> Figure:
    """The curves from which the SNR that each estimator needs is read."""
    figure = new_figure(PAGE_IN, 5.6)
    panels = figure.subplots(2, 2, sharey=True)
    for axes, case in zip(panels.flat, (KNOWN, *HARDER), strict=True):
        axes.axhline(TARGET_BER, color="#888", linewidth=0.7)
        panel(axes, results, case, (*EVERY, IDEAL))
    for axes in panels[:, 0]:
        axes.set_ylabel("Coded BER")
    legend_below(figure, 5)
    return figure


def _both_channels(results: Results, names: Sequence[str]) -> Figure:
    figure = new_figure(PAGE_IN, 3.4)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, case in zip(panels, (KNOWN, ESTIMATED), strict=True):
        panel(axes, results, case, names)
    panels[0].set_ylabel("Coded BER")
    legend_below(figure)
    return figure


def panel(axes: Axes, results: Results, case: Case, names: Sequence[str]) -> None:
    """Draw one link's curves."""
    for name in names:
        rates = [results.coded_ber(case.point(snr_db, name), name) for snr_db in case.snrs_db]
        draw_curve(axes, case.snrs_db, rates, name)
    log_axis(axes.yaxis)
    depth = results.settings.traceback_depth
    title = f"{case.label}, {case.channel} channel" + (f", depth {depth}" if depth else "")
    axes.set(title=title, xlabel="SNR (dB)", xticks=case.snrs_db, ylim=(_LEAST_BER, 0.5))
