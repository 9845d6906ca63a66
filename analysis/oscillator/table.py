"""A measurement as the L(f) table that campaigns and `simulate --oscillator` read."""

import math
import re

import numpy as np

from analysis.oscillator.measurement import Measurement
from testbed.errors import TestbedError
from testbed.link import Tabulated
from testbed.text.wording import printable

FORMAT_VERSION = 1
_SPUR_WIDTH = 1e-3  # Of its offset.
_NOTHING_DBC_HZ = -250.0


def table_text(measurement: Measurement) -> str:
    """Return CSV whose rows are offset, level, floor, and 1 if measured or 0 if extrapolated.

    A spur becomes a narrow peak that has the spur's power.
    """
    noise = measurement.phase_noise
    if (curve := noise.table()) is None and not noise.spurs:
        raise TestbedError(
            "the phase noise is below the measurement floor at every offset, so there is no table "
            "to write. Record for longer, or with a higher SNR."
        )
    curve = curve or Tabulated((noise.offsets_hz[0], noise.rate_hz / 2), (_NOTHING_DBC_HZ,) * 2)
    measured = set(noise.offsets_hz[noise.measured])
    rows = {
        offset_hz: (level, offset_hz in measured)
        for offset_hz, level in zip(curve.offsets_hz, curve.levels_dbc_hz, strict=True)
    }
    for spur in noise.spurs:
        edges = spur.offset_hz * (1 + _SPUR_WIDTH * np.array([-0.501, -0.5, 0.5, 0.501]))
        levels = curve.spectrum_dbc_hz(edges)
        peak_db = spur.level_dbc - 10 * math.log10(edges[2] - edges[1])
        levels[1:3] = 10 * np.log10(10 ** (levels[1:3] / 10) + 10 ** (peak_db / 10))
        rows = {offset: row for offset, row in rows.items() if not edges[0] <= offset <= edges[-1]}
        rows |= {offset: (level, True) for offset, level in zip(edges, levels, strict=True)}
    offsets = sorted(rows)
    floors = np.interp(np.log(offsets), np.log(noise.offsets_hz), 10 * np.log10(noise.floors))
    # Labels may be anyone's text; a spreadsheet must find no second cell or line in them.
    labels = (re.sub('[,;"]', " ", printable(text, " ")) for text in measurement.impairments)
    lines = [
        f"# Phase noise measured by ofdm-testbed (table format {FORMAT_VERSION})",
        *(f"# {label[:1000]}" for label in labels),
        "offset_hz,level_dbc_hz,floor_dbc_hz,measured",
    ]
    for offset_hz, floor in zip(offsets, floors, strict=True):
        level, is_measured = rows[offset_hz]
        lines.append(f"{offset_hz:.10g},{level:.2f},{floor:.2f},{int(is_measured)}")
    return "\n".join(lines) + "\n"
