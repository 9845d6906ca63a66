"""Drawing L(f) over its measurement floor."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullFormatter

from analysis.figures import new_figure, paper_style, plain, stamp


def _draw_spectrum(axes: Axes, spectrum: dict[str, Any]) -> None:
    offsets, levels, errors, floors, measured = (
        np.array(spectrum[key])
        for key in ("offsets_hz", "level_dbc_hz", "error_db", "floor_dbc_hz", "measured")
    )
    if measured.any():
        bars = 1.96 * errors[measured]
        axes.errorbar(
            offsets[measured], levels[measured], bars, fmt="o-", ms=3, lw=1, label="Measured (95%)"
        )
    if not measured.all():
        axes.plot(
            offsets[~measured], levels[~measured], "v", c="C0", mfc="none", label="Upper bound"
        )
    low, high = offsets[0] / 1.5, offsets[-1] * 1.5
    axes.plot(np.r_[low, offsets, high], np.pad(floors, 1, "edge"), "--", c="0.45", label="Floor")
    if spectrum["kind"] == "free-running":
        linewidth_hz, ends = spectrum["linewidth_hz"], np.array([low, high])
        line = 10 * np.log10(linewidth_hz / (2 * np.pi * ends**2))
        axes.plot(ends, line, ":", c="C1", label=f"Free-running, {linewidth_hz:.4g} Hz")
    for number, spur in enumerate(spectrum["spurs"]):
        label = None if number else "Spur (dBc)"
        axes.plot(spur["offset_hz"], spur["level_dbc"], "x", c="C3", label=label)
    axes.set(xscale="log", xlabel="Offset from the carrier", ylabel="L(f) in dBc/Hz")
    axes.xaxis.set_major_formatter(EngFormatter("Hz"))
    if high > 10 * low:
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(which="both", alpha=0.25)
    axes.legend()


def figure_bytes(summary: dict[str, Any], title: str, kind: str) -> bytes:
    """Return the figure of a measurement's summary as a "png", "pdf" or "svg" file."""
    file = io.BytesIO()
    with paper_style():
        figure = new_figure(5.0, 3.3)
        axes = figure.add_subplot(title=plain(title))
        _draw_spectrum(axes, summary)
        stamp(figure, "Simulated or injected impairments" if summary["impairments"] else "")
        figure.savefig(file, format=kind.lower(), dpi=250)
    return file.getvalue()
