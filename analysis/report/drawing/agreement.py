"""Measured over predicted raw BER, against the band within which they agree."""

import math
from collections.abc import Sequence

from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator
from matplotlib.transforms import Affine2D

from analysis.figures import draw_rates, log_axis, looks
from analysis.figures.rates import UPPER_BOUND
from analysis.report.drawing.sheet import Drawing
from analysis.report.drawing.sweep_axis import series_sheet, side_by_side
from analysis.report.series import Series
from analysis.report.study import ReportPoint
from analysis.scoring.intervals import Interval
from analysis.twin import AGREEMENT

_LOWER_BOUND = UPPER_BOUND.transformed(Affine2D().scale(1, -1))
_STEPS = [digit * 10.0**power for power in range(-3, 3) for digit in (1, 2, 5)]


def has_agreement(series: Series, names: Sequence[str]) -> bool:
    """Say whether there is a ratio to draw."""
    return any(_ratio(point, name) for point in series.points for name in names)


def draw_agreement(series: Series, names: Sequence[str], suffix: str = "") -> Drawing:
    """Draw the ratios on which the verdicts on raw BER rest."""
    ratios = {name: [_ratio(point, name) for point in series.points] for name in names}
    drawn = [ratio for row in ratios.values() for ratio in row if ratio]
    caption = (
        "Raw BER of the frames that the twin was not fitted to, over the twin's. An interval "
        "within the band agrees, and one wholly outside it disagrees."
    )
    keys: list[Line2D] = []
    if any(ratio.value in (0, math.inf) for ratio in drawn):
        caption += " An arrow starts at the only bound there is when one side made no errors."
        keys = [Line2D([], [], c="k", marker=UPPER_BOUND, ms=9, mfc="none", ls="", label="bound")]
    figure, axes = series_sheet(series, list(names), keys)
    axes.axhspan(*AGREEMENT, color="#009e73", alpha=0.12, linewidth=0)
    axes.axhline(1, color="black", linewidth=0.6)
    marks = [r.low if r.value == math.inf else r.value or r.high for r in drawn]
    low, high = min(0.6, *marks), max(1 / 0.6, *marks)
    low, high = low * (low / high) ** 0.13, high * (high / low) ** 0.13
    for place, (name, look) in enumerate(looks(names).items()):
        x, row = side_by_side(series, place, len(names)), ratios[name]
        cut = [r and Interval(r.value, max(r.low, low / 10), min(r.high, high * 10)) for r in row]
        draw_rates(axes, x.tolist(), cut, look)
        for at, ratio in zip(x, row, strict=True):
            if ratio and ratio.value == math.inf:
                axes.plot(at, ratio.low, color=look.colour, marker=_LOWER_BOUND, ms=14, mfc="none")
    log_axis(axes.yaxis)
    if high < 300 * low:
        ticks = [0.2, 0.5, *AGREEMENT, 1, 2, 5] if high < 20 * low else _STEPS
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.yaxis.set_minor_locator(NullLocator())
    axes.set(ylim=(low, high), ylabel="Raw BER, measured / twin")
    return Drawing(f"agreement{suffix}", series.titled("Agreement"), caption, figure)


def _ratio(point: ReportPoint, name: str) -> Interval | None:
    """Return the ratio: infinite if only the twin made no errors, None if it says nothing."""
    ratio = point.ratio(name)
    if ratio is None or 0 < ratio.value < math.inf:
        return ratio
    return ratio if 0 < (ratio.high if ratio.value == 0 else ratio.low) < math.inf else None
