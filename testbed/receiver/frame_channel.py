"""A frame's channel in time and frequency: its mean, and then whatever shows it to move."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.batches import product
from testbed.estimators import ChannelEstimate
from testbed.receiver.channel_estimation import joint_channels
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.channel_tracking import Pilots, gain_tracks, taps_move
from testbed.receiver.moving_channel import moving_channel
from testbed.receiver.pilot_channel import channel_from_pilots
from testbed.receiver.pilot_match import first_pilot_rows
from testbed.receiver.snr_estimation import subcarrier_noise
from testbed.receiver.training_fit import TrainingFit
from testbed.waveform.format import FrameFormat


@dataclass(frozen=True, eq=False)
class FrameChannel:
    """The channel of S data symbols, without their common phases."""

    mean: ChannelEstimate
    response: Complexes  # (Nc,) if it holds still, else (S, Nc); zero on empty subcarriers
    noise: float  # on a subcarrier; with the ICI, if the frame has no known samples
    gains: Reals | None = None  # (S,) the part of its change that all subcarriers share
    selective: bool = False  # whether it changes otherwise too

    @property
    def moves(self) -> bool:
        """Whether it changes from one data symbol to another."""
        return self.selective or (self.gains is not None and bool(np.ptp(self.gains) > 0.02))


def frame_channels(
    layout: FrameFormat,
    model: TapModel,
    fit: TrainingFit | None,
    received: Complexes,
    sent: Complexes,
) -> list[FrameChannel]:
    """Estimate from the known blocks' `fit`, if any, and the pilots (F, S, K), zero as padding."""
    misfit, white = np.zeros(len(sent)), None
    if fit is not None:
        misfit, white = subcarrier_noise(fit, model, layout.used_bins)

    def still(frames: Any, values: Complexes) -> tuple[list[ChannelEstimate], Complexes]:
        if fit is None:
            pairs = zip(values, sent[frames], strict=True)
            found = [channel_from_pilots(layout, model, *pair) for pair in pairs]
        else:
            found = joint_channels(layout, model, fit[frames], misfit[frames], values, sent[frames])
        taps = np.array([one.coefficients for one in found], np.complex64)
        response = np.zeros((len(found), layout.fft_size), np.complex64)
        response[:, layout.used_bins] = product(model.used_basis, taps)
        return found, response

    means, responses = still(..., received)
    if not len(layout.pilot_rows):
        noises = (misfit if white is None else white).tolist()
        return list(map(FrameChannel, means, responses, noises))
    pilots, moving = Pilots.of(layout, received, sent), dict[int, Complexes]()
    seen = pilots.compare(responses[:, None])
    for frame in np.flatnonzero(taps_move(model, pilots, seen)).tolist():
        own, least = [frame], 0.0 if white is None else white[frame]
        if fit is None:  # Over the whole frame, a path that turns may have no mean at all.
            first = frame, slice(first_pilot_rows(layout)[-1] + 1)
            start = channel_from_pilots(layout, model, received[first], sent[first])
        else:
            [start] = joint_channels(layout, model, fit[own], misfit[own], None, sent[own])
        found = moving_channel(layout, model, start, pilots[frame], seen.noise[frame], least)
        if found is not None:
            found[:, layout.empty_bins] = 0
            moving[frame], seen[frame] = found, pilots[frame].compare(found[pilots.rows])
    gains = gain_tracks(pilots, seen, white)
    if again := [frame for frame in gains if frame not in moving]:
        # The mean channel took the gain's change for noise.
        rough = np.array([gains.pop(frame) for frame in again])
        rough = np.maximum(rough, 0.3 * rough.max(axis=1, keepdims=True))
        better, responses[again] = still(again, received[again] / rough[..., None])
        for frame, mean in zip(again, better, strict=True):
            means[frame] = mean
        seen[again] = pilots[again].compare(responses[again, None])
        tracks = gain_tracks(pilots[again], seen[again], None if white is None else white[again])
        gains |= {again[number]: track for number, track in tracks.items()}
    noises = zip(
        (seen.noise if white is None else white).tolist(), seen.noise.tolist(), strict=True
    )
    channels = []
    for frame, (noise, with_ici) in enumerate(noises):
        response, gain = moving.get(frame, responses[frame]), gains.get(frame)
        response = response if gain is None else response * gain[:, None]
        one = FrameChannel(means[frame], response, noise, gain, frame in moving)
        # The known symbols were fitted with one channel, so its change counted as noise there.
        channels.append(replace(one, noise=min(noise, 1.1 * with_ici)) if one.moves else one)
    return channels
