"""Which simulated link stands for which of the frames that were not fitted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analysis.oscillator.phase_noise_psd import phase_noise_spectrum
from analysis.twin.frame_fit import FrameFit
from analysis.twin.frame_selection import Position, ScoredFrame
from analysis.twin.link_fit import LinkFit, front_end_terms
from analysis.twin.noise_psd import noise_shape_db
from analysis.twin.pilot_fit import falling
from testbed.link import Converter, IqImbalance, Link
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
    noises = [fit.noise_beside(c, fit.peers(c)[0].signal_power) for c in fitted]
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
    return bool(np.mean(changes > _SAME_CHANNEL**2 + 2 * noise) <= 0.1)


class _LinkMaker:
    """Makes a link from one frame's channel and what the fitted frames have in common."""

    def __init__(self, fit: LinkFit) -> None:
        self.fit = fit
        waveform = next(iter(fit.frames)).source.waveform
        layout, by_pilots = waveform.format, waveform.payload.scored_against == HELD_OUT
        self.noise_shape_db = noise_shape_db(list(fit.frames.values()), fit.scattered, layout)
        phase_noise = phase_noise_spectrum(fit.sidebands, layout.sample_rate_hz, fine=not by_pilots)
        phase_noise = falling(phase_noise) if by_pilots else phase_noise
        self.tx_oscillator = phase_noise.oscillator(fit.tx_share or 0)
        self.rx_oscillator = phase_noise.oscillator(1 - (fit.tx_share or 0))

    def __call__(self, frame: ScoredFrame, one: FrameFit) -> FittedLink:
        peers = self.fit.peers(frame.capture)
        terms = front_end_terms(peers)
        offsets = peers if one in peers else [one]
        clip_levels = [peer.clip_level for peer in peers if peer.clip_level]
        link = Link(
            tx_iq=imbalance(terms.get("tx_iq")),
            tx_dc=terms.get("tx_dc", 0j),
            amplifier=self.fit.amplifier,
            delay_samples=-one.lead_samples,
            sfo_ppm=pooled_sfo_ppm(offsets),
            tx_oscillator=self.tx_oscillator,
            channel=one.channel,
            cfo_hz=one.place.cfo_hz,
            rx_oscillator=self.rx_oscillator,
            noise_dbfs=10 * math.log10(self.fit.noise_beside(frame.capture, one.signal_power)),
            noise_shape_db=self.noise_shape_db,
            rx_iq=imbalance(terms.get("rx_iq")),
            rx_dc=terms.get("rx_dc", 0j),
            converter=Converter(full_scale=max(clip_levels)) if clip_levels else None,
        )
        return FittedLink(link, one.sent or frame.source.waveform, one)


def imbalance(image: complex | None) -> IqImbalance | None:
    """Return the IQ imbalance that has this image, held within what a mixer can have."""
    return IqImbalance.from_image(image * min(1, 0.5 / abs(image))) if image else None


def pooled_sfo_ppm(fits: Sequence[FrameFit]) -> float:
    """Return the frames' SFO in ppm, or zero if they cannot tell it from that."""
    information = np.array([fit.sfo_error_ppm**-2 for fit in fits])
    mean = float(np.average([fit.place.sfo_ppm for fit in fits], weights=information))
    return mean if mean**2 * information.sum() > _SIGNIFICANT_SFO else 0.0
