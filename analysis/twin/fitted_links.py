"""Which simulated link stands for which of the frames that were not fitted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from analysis.oscillator.phase_noise_psd import phase_noise_spectrum
from analysis.twin.amplifier import compressed
from analysis.twin.frame_fit import FrameFit, unit_frame
from analysis.twin.frame_selection import Position, ScoredFrame
from analysis.twin.link_fit import LinkFit, front_end_terms
from analysis.twin.noise_psd import flicker_corner_hz, noise_shape_db
from analysis.twin.pilot_fit import falling
from testbed.arrays import Complexes, decibels, power
from testbed.link import Converter, IqImbalance, Link
from testbed.link.measured import Measured
from testbed.waveform import Waveform
from testbed.waveform.payload import HELD_OUT

_SAME_CHANNEL = 0.02  # The rms change of amplitude on a subcarrier that still counts as none.
_SAME_NOISE = 0.05
_SIGNIFICANT_SFO = 12


@dataclass(frozen=True, eq=False)
class FittedLink:
    """A link and a payload to simulate. `fit` is the frame that gave the channel."""

    link: Link
    waveform: Waveform
    fit: FrameFit
    motion: Measured | None = None  # Of the gain and the taps within that frame.
    memory: Complexes | None = None  # The amplifier's; added to the waveform's samples after it.
    unexplained: Complexes | None = None  # Likewise.

    @property
    def measured(self) -> Measured:
        """What is replayed beside the link."""
        parts = [part for part in (self.memory, self.unexplained) if part is not None]
        return replace(
            self.motion or Measured(), distortion=np.sum(parts, axis=0) if parts else None
        )


@dataclass(frozen=True, eq=False)
class Group:
    """Frames that should all have the same BER, and the links that take turns to imitate them."""

    positions: list[Position]
    fitted_links: list[FittedLink]


@dataclass(frozen=True, eq=False)
class Plan:
    """`channel_changes` is "never", "between captures" or "between frames"."""

    groups: list[Group]
    channel_changes: str
    own_channels: int  # Compared frames that had to give their own channel.


def make_plan(
    fit: LinkFit, examined: Mapping[ScoredFrame, FrameFit], others: Sequence[Position]
) -> Plan:
    """Group the frames at `others` by the channel that they had, leaving out any where unknown.

    `examined` are some of them, fitted to see whether the channel holds still. Where it does not,
    they give their own channel and offsets, and nothing else.
    """
    make = _LinkMaker(fit)
    every = {**fit.frames, **examined}
    by_capture: dict[int, list[FrameFit]] = {}
    for frame, one in every.items():
        by_capture.setdefault(frame.capture, []).append(one)
    fitted = {frame.capture for frame in fit.frames}

    if not all(map(_steady, by_capture.values())):
        own = [Group([(f.capture, f.row)], [make(f, one)]) for f, one in examined.items()]
        return Plan(own, "between frames", len(own))
    noises = [fit.noise_beside(c, fit.peers(c)[0]) for c in fitted]
    scatter = 5 * math.sqrt(2 / min(one.sample_count for one in every.values()))
    if _steady(list(every.values())) and max(noises) < (1 + _SAME_NOISE + scatter) * min(noises):
        return Plan([Group(list(others), [make(*pair) for pair in fit.frames.items()])], "never", 0)

    groups, own_count = [], 0
    for capture in sorted(by_capture):
        sources = fit.frames if capture in fitted else examined
        fitted_links = [make(f, one) for f, one in sources.items() if f.capture == capture]
        if positions := [position for position in others if position[0] == capture]:
            groups.append(Group(positions, fitted_links))
            own_count += 0 if capture in fitted else len(fitted_links)
    return Plan(groups, "between captures", own_count)


def _steady(fits: Sequence[FrameFit]) -> bool:
    """Say whether nine in ten of the frames have the same amplitude response, within its noise."""
    amplitudes = np.abs([fit.response for fit in fits]).astype(float)
    usual = np.median(amplitudes, axis=0)
    changes = np.mean((amplitudes - usual) ** 2, axis=1) / np.mean(usual**2)
    noise = np.array(
        [
            len(fit.channel.gains) / fit.sample_count * fit.noise_power / fit.signal_power
            for fit in fits
        ]
    )
    changes += [fit.leftovers.drift_power for fit in fits]
    return bool(np.mean(changes > _SAME_CHANNEL**2 + 2 * noise) <= 0.1)


class _LinkMaker:
    """Makes a link from one frame's channel and what the fitted frames have in common."""

    def __init__(self, fit: LinkFit) -> None:
        self.fit = fit
        waveform = next(iter(fit.frames)).source.waveform
        layout, by_pilots = waveform.format, waveform.payload.scored_against == HELD_OUT
        self.noise_shape_db = noise_shape_db(list(fit.frames.values()), fit.scattered, layout)
        self.flicker_hz = flicker_corner_hz(list(fit.frames.values()), fit.scattered, layout)
        self.drift_hz_per_s = cfo_drift_hz_per_s(fit.frames)
        phase_noise = phase_noise_spectrum(fit.sidebands, layout.sample_rate_hz, fine=not by_pilots)
        phase_noise = falling(phase_noise) if by_pilots else phase_noise
        self.tx_oscillator = phase_noise.oscillator(fit.early_share)
        self.rx_oscillator = phase_noise.oscillator(1 - fit.early_share)

    def __call__(self, frame: ScoredFrame, one: FrameFit) -> FittedLink:
        peers = self.fit.peers(frame.capture)
        terms = front_end_terms(peers)
        offsets = peers if one in peers else [one]
        clip_levels = [peer.clip_level for peer in peers if peer.clip_level]
        waveform = one.sent or frame.source.waveform
        rate_hz = waveform.format.sample_rate_hz
        tx_iq, rx_iq = (imbalance(terms, end, rate_hz) for end in ("tx", "rx"))
        # The fitted channel and noise already hold what the imbalances do to their levels.
        offsets_hz = waveform.format.used_bins * rate_hz / waveform.format.fft_size
        kept = [power(end.wanted_response(offsets_hz)).mean() for end in (tx_iq, rx_iq) if end]
        noise = self.fit.noise_beside(frame.capture, one)
        link = Link(
            tx_iq=tx_iq,
            gain_db=decibels(1 / math.prod(kept)),
            tx_dc=terms.get("tx_dc", 0j),
            amplifier=self.fit.amplifier,
            delay_samples=-one.lead_samples,
            sfo_ppm=pooled_sfo_ppm(offsets),
            tx_oscillator=self.tx_oscillator,
            channel=one.channel,
            cfo_hz=one.place.cfo_hz,
            cfo_drift_hz_per_s=self.drift_hz_per_s or 0.0,
            rx_oscillator=self.rx_oscillator,
            noise_dbfs=decibels(noise / (1 + abs(rx_iq.image if rx_iq else 0) ** 2)),
            noise_shape_db=self.noise_shape_db,
            flicker_corner_hz=self.flicker_hz,
            rx_iq=rx_iq,
            rx_dc=terms.get("rx_dc", 0j),
            converter=Converter(full_scale=max(clip_levels)) if clip_levels else None,
        )
        if not self.fit.distortions:
            return FittedLink(link, waveform, one, one.motion)
        # A capture that does not show its own borrows another payload's, of the same power.
        found = self.fit.distortions.get(frame.capture) or next(iter(self.fit.distortions.values()))
        sent, level = unit_frame(waveform)
        scale = level * (compressed(link.amplifier, sent)[1] if link.amplifier else 1)
        memory, unexplained = (
            np.resize(part * np.complex64(scale), len(waveform.samples)) if part.any() else None
            for part in (found.memory, found.unexplained)
        )
        return FittedLink(link, waveform, one, one.motion, memory, unexplained)


def imbalance(terms: Mapping[str, complex], end: str, rate_hz: float) -> IqImbalance | None:
    """Return the IQ imbalance at "tx" or "rx", held within what a mixer can have."""
    image, skew = terms.get(f"{end}_iq", 0j), terms.get(f"{end}_skew", 0j).real
    if not (image or skew):
        return None
    found = IqImbalance.from_image(image * min(1, 0.5 / (abs(image) or 1)))
    return replace(found, skew_s=2 * float(np.clip(skew, -0.25, 0.25)) / rate_hz)


def cfo_drift_hz_per_s(fits: Mapping[ScoredFrame, FrameFit]) -> float | None:
    """Return the slope of the frames' CFO within their captures, if it clearly shows."""
    rate_hz = next(iter(fits)).source.waveform.format.sample_rate_hz
    captures = np.unique([frame.capture for frame in fits], return_inverse=True)[1]
    times, offsets = (
        row - (np.bincount(captures, row) / np.bincount(captures))[captures]
        for row in np.array(
            [(f.place.start_sample / rate_hz, f.place.cfo_hz) for f in fits.values()]
        ).T
    )
    if (freedom := len(fits) - captures.max() - 2) < 3:
        return None
    slope = float(times @ offsets / (times @ times))
    error = math.sqrt(np.sum((offsets - slope * times) ** 2) / freedom / (times @ times))
    return slope if abs(slope) > max(special.stdtrit(freedom, 1 - 1e-4) * error, 0.1) else None


def pooled_sfo_ppm(fits: Sequence[FrameFit]) -> float:
    """Return the frames' SFO in ppm, or zero if they cannot tell it from that."""
    information = np.array([fit.sfo_error_ppm**-2 for fit in fits])
    mean = float(np.average([fit.place.sfo_ppm for fit in fits], weights=information))
    return mean if mean**2 * information.sum() > _SIGNIFICANT_SFO else 0.0
