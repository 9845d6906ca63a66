"""The monitor's readings as people see them: a panel in a terminal, or else a line each."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from experiments.monitoring import Reading
from testbed.arrays import Complexes

_COLUMNS, _ROWS = 26, 13  # A character is twice as high as wide.
_REACH = 1.5  # The corner of 256-QAM of unit power is at 1.15.
_BRAILLE_DOTS = np.array([[1, 8], [2, 16], [4, 32], [64, 128]])
_METER_DB, _METER_WIDTH = 60, 20
COUNTED = ("frames", "lost_frames", "unscored_frames")


def line(facts: Mapping[str, Any]) -> str:
    """Return one reading as a line."""
    parts = [f"{facts['time_s']:6.1f} s", f"peak {facts['peak_dbfs']:.1f} dBFS"]
    if facts["clipped_share"]:
        parts.append(f"CLIPPED {_percent(facts['clipped_share'])}")
    parts.append(f"rx gain {facts['rx_gain_db']:g} dB")
    parts += [f"{name} {text}" for name, text in _link(facts).items() if text]
    if evms := [f"{name} {row['evm_db']:.1f}" for name, row in facts["estimators"].items()]:
        parts.append(f"EVM {', '.join(evms)} dB")
    if facts["frames"] is not None:
        parts.append(_frames(facts))
    return "  ".join([*parts, *filter(None, [facts["error"]])])


def panel(reading: Reading, totals: Counter[str], unicode: bool) -> RenderableType:
    """Return the live view of the latest reading. All text in it is taken literally."""
    facts, figures = reading.facts, Table.grid(padding=(0, 2))
    share, rms, rx_gain_db = facts["clipped_share"], facts["rms_dbfs"], facts["rx_gain_db"]
    filled = round(_METER_WIDTH * min(max(1 + facts["peak_dbfs"] / _METER_DB, 0), 1))
    meter = f"[{'#' * filled:.<{_METER_WIDTH}}]"
    gains = f"rx {rx_gain_db:g} dB"
    if facts["tx_gain_db"] is not None:
        gains = f"tx {facts['tx_gain_db']:g} dB, {gains}"
    rows = {
        "Peak": f"{facts['peak_dbfs']:.1f} dBFS {meter}",
        "Clipping": f"{_percent(share)} of the samples" if share else "none",
        # This follows the antenna even while gain ranging holds the peak still.
        "Level": rms and f"{rms:.1f} dBFS rms, {rms - rx_gain_db:.1f} at 0 dB gain",
        "Gains": gains,
        **_link(facts),
        **{f"EVM {name}": f"{row['evm_db']:.1f} dB" for name, row in facts["estimators"].items()},
    }
    if facts["frames"] is not None:
        rows |= {"Frames": _frames(facts), "In all": _frames(totals)}
    if totals["faults"]:
        rows["Faults"] = f"{totals['faults']} in all"
    for name, text in rows.items():
        style = "bold red" if name == "Clipping" and share else ""
        figures.add_row(Text(name, "bold"), Text(text or "-", style))
    body = Table.grid(padding=(0, 2), expand=True)
    body.add_column(ratio=1)
    body.add_column(no_wrap=True)
    plot = Text(scatter(reading.points, unicode), no_wrap=True)
    title = Text(reading.estimator or "")
    body.add_row(figures, Panel.fit(plot, title=title, padding=0) if facts["frames"] else "")
    notes = [Text(text, "red") for text in filter(None, [facts["error"]])]
    notes += [Text(text, "yellow") for text in facts["warnings"]]
    notes += [Text(text, "dim") for text in facts["impairments"]]
    heading = Text(f"{facts['time_s']:.1f} s. Nothing is stored; Ctrl-C ends.", "dim")
    return Group(heading, body, *notes)


def scatter(points: Complexes, unicode: bool) -> str:
    """Draw points of unit mean power, with I to the right and Q upwards.

    >>> rows = scatter(np.array([1 + 1j, -1j]), unicode=False).splitlines()
    >>> [row.index("*") for row in rows if "*" in row]
    [21, 13]
    """
    inside = points[(np.abs(points.real) < _REACH) & (np.abs(points.imag) < _REACH)]
    high, wide = _BRAILLE_DOTS.shape
    dots = np.zeros((_ROWS * high, _COLUMNS * wide), bool)
    down, across = (0.5 + part / (2 * _REACH) for part in (-inside.imag, inside.real))
    rows, columns = (down * len(dots)).astype(int), (across * dots.shape[1]).astype(int)
    dots[np.minimum(rows, len(dots) - 1), np.minimum(columns, dots.shape[1] - 1)] = True
    cells = np.einsum("rycx,yx->rc", dots.reshape(_ROWS, high, _COLUMNS, wide), _BRAILLE_DOTS)
    return "\n".join(
        "".join(" " if not cell else chr(0x2800 + cell) if unicode else "*" for cell in row)
        for row in cells.tolist()
    )


def _link(facts: Mapping[str, Any]) -> dict[str, str | None]:
    def shown(key: str, form: str) -> str | None:
        return None if facts[key] is None else form.format(facts[key])

    figures = {"SNR": shown("snr_db", "{:.1f} dB"), "CFO": shown("cfo_hz", "{:+.0f} Hz")}
    if facts["frames"] is None:
        return figures | {"Tone": shown("tone_hz", "{:+.0f} Hz")}
    sfo = shown("sfo_ppm", "{:+.2f}")
    return figures | {"SFO": sfo and f"{sfo} +- {facts['sfo_error_ppm']:.2f} ppm"}


def _frames(counts: Mapping[str, Any]) -> str:
    scored, lost, unscored = (counts[key] for key in COUNTED)
    return f"{scored} scored, {lost} lost" + f", {unscored} set aside" * bool(unscored)


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.1 else f"{share:.0%}"
