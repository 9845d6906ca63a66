"""Pilots alone against decisions: what each gains, and what it costs."""

from matplotlib.figure import Figure

from analysis.figures import PAGE_IN, log_axis, new_figure
from analysis.paper.costs import costs
from analysis.paper.figures.ber import panel
from analysis.paper.figures.common import LOOKS, legend_below
from analysis.paper.plan import DD_BEST, GLS_BEST, IDEAL, WITH_RIVALS
from analysis.paper.results import Results


def against_pilots(results: Results) -> Figure:
    """Coded BER on the paper's link and on a harder one, and each estimator's time and delay."""
    figure = new_figure(PAGE_IN, 3.4)
    left, middle, right = figure.subplots(1, 3, width_ratios=[3, 3, 1.7])
    middle.sharey(left)
    for axes, case in zip((left, middle), WITH_RIVALS, strict=True):
        panel(axes, results, case, (GLS_BEST, "smoother", DD_BEST, "soft-dd", IDEAL))
    left.set_ylabel("Coded BER")
    middle.tick_params(labelleft=False)
    for place, (name, cost) in enumerate(costs().items()):
        right.barh(place, cost.time_over_gls, 0.35, color=LOOKS[name].colour)
        right.text(0.12, place - 0.25, f"{name}: waits {cost.delay}", size="small")
    log_axis(right.xaxis)
    right.set(xlim=(0.1, 300), ylim=(len(costs()) - 0.6, -0.7), yticks=[], xticks=[1, 10, 100])
    right.set(title="Cost and delay", xlabel="Time over that of gls")
    right.grid(False)
    legend_below(figure, 5)
    return figure
