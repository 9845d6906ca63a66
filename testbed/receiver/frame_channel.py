"""A frame's channel in time and frequency: its mean, and then whatever shows it to move."""

from dataclasses import dataclass, replace

import numpy as np

from testbed.arrays import Complexes, Reals
from testbed.estimators import ChannelEstimate
from testbed.receiver.channel_estimation import joint_channel
from testbed.receiver.channel_taps import TapModel
from testbed.receiver.channel_tracking import Pilots, gain_track, taps_move
from testbed.receiver.moving_channel import moving_channel
from testbed.receiver.pilot_channel import channel_from_pilots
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


def frame_channel(
    layout: FrameFormat,
    model: TapModel,
    fit: TrainingFit | None,
    received: Complexes,
    sent: Complexes,
) -> FrameChannel:
    """Estimate from the known blocks' `fit`, if any, and the pilots (S, K), zero as padding."""
    misfit, white = (0.0, None) if fit is None else subcarrier_noise(fit, model, layout.used_bins)

    def still(values: Complexes) -> tuple[ChannelEstimate, Complexes]:
        if fit is None:
            channel = channel_from_pilots(layout, model, values, sent)
        else:
            channel = joint_channel(layout, model, fit, misfit, values, sent)
        response = np.zeros(layout.fft_size, np.complex64)
        response[layout.used_bins] = channel.response
        return channel, response

    mean, response = still(received)
    if not len(layout.pilot_rows):
        return FrameChannel(mean, response, white or misfit)
    pilots, moving = Pilots.of(layout, received, sent), None
    seen = pilots.compare(response[None])
    if taps_move(layout, model, pilots, seen):
        start = mean if fit is None else joint_channel(layout, model, fit, misfit, None, sent)
        moving = moving_channel(layout, model, start, pilots, seen.noise, white or 0.0)
    if moving is not None:
        moving[:, layout.empty_bins] = 0
        response, seen = moving, pilots.compare(moving[pilots.rows])
    gains = gain_track(layout, pilots, seen, white)
    if gains is not None and moving is None:  # The mean channel took the gain's change for noise.
        mean, response = still(received / np.maximum(gains, 0.3 * gains.max())[:, None])
        seen = pilots.compare(response[None])
        gains = gain_track(layout, pilots, seen, white)
    if gains is not None:
        response = response * gains[:, None]
    found = FrameChannel(mean, response, white or seen.noise, gains, moving is not None)
    # The known symbols were fitted with one channel, so its change counted as noise there.
    return replace(found, noise=min(found.noise, 1.1 * seen.noise)) if found.moves else found
