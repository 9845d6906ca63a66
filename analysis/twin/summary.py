"""The fitted link in the terms that a report uses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from analysis.oscillator.phase_noise_psd import phase_noise_spectrum
from analysis.twin.amplifier import compressed
from analysis.twin.fitted_links import Plan, imbalance, pooled_sfo_ppm
from analysis.twin.frame_fit import FrameFit, unit_frame
from analysis.twin.link_fit import LinkFit, front_end_terms
from testbed.arrays import decibels, energy, evenly_spaced, power
from testbed.link import IqImbalance
from testbed.waveform import FrameFormat

_CHANNELS_SHOWN = 6


def describe_fit(fit: LinkFit, plan: Plan) -> dict[str, Any]:
    """Return JSON-able values; None stands for an impairment that does not show."""
    fits, first = list(fit.frames.values()), plan.groups[0].fitted_links[0]
    layout = first.waveform.format
    sizes = [len(group.positions) for group in plan.groups]
    signal, noise = np.average(
        [
            np.mean(
                [
                    (s.fit.signal_power, 10 ** ((s.link.noise_dbfs or 0) / 10))
                    for s in group.fitted_links
                ],
                axis=0,
            )
            for group in plan.groups
        ],
        axis=0,
        weights=sizes,
    )
    terms = front_end_terms(fits)
    phase_noise = phase_noise_spectrum(fit.sidebands, layout.sample_rate_hz).describe()
    sent, sent_level = unit_frame(first.waveform)
    amplifier, distortions = None, fit.distortions.values()
    if fit.amplifier:
        distortion = energy(compressed(fit.amplifier, sent)[0] - sent) / len(sent)
        amplifier = first.link.describe()["amplifier"] | {"distortion_dbc": decibels(distortion)}
    shown = [group.fitted_links[0].fit for group in evenly_spaced(plan.groups, _CHANNELS_SHOWN)]
    return {
        "snr_db": decibels(signal / noise / layout.occupancy),
        "signal_dbfs": decibels(signal),
        "noise_dbfs": decibels(noise),
        "cfo_hz": float(np.mean([one.place.cfo_hz for one in fits])),
        "sfo_ppm": pooled_sfo_ppm(fits),
        "linewidth_hz": phase_noise["linewidth_hz"],
        "phase_noise": phase_noise | {"tx_share": fit.tx_share},
        "scattered_dbc": decibels(fit.scattered * layout.occupancy) if fit.scattered else None,
        "tx_iq": _image(imbalance(terms, "tx", layout.sample_rate_hz), layout),
        "rx_iq": _image(imbalance(terms, "rx", layout.sample_rate_hz), layout),
        "tx_dc_dbc": decibels(abs(terms["tx_dc"] / sent_level) ** 2) if "tx_dc" in terms else None,
        "rx_dc_dbc": decibels(abs(terms["rx_dc"]) ** 2 / signal) if "rx_dc" in terms else None,
        "amplifier": amplifier,
        "amplifier_memory_dbc": _level([one.memory_power for one in distortions]),
        "unexplained_distortion_dbc": _level([one.unexplained_power for one in distortions]),
        "cfo_drift_hz_per_s": first.link.cfo_drift_hz_per_s or None,
        "flicker_corner_hz": first.link.flicker_corner_hz or None,
        "clip_level": max((one.clip_level for one in fits if one.clip_level), default=None),
        "channel": _channel(shown, fits, layout) | {"changes": plan.channel_changes},
        "link": first.link.describe(),
    }


def _level(powers: Sequence[float]) -> float | None:
    return decibels(float(np.mean(powers))) if any(powers) else None


def _image(found: IqImbalance | None, layout: FrameFormat) -> dict[str, float] | None:
    """Describe it, with the image's mean level over the used subcarriers."""
    if found is None:
        return None
    offsets_hz = layout.used_bins * layout.sample_rate_hz / layout.fft_size
    skewed = float(np.mean(np.tan(np.pi * offsets_hz * found.skew_s) ** 2))
    return vars(found) | {"image_dbc": decibels(abs(found.image) ** 2 + skewed)}


def _channel(
    shown: Sequence[FrameFit], fits: Sequence[FrameFit], layout: FrameFormat
) -> dict[str, Any]:
    """Return levels on the used subcarriers, relative to the mean signal."""
    gains = power(np.array([one.response for one in shown], complex))
    noise = np.mean([one.noise_shape[layout.used_bins] for one in fits], axis=0) * layout.occupancy
    noise /= np.mean([one.signal_power for one in shown])
    return {
        "offsets_hz": (layout.used_bins * (layout.sample_rate_hz / layout.fft_size)).tolist(),
        "gain_db": np.round(10 * np.log10(gains / gains.mean() + 1e-12), 2).tolist(),
        "noise_db": np.round(10 * np.log10(np.maximum(noise, 0.01 * noise.mean())), 2).tolist(),
    }
