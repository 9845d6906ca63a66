"""From detections to frames' symbols: offsets, DC, channel and noise, in two passes.

The first pass, `acquire`, follows the pilots to the CFO and SFO. The second cuts the windows again
with those, and fits the channel in earnest. Both take many frames at once.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, energy
from testbed.batches import stacked
from testbed.dsp.phasors import delayed, picked
from testbed.estimators import Observation, Training
from testbed.receiver.acquisition import Acquired, acquire
from testbed.receiver.cfo_correction import Alignment, mean_and_spread
from testbed.receiver.channel_taps import TapModel, tap_model
from testbed.receiver.detection import Detection
from testbed.receiver.equaliser import Symbols, data_elements
from testbed.receiver.frame_channel import FrameChannel, frame_channels
from testbed.receiver.sfo_correction import cut_symbols
from testbed.receiver.training_fit import TrainingFit
from testbed.waveform.format import FrameFormat


@dataclass(frozen=True)
class Reception:
    """What the receiver measured of one frame. Levels are in the capture's own units."""

    start_sample: int  # where the waveform's sample 0 falls, by the first strong path
    cfo_hz: float  # received = sent x exp(+j 2 pi cfo t)
    sfo_ppm: float  # positive where the transmitter's clock is the faster
    sfo_error_ppm: float  # one standard deviation
    signal_power: float  # mean over the used subcarriers
    noise_power: float  # the same, without phase noise
    dc: complex
    channel_moves: bool = False  # within the frame, in gain or otherwise

    @property
    def snr_db(self) -> float:
        return 10 * math.log10(self.signal_power / self.noise_power)


@dataclass(frozen=True, eq=False)
class ReceivedFrame:
    """A frame ready for the estimators. Its windows are the capture's samples, less DC, times
    `scale` and exp(-j 2 pi cfo t), from the indices `symbols.observation.starts`."""

    reception: Reception
    symbols: Symbols
    scale: float
    advance: int  # samples by which the windows start inside the CP
    whole_start: bool = True  # false if some of its known samples did not fit, and were left out
    alignment: Alignment | None = field(default=None, repr=False)  # cuts any of its samples


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The samples about one frame."""

    samples: Complexes
    offset: int  # of the first, in the capture
    start: int  # of the frame, among these
    detection: Detection


def receive_frames(
    excerpts: Sequence[Excerpt], layout: FrameFormat, correct_iq: bool
) -> list[ReceivedFrame]:
    """Receive each frame from its own samples alone."""
    batches: dict[tuple[TapModel, int], list[int]] = defaultdict(list)
    for number, one in enumerate(excerpts):
        model = tap_model(layout, one.detection.delays)
        batches[model, len(one.samples)].append(number)
    frames: dict[int, ReceivedFrame] = {}
    for (model, _), numbers in batches.items():
        own = [excerpts[number] for number in numbers]
        offsets = np.array([one.offset for one in own])
        for part in acquire(_rough(own, layout, model), model, correct_iq):
            whole_start = len(part.model.block_times) >= len(model.block_times)
            found = _received(part, offsets[part.numbers], whole_start)
            frames.update(zip([numbers[n] for n in part.numbers.tolist()], found, strict=True))
    return [frames[number] for number in range(len(excerpts))]


def _rough(excerpts: list[Excerpt], layout: FrameFormat, model: TapModel) -> Alignment:
    rows = []
    for one in excerpts:
        found, start = one.detection, one.start
        dc, spread = mean_and_spread(one.samples[start : start + layout.frame_length])
        offsets = found.cfo_cycles, float(found.sfo)
        rows.append((start - found.advance, spread**-0.5, dc, *offsets, found.advance))
    origins, *rest = map(np.array, zip(*rows, strict=True))
    return Alignment(
        layout, stacked([one.samples for one in excerpts]), origins, model.anchor, *rest
    )


def _received(part: Acquired, offsets: Integers, whole_start: bool) -> Iterator[ReceivedFrame]:
    tracked, layout = part.tracked, part.tracked.alignment.layout
    size, alignments = layout.fft_size, tracked.alignment.each()
    numbers = offsets.tolist(), (1e6 * tracked.sfo).tolist(), (1e6 * tracked.sfo_error).tolist()
    per_gain = layout.data_power * size**2 / layout.occupancy / len(layout.used_bins)
    for (symbols, channel), own, offset, sfo_ppm, error_ppm in zip(
        _second_pass(part, offsets), alignments, *numbers, strict=True
    ):
        unit = (size * own.scale) ** -2
        reception = Reception(
            start_sample=offset + own.origin + own.advance + round(own.sfo * part.model.anchor),
            cfo_hz=(own.cfo_cycles - layout.subcarrier_shift / size) * layout.sample_rate_hz,
            sfo_ppm=sfo_ppm,
            sfo_error_ppm=error_ppm,
            signal_power=unit * per_gain * energy(symbols.response) / symbols.response.size,
            noise_power=unit * channel.noise,
            dc=own.dc,
            channel_moves=channel.moves,
        )
        yield ReceivedFrame(reception, symbols, own.scale, own.advance, whole_start, own)


def _second_pass(part: Acquired, offsets: Integers) -> Iterator[tuple[Symbols, FrameChannel]]:
    """Yield each frame's symbols, and their channel with its noise."""
    tracked, image, layout = part.tracked, part.image, part.tracked.alignment.layout
    size, bins, count = layout.fft_size, layout.pilot_bins, len(layout.data_rows)
    rows = np.concatenate([layout.data_rows, layout.training_rows])
    starts, timing_offset = tracked.alignment.place(layout.body_starts[rows])
    windows, before = cut_symbols(tracked.alignment, starts, layout.cyclic_prefix)
    starts, late = starts + offsets[:, None], timing_offset[:, :count]

    pilots, known = layout.pilots, layout.training.take(layout.used_bins, axis=1)
    if image is not None:
        grid = layout.known_grid
        grid = grid + image[:, None] * grid[:, -layout.bins].conj()
        pilots = picked(grid.take(layout.data_rows, axis=1), bins) * layout.pilot_mask
        known = grid.take(layout.training_rows, axis=1).take(layout.used_bins, axis=2)
    sent = delayed(pilots, bins, late, size)
    known = delayed(known, layout.used_bins[None], timing_offset[:, count:], size)
    fit = part.fit if isinstance(part.fit, TrainingFit) else None
    if fit is None:
        received = picked(scipy.fft.fft(windows[:, :count]), bins)
    else:  # Beside known blocks, the pilots that the first pass saw are as good as a second FFT's.
        received = delayed(picked(tracked.spectra, bins), bins, late - tracked.timing_offset, size)
    channels = frame_channels(layout, part.model, fit, received * layout.pilot_mask, sent)
    mask, scales = None if layout.pilot_mask.all() else layout.pilot_mask, tracked.alignment.scale
    through = np.array([picked(one.response.reshape(-1, size), bins) for one in channels]) * sent
    for n, (found, advance) in enumerate(zip(channels, tracked.alignment.advance, strict=True)):
        training, own_image = None, None if image is None else image[n]
        if len(layout.training_rows) and not found.selective:
            training = Training(windows[n, count:], starts[n, count:], known[n])
        observation = Observation(
            samples=windows[n, :count],
            pilot_bins=bins,
            pilots=through[n],
            starts=starts[n, :count],
            prefix=None if layout.zero_guard else before[n, :count, advance:],
            empty_bins=layout.empty_bins,
            sent_pilots=sent[n] if found.gains is None else sent[n] * found.gains[:, None],
            channel=found.mean,
            training=training,
            pilot_mask=mask,
            data=data_elements(layout, found.response, late[n], own_image),
            noise_power=found.noise,
        )
        symbols = Symbols(
            layout,
            observation,
            found.response,
            late[n],
            0 if own_image is None else own_image,
            (tracked.spectra[n], tracked.timing_offset[n]),
            float(scales[n]),
            found.gains,
        )
        yield symbols, found
