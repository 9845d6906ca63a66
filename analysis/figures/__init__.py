"""What all our figures share: a style fit for a paper, a look for each estimator, and saving.

Nothing here uses pyplot or leaves matplotlib's settings changed.

>>> with paper_style():
...     figure = new_figure()
...     axes = figure.subplots()
...     lines = axes.plot([10, 20], [1e-2, 1e-4], **looks(["gls"])["gls"].line)
...     log_axis(axes.yaxis)
>>> png_bytes(figure)[1:4]
b'PNG'
"""

from analysis.figures.estimator_looks import Look, looks
from analysis.figures.rates import draw_rates
from analysis.figures.saving import file_stem, png_bytes, save_figure
from analysis.figures.style import (
    COLUMN_IN,
    PAGE_IN,
    log_axis,
    new_figure,
    paper_style,
    plain,
    stamp,
)

__all__ = [
    "COLUMN_IN",
    "PAGE_IN",
    "Look",
    "draw_rates",
    "file_stem",
    "log_axis",
    "looks",
    "new_figure",
    "paper_style",
    "plain",
    "png_bytes",
    "save_figure",
    "stamp",
]
