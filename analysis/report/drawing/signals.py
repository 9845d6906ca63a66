"""Constellations, phase tracks, spectrum and channel."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from analysis.figures import looks
from analysis.report.closeup import Closeup, spectrum_of
from analysis.report.drawing.sheet import Drawing, Heading, sheet
from testbed.arrays import Reals
from testbed.recordings import Recording

_MOST_DOTS = 8000
_BLUE = "#0072b2"


def draw_constellations(view: Closeup, heading: Heading) -> Drawing:
    """Draw the same carriers before phase-noise correction, and after each estimator's."""
    count = len(view.symbols)
    figure, panels = sheet(
        heading,
        shape=(math.ceil(count / 2), 2),
        height_in=1.45,
        left_in=0.42,
        gap_in=0.06,
        titled=True,
    )
    reach = 1.65 * max(np.abs(view.ideal.real).max(), 0.9)
    for place, (name, look) in enumerate(looks(view.symbols).items()):
        axes, dots = panels[place], view.symbols[name]
        # An odd step does not return to the same few carriers in every symbol.
        dots = dots[:: math.ceil(len(dots) / _MOST_DOTS) | 1]
        size = float(np.clip(90 / math.sqrt(len(dots)), 1.1, 3))
        axes.plot(dots.real, dots.imag, ".", color=look.colour, ms=size, mew=0, rasterized=True)
        axes.plot(
            view.ideal.real, view.ideal.imag, "k.", ms=1.8 if len(view.ideal) < 100 else 1, mew=0
        )
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[])
        axes.set_title("Before (none)" if name == "none" else f"After {name}")
        axes.grid(False)
        if place % 2 == 0:
            axes.set(ylabel="Quadrature", yticks=[-1, 0, 1])
        if place >= len(panels) - 2:
            axes.set(xlabel="In phase", xticks=[-1, 0, 1])
    for axes in panels[count:]:
        axes.remove()
    caption = (
        "Equalised data carriers of one frame, before and after phase-noise correction. Black "
        "dots are the points sent."
    )
    return Drawing("constellations", "Constellations", caption, figure)


def draw_phase_tracks(view: Closeup, heading: Heading) -> Drawing:
    """Draw each estimator's phase over what the known payload shows."""
    styles: dict[str, dict[str, Any]] = {"known payload": {"color": "black", "linewidth": 0.6}}
    styles |= {name: look.curve for name, look in looks(view.tracks_rad).items()}
    figure, (axes,) = sheet(heading, [Line2D([], [], label=n, **s) for n, s in styles.items()])
    brief = view.times_s.max() < 2e-3
    times = _broken(view.times_s) * (1e6 if brief else 1e3)
    for name, track in ({"known payload": view.reference_rad} | view.tracks_rad).items():
        axes.plot(times, np.degrees(_broken(track - view.reference_rad.mean())), **styles[name])
    axes.set(xlabel=f"Time ({'µs' if brief else 'ms'})", ylabel="Phase (degrees)")
    axes.margins(x=0.01)
    caption = (
        f"Phase in {len(view.times_s)} symbols of that frame, less the carrier offset. The black "
        "line is measured with the payload, which no estimator sees, and keeps some noise. "
        "Gaps are cyclic prefixes."
    )
    return Drawing("phase-tracks", "Phase tracks", caption, figure)


def draw_spectrum(recording: Recording, heading: Heading) -> Drawing:
    """Draw a recording's power spectral density."""
    offsets_hz, levels_db = spectrum_of(recording)
    figure, (axes,) = sheet(heading)
    offsets, unit = _scaled(offsets_hz)
    axes.plot(offsets, levels_db, color=_BLUE, linewidth=0.7)
    scale = "dBFS" if recording.stored_full_scale else "dB"
    axes.set(xlabel=f"Offset from the carrier ({unit})", ylabel=f"Power density ({scale}/Hz)")
    axes.margins(x=0)
    axes.set_ylim(max(levels_db.min(), levels_db.max() - 120) - 3, levels_db.max() + 3)
    caption = "The capture as it is stored, before any correction or injection in processing."
    return Drawing("spectrum", "Spectrum", caption, figure)


def draw_channel(fitted: Mapping[str, Any], heading: Heading) -> Drawing:
    """Draw the twin's channels and noise; or, without `noise_db`, the receiver's one channel."""
    offsets_hz, gains = np.array(fitted["offsets_hz"]), np.array(fitted["gain_db"], float)
    order = np.argsort(offsets_hz)
    offsets, unit = _scaled(offsets_hz[order])
    handles = [Line2D([], [], color=_BLUE, label="channel")]
    caption = "The receiver's estimate of the channel in that frame, relative to its mean power."
    levels = [gains.min(), gains.max()]
    if "noise_db" in fitted:
        handles.append(Line2D([], [], color="#7f7f7f", label="noise"))
        which = f"channels of {len(gains)} groups of frames" if len(gains) > 1 else "channel"
        caption = f"The twin's {which} and its noise, relative to the mean signal."
    figure, (axes,) = sheet(heading, handles)
    for place, gain in enumerate(gains):
        axes.plot(
            offsets,
            gain[order],
            color=_BLUE,
            linewidth=0.5 if place else 1.1,
            alpha=0.5 if place else 1,
        )
    if "noise_db" in fitted:
        noise = np.array(fitted["noise_db"], float)[order]
        axes.plot(offsets, noise, color="#7f7f7f", linewidth=0.7)
        levels += [np.nanmin(noise), np.nanmax(noise)]
    axes.set(xlabel=f"Offset from the carrier ({unit})", ylabel="Relative power (dB)")
    axes.set_ylim(max(min(levels), -100) - 3, max(levels) + 3)
    axes.margins(x=0.01)
    return Drawing("channel", "Channel", caption, figure)


def _scaled(offsets_hz: Reals) -> tuple[Reals, str]:
    wide = np.abs(offsets_hz).max() >= 1e6
    return offsets_hz / (1e6 if wide else 1e3), "MHz" if wide else "kHz"


def _broken(rows: Reals) -> Reals:
    """Join the rows with a break in the line after each."""
    return np.pad(rows.astype(float), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
