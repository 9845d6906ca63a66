"""Mean errors of the phase noise's estimates, and examples of them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.figures import PAGE_IN, log_axis, new_figure
from analysis.paper.figures.common import (
    DELTA_ERROR,
    EVERY,
    LOOKS,
    SCHEMES,
    draw_curve,
    legend_below,
)
from analysis.paper.measuring import Batch, plain_trials
from analysis.paper.plan import (
    HIGH_SNR_DB,
    LINEWIDTH_HZ,
    PHASE_SNRS_DB,
    RHOS,
    N,
    PaperPoint,
    rho_point,
)
from analysis.paper.results import Results
from testbed.arrays import phasor
from testbed.estimators import estimate

_EXAMPLE_SYMBOL = 32  # the middle of the first frame, whatever it looks like


def against_rho(results: Results) -> Figure:
    """The paper's error of gamma, and the whole error, to which the bound applies."""
    figure = new_figure(PAGE_IN, 3.1)
    of_gamma, whole = figure.subplots(1, 2, sharey=True)
    points = [rho_point(rho) for rho in RHOS]
    for name in SCHEMES:
        draw_curve(of_gamma, RHOS, [results.mean(point, "gamma", name) for point in points], name)
    _whole_error(whole, results, RHOS, points, SCHEMES)
    of_gamma.set_ylabel(r"Mean $\|\hat\gamma-\gamma\|^2$")
    for axes in (of_gamma, whole):
        log_axis(axes.xaxis)
        axes.set_xticks(RHOS, [f"{rho:g}" for rho in RHOS])
        axes.set_xticks([], minor=True)
        axes.set(
            title=f"{HIGH_SNR_DB} dB, known channel",
            xlabel="\N{GREEK SMALL LETTER RHO} = linewidth / subcarrier spacing",
        )
    legend_below(figure)
    return figure


def against_snr(results: Results) -> Figure:
    """Every estimator over the bound, and how often `gls` is proved optimal."""
    figure = new_figure(PAGE_IN, 3.3)
    whole, proofs = figure.subplots(1, 2, width_ratios=(3, 2))
    points = [PaperPoint("phase", snr_db) for snr_db in PHASE_SNRS_DB]
    _whole_error(whole, results, PHASE_SNRS_DB, points, EVERY)
    draw_curve(proofs, PHASE_SNRS_DB, [results.uncertified(point) for point in points], "gls")
    log_axis(proofs.yaxis)
    proofs.set(ylabel="Share of symbols not certified", ylim=(proofs.get_ylim()[0] / 2, 1))
    for axes in (whole, proofs):
        axes.set(title=f"{LINEWIDTH_HZ:g} Hz, known channel", xlabel="SNR (dB)")
    legend_below(figure, 5)
    return figure


def tracks(results: Results) -> Figure:
    """One symbol's phase noise, and what `uls` makes of it in each basis."""
    trial = next(plain_trials(Batch(results.settings, PaperPoint("phase", HIGH_SNR_DB), range(1))))
    true_rad = trial.phase_rad[_EXAMPLE_SYMBOL]
    figure = new_figure(PAGE_IN, 2.8)
    panels = figure.subplots(1, 2, sharey=True)
    bases = {"uls-lft": "Low-frequency", "uls": "Piecewise-constant"}
    for axes, (own, basis) in zip(panels, bases.items(), strict=True):
        axes.plot(true_rad - true_rad.mean(), color="#555", linewidth=0.6, label="true phase")
        for name in ("cis", own, "smoother"):
            correction = estimate(name, trial.symbols.observation, N).correction[_EXAMPLE_SYMBOL]
            found_rad = -np.angle(correction * phasor(true_rad.mean(keepdims=True)))
            axes.plot(found_rad, **LOOKS[name].curve, label=name)
        title = f"{basis} basis, {HIGH_SNR_DB} dB, {LINEWIDTH_HZ:g} Hz"
        axes.set(title=title, xlabel="Sample", xticks=np.linspace(0, len(true_rad), N + 1))
    panels[0].set_ylabel("Phase less its true mean (rad)")
    legend_below(figure)
    return figure


def _whole_error(
    axes: Axes,
    results: Results,
    x: Sequence[float],
    points: Sequence[PaperPoint],
    names: Sequence[str],
) -> None:
    for name in names:
        draw_curve(axes, x, [results.mean(point, "delta", name) for point in points], name)
    bounds = [results.mean(replace(point, kind="bound"), "delta", "bound") for point in points]
    draw_curve(axes, x, bounds, "bound")
    log_axis(axes.yaxis)
    axes.set_ylabel(f"Mean {DELTA_ERROR}")
