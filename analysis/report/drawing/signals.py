"""Constellations, phase tracks, EVM by subcarrier and symbol, spectrum and channel."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from analysis.figures import looks
from analysis.report.drawing.sheet import Drawing, Heading, sheet
from analysis.scoring.frame_view import EvmProfile, FrameView
from testbed.arrays import Reals, power
from testbed.recordings import Recording
from testbed.recordings.spectra import spectrogram
from testbed.waveform.payload import HELD_OUT, PAYLOAD

_MOST_DOTS = 8000
_SYMBOLS_TRACKED = 4
_BINS = 512
_BLUE = "#0072b2"


def draw_constellations(view: FrameView, names: Sequence[str], heading: Heading) -> Drawing:
    """Draw the same subcarriers before phase-noise correction, and after each estimator's."""
    count, scored = len(names), view.sent != 0
    known = [points.points for points in view.symbols.layout.constellations]
    ideal = np.concatenate(known) if known else np.unique(view.sent[scored].round(4))
    figure, panels = sheet(
        heading,
        shape=(math.ceil(count / 2), 2),
        height_in=1.45,
        left_in=0.42,
        gap_in=0.06,
        titled=True,
    )
    reach = 1.65 * max(np.abs(ideal.real).max(), 0.9)
    for place, (name, look) in enumerate(looks(names).items()):
        axes, dots = panels[place], view.constellation(name)[scored]
        # An odd step does not return to the same few subcarriers in every symbol.
        dots = dots[:: math.ceil(len(dots) / _MOST_DOTS) | 1]
        size = float(np.clip(90 / math.sqrt(len(dots)), 1.1, 3))
        axes.plot(dots.real, dots.imag, ".", color=look.colour, ms=size, mew=0, rasterized=True)
        axes.plot(ideal.real, ideal.imag, "k.", ms=1.8 if len(ideal) < 100 else 1, mew=0)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), xticks=[], yticks=[])
        axes.set_title("Before (none)" if name == "none" else f"After {look.label}")
        axes.grid(False)
        axes.set_aspect("equal")
        if place % 2 == 0:
            axes.set(ylabel="Quadrature", yticks=[-1, 0, 1])
        if place >= len(panels) - 2:
            axes.set(xlabel="In phase", xticks=[-1, 0, 1])
    for axes in panels[count:]:
        axes.remove()
    which = (
        "one frame"
        if math.isnan(view.start_sample)
        else f"the frame at sample {view.start_sample:,}"
    )
    caption = (
        f"Equalised {'data subcarriers' if known else 'held-out pilots'} of {which}, before and "
        "after phase-noise correction. Black dots are the points sent."
    )
    return Drawing("constellations", "Constellations", caption, figure)


def draw_phase_tracks(view: FrameView, names: Sequence[str], heading: Heading) -> Drawing:
    """Draw each estimator's phase in a few symbols, over the truth or what the payload shows."""
    simulated, styles = math.isnan(view.snr_db), looks(name for name in names if name != "none")
    against = view.waveform.payload.scored_against
    own: dict[str, Any] = {
        "color": "black",
        "linewidth": 0.6,
        "label": "true phase" if simulated else {PAYLOAD: "known payload"}.get(against, against),
    }
    handles = [Line2D([], [], **look.curve, label=look.label) for look in styles.values()]
    figure, (axes,) = sheet(heading, [Line2D([], [], **own)] * (against != HELD_OUT) + handles)
    first = max(len(view.times_s) - _SYMBOLS_TRACKED, 0) // 2
    rows = slice(first, first + _SYMBOLS_TRACKED)
    times_s, reference = (
        view.times_s[rows] - view.times_s[first, 0],
        view.reference_phase_rad()[rows],
    )
    if against == HELD_OUT:  # Nothing shows the phase, so the tracks are only drawn together.
        reference = view.phase_rad(names[-1])[rows]
    brief, centred = times_s.max() < 2e-3, reference - reference.mean()
    times = _broken(times_s) * (1e6 if brief else 1e3)
    axes.plot(times, np.degrees(_broken(centred)), **own, visible=against != HELD_OUT)
    for name, look in styles.items():
        found = view.estimate(name)
        # Part of the phase may have gone into the estimator's own channel.
        taken = (
            1
            if found.channel is None
            else np.vdot(np.atleast_2d(view.channel).mean(axis=0), found.channel)
        )
        error = np.angle(found.correction[rows].conj() * taken * np.exp(-1j * reference))
        axes.plot(times, np.degrees(_broken(centred + error)), **look.curve)
    axes.set(xlabel=f"Time ({'µs' if brief else 'ms'})", ylabel="Phase (degrees)")
    axes.margins(x=0.01)
    source = "the truth" if simulated else f"measured with the {against}, and keeps some noise"
    line = f" The black line, which no estimator sees, is {source}." * (against != HELD_OUT)
    caption = (
        f"Phase in {len(times_s)} symbols of that frame, less the CFO.{line} Gaps are cyclic "
        "prefixes."
    )
    return Drawing("phase-tracks", "Phase tracks", caption, figure)


def draw_evm(profiles: Mapping[str, EvmProfile], by: str, over: str, heading: Heading) -> Drawing:
    """Draw each estimator's EVM by "subcarrier" or by "symbol". `over` says of which frames."""
    styles = looks(profiles)
    figure, (axes,) = sheet(
        heading, [Line2D([], [], **s.curve, label=s.label) for s in styles.values()]
    )
    for name, profile in profiles.items():
        levels = profile.by_symbol_db if by == "symbol" else profile.by_subcarrier_db
        places = np.arange(len(levels)) if by == "symbol" else profile.subcarriers
        places, levels = places[~np.isnan(levels)], levels[~np.isnan(levels)]
        dots: dict[str, Any] = {"marker": ".", "markersize": 3} if len(levels) <= 16 else {}
        axes.plot(places, levels, **styles[name].curve, **dots, linewidth=0.7)
    axes.set(xlabel="Data symbol" if by == "symbol" else "Subcarrier", ylabel="EVM (dB)")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.margins(x=0.01)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, (low + high) / 2 - 1.5), max(high, (low + high) / 2 + 1.5))
    caption = f"Mean error power on each data {by} in {over}, relative to the mean power sent."
    return Drawing(f"evm-by-{by}", f"EVM by {by}", caption, figure)


def spectrum_of(recording: Recording) -> tuple[Reals, Reals]:
    """Return offsets in Hz, and the mean power there in dB per Hz relative to a sample of 1."""
    spectra, rate_hz = spectrogram(recording, _BINS, rows=40), recording.sample_rate_hz or 1.0
    density = spectra.power.mean(axis=0) * len(spectra.frequencies) / rate_hz
    return spectra.frequencies * rate_hz, 10 * np.log10(np.maximum(density, 1e-30))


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


def draw_frame_channel(view: FrameView, heading: Heading) -> Drawing:
    """Draw the receiver's channel in one frame."""
    layout, gains = view.symbols.layout, power(np.atleast_2d(view.channel)[:1])
    offsets_hz = layout.used_bins * (layout.sample_rate_hz / layout.fft_size)
    gain_db = 10 * np.log10(np.maximum(gains / gains.mean(), 1e-12))
    return draw_channel({"offsets_hz": offsets_hz, "gain_db": gain_db}, heading)


def _scaled(offsets_hz: Reals) -> tuple[Reals, str]:
    wide = np.abs(offsets_hz).max() >= 1e6
    return offsets_hz / (1e6 if wide else 1e3), "MHz" if wide else "kHz"


def _broken(rows: Reals) -> Reals:
    """Join the rows with a break in the line after each."""
    return np.pad(rows.astype(float), ((0, 0), (0, 1)), constant_values=np.nan).ravel()
