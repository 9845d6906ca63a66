"""Saying what is left when the link model has explained all it can."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from analysis.twin.distortion import Distortion
from analysis.twin.frame_fit import FrameFit
from analysis.twin.frame_selection import ScoredFrame
from analysis.twin.link_fit import loud_frames
from analysis.twin.noise_psd import noise_psd
from analysis.twin.outliers import NEGLIGIBLE
from testbed.arrays import Reals, decibels
from testbed.link import Bursts
from testbed.waveform import FrameFormat

_WORTH_NAMING = 0.05  # Of the noise's power.
_LOUD = 4
_PERHAPS_MOTION = " That may be no interference, but changes too fast for the fit."

NOTHING_FOUND = (
    "The residual shows no bursts, tone or drift. Look for something rare that the examined frames "
    "missed, or for noise that is not Gaussian."
)


def findings(
    fits: Mapping[ScoredFrame, FrameFit],
    layout: FrameFormat,
    distortions: Iterable[Distortion] = (),
) -> list[dict[str, Any]]:
    """Return what the frames hold beyond the model, strongest first.

    Each finding has a `kind` (bursts, tone, drift or distortion), its mean power over the noise's
    as `power_db`, a sentence as `text`, and whether it is `replayed` in the twin's simulation.
    """
    ordered = sorted(fits, key=lambda frame: (frame.capture, frame.row))
    each = [fits[frame] for frame in ordered]
    snrs = np.array([fit.signal_power / fit.noise_power for fit in each])
    bursts, motion = _bursts(each, snrs, layout), _channel_drift(each, snrs)
    distortion = _distortion(list(distortions), snrs)
    found = [bursts, _tone(each, snrs, layout), motion, distortion]
    found += [_noise_changes(ordered, each, snrs), _narrow_band(each, layout)]
    replayed = [one[2] for one in (motion, distortion) if one]
    least = max(_WORTH_NAMING, NEGLIGIBLE * float(np.median(snrs)))
    named = sorted((f for f in found if f and f[1] > least), key=lambda f: -f[1])
    # Loud bursts that add little to the mean can still make all of the decoder's errors.
    share = float(np.mean([fit.leftovers.burst_share for fit in each]))
    if bursts and max(least / 5, _LOUD * share) < bursts[1] <= least:
        named.append(bursts)
    moved = motion[1] if motion else 0
    return [
        {
            "kind": kind,
            "power_db": decibels(power),
            "text": text
            + _PERHAPS_MOTION * (kind == "bursts" and power < moved / 8)
            + " The twin replays that." * (text in replayed),
            "replayed": text in replayed,
        }
        for kind, power, text in named
    ]


_Finding = tuple[str, float, str] | None


def fitted_bursts(fits: Sequence[FrameFit], layout: FrameFormat) -> Bursts | None:
    """Return the bursts that the frames show, as the link model has them."""
    left = [fit.leftovers for fit in fits]
    power = float(np.mean([one.burst_power for one in left]))
    if not power:
        return None
    share, count = (
        float(np.mean([one.burst_share for one in left])),
        sum(one.burst_count for one in left),
    )
    span_s = (
        max(fit.sample_count / (1 - fit.leftovers.burst_share) for fit in fits)
        / layout.sample_rate_hz
    )
    rate_hz = count / (len(left) * span_s)
    return Bursts(rate_hz, share / rate_hz, decibels(power / share * layout.occupancy))


def _bursts(fits: Sequence[FrameFit], snrs: Reals, layout: FrameFormat) -> _Finding:
    if (bursts := fitted_bursts(fits, layout)) is None:
        return None
    power = float(np.mean(snrs * [fit.leftovers.burst_power for fit in fits]))
    text = (
        f"The residual comes in bursts: {sum(fit.leftovers.burst_count for fit in fits)} in "
        f"{len(fits)} frames, each about {1e6 * bursts.duration_s:.3g} us long and "
        f"{decibels(power / (bursts.rate_hz * bursts.duration_s)):.0f} dB above the noise."
    )
    return "bursts", power, text


def _distortion(distortions: Sequence[Distortion], snrs: Reals) -> _Finding:
    if not (power := float(np.mean([one.unexplained_power for one in distortions] or [0]))):
        return None
    text = (
        f"The residual holds unexplained distortion at {decibels(power):.1f} dBc, which repeats "
        "with the payload and so is no noise."
    )
    return "distortion", power * float(np.median(snrs)), text


def _tone(fits: Sequence[FrameFit], snrs: Reals, layout: FrameFormat) -> _Finding:
    """Name the subcarrier's worth of spectrum, within the used band, that holds most tone power."""
    spacing_hz = layout.sample_rate_hz / layout.fft_size
    low, high = (layout.used_bins[[0, -1]] + [-2, 2]) * spacing_hz
    tones = np.array(
        [
            (frequency_hz, power * snr / len(fits))
            for fit, snr in zip(fits, snrs, strict=True)
            for frequency_hz, power in fit.leftovers.tones
            if low <= frequency_hz - fit.place.cfo_hz <= high
        ]
    )
    if not len(tones):
        return None
    frequencies, powers = tones.T
    near = np.abs(frequencies[:, None] - frequencies) < spacing_hz / 2
    best = near[np.argmax(near @ powers)]
    frequency_hz = np.average(frequencies[best], weights=powers[best] + 1e-30)
    others = " It is the strongest of several." if powers[~best].sum() > _WORTH_NAMING else ""
    text = (
        f"The residual holds a tone {frequency_hz / 1e3:+.1f} kHz from the receiver's centre, at "
        f"{decibels(powers[best].sum() / float(np.mean(snrs))):.0f} dBc.{others}"
    )
    return "tone", float(powers.sum()), text


def _channel_drift(fits: Sequence[FrameFit], snrs: Reals) -> _Finding:
    powers = np.array([fit.leftovers.drift_power for fit in fits])
    motion, moved = fits[int(np.argmax(powers))].motion, np.count_nonzero(powers)
    if motion is None:
        return None
    what = "the link's gain" if motion.rx_gain is None else "the receiver's gain"
    gain = motion.gain if motion.rx_gain is None else motion.rx_gain
    if gain is None or gain.var() < 0.9 * powers.max() * np.mean(gain**2):
        what = "the channel"
    text = (
        f"The residual shows drift: within {moved} of {len(fits)} frames {what} changes, by about "
        f"{100 * math.sqrt(powers.sum() / (moved or 1)):.2g}% rms."
    )
    return "drift", float(np.mean(powers * snrs)), text


def _noise_changes(
    frames: Sequence[ScoredFrame], fits: Sequence[FrameFit], snrs: Reals
) -> _Finding:
    """Look within each capture for frames far noisier than the rest, and for a trend."""
    captures = np.array([frame.capture for frame in frames])
    noises = np.array([fit.noise_power for fit in fits])
    loud, trend = np.zeros(len(fits), bool), np.zeros(len(fits))
    for capture in np.unique(captures):
        own = captures == capture
        noises[own] /= np.quantile(noises[own], 0.3)
        loud[own] = loud_frames(noises[own], fits[0].sample_count)
        loud[own] &= loud_frames(1 / snrs[own], fits[0].sample_count)  # Not the receiver's gain.
        if own.sum() >= 4:
            rows = np.array([frame.row for frame in frames])[own]
            trend[own] = np.polyval(np.polyfit(rows, np.log(noises[own]), 1), rows)
    if not loud.any():
        return None
    rise_db = decibels(noises.max() / noises.min())
    if np.var(np.log(noises) - trend) < 0.2 * np.var(np.log(noises)):
        text = f"The residual shows drift: the noise changes steadily, by {rise_db:.1f} dB in all."
        return "drift", float(noises.mean() - 1), text
    text = (
        f"The residual comes in bursts that outlast a frame: {loud.sum()} of {len(fits)} frames "
        f"are up to {rise_db:.0f} dB noisier than the rest."
    )
    return "bursts", float(noises.mean() - 1), text


def _narrow_band(fits: Sequence[FrameFit], layout: FrameFormat) -> _Finding:
    shape, smooth, raised = (row[layout.used_bins] for row in noise_psd(fits, 0, layout))
    if not raised.any():
        return None
    worst = np.argmax(raised * shape / smooth)
    offset_khz = layout.used_bins[worst] * layout.sample_rate_hz / layout.fft_size / 1e3
    text = (
        f"The residual holds a narrow band of noise, like a wavering tone: {raised.sum()} of "
        f"{len(shape)} subcarriers are up to {decibels(shape[worst] / smooth[worst]):.0f} dB "
        f"noisier than their neighbours, most at {offset_khz:+.0f} kHz."
    )
    return "tone", float(np.mean((shape - smooth) * raised) / smooth.mean()), text
