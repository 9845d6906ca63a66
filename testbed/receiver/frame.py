"""From a detection to a frame's symbols: offsets, DC, channel and noise, in two passes.

The first pass fits a rough channel to the known blocks and follows the pilots to the CFO and SFO.
The second cuts the windows again with those, and fits the channel in earnest.
"""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import scipy.fft

from testbed.arrays import Complexes, Integers, energy
from testbed.dsp.phasors import delayed, picked
from testbed.estimators import Observation, Training
from testbed.receiver import iq_imbalance
from testbed.receiver.cfo_correction import Alignment, mean_and_spread
from testbed.receiver.cfo_sfo import Tracked, cfo_without_pilots, track
from testbed.receiver.channel_taps import TapModel, tap_model, without_block
from testbed.receiver.dc import refined_dc
from testbed.receiver.detection import Detection
from testbed.receiver.equaliser import Symbols, data_elements
from testbed.receiver.far_echoes import far_echoes, window_for
from testbed.receiver.frame_channel import FrameChannel, frame_channel
from testbed.receiver.pilot_channel import response_from_pilots
from testbed.receiver.pilot_dc import dc_from_pilots
from testbed.receiver.sfo_correction import SLIGHT_DRIFT, cut_on_time, cut_symbols
from testbed.receiver.training_fit import TrainingFit, first_fit, odd_block, refit
from testbed.receiver.zero_guard import overlapped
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


def receive_frame(
    samples: Complexes, offset: int, detection: Detection, layout: FrameFormat, correct_iq: bool
) -> ReceivedFrame:
    """Receive the frame detected in `samples`, which begin at index `offset` of the capture."""
    dc, spread = mean_and_spread(samples[detection.start : detection.start + layout.frame_length])
    scale = spread**-0.5
    model, origin = tap_model(layout, detection.delays), detection.start - detection.advance
    offsets = detection.cfo_cycles, detection.sfo
    rough = Alignment(layout, samples, origin, model.anchor, scale, dc, *offsets)
    advance, tx_image, blocks = detection.advance, None, len(model.block_times)
    tracked, fit, model = _acquire(rough, model, advance)
    # Each of these shows only after a first pass, and spoils it.
    if abs(tracked.alignment.sfo - rough.sfo) * layout.fft_size > SLIGHT_DRIFT:
        tracked, fit, model = _acquire(replace(tracked.alignment, samples=samples), model, advance)
    if fit is not None and (profile := far_echoes(layout, model, fit)) is not None:
        later, advance, delays = window_for(profile, layout)
        rough = replace(tracked.alignment, samples=samples, origin=origin + later)
        tracked, fit, model = _acquire(rough, tap_model(layout, delays.tolist()), advance)
    if fit is None:
        response_of = partial(response_from_pilots, model=model)
        dc, response = dc_from_pilots(tracked.alignment, response_of)
        tracked = track(replace(tracked.alignment, dc=dc), response)
    else:
        if correct_iq:
            rough, tx_image = _without_images(tracked.alignment, fit, model)
            rough, response, fit, model = _first_pass(rough, model)
            tracked = track(rough, response)
        fit = refit(_known_blocks(tracked.alignment, model)[0], fit, model, tx_image)
    symbols, channel = _second_pass(tracked, model, fit, advance, tx_image, offset)

    alignment, sfo = tracked.alignment, tracked.sfo
    gain = (
        energy(symbols.response) * layout.fft_size / symbols.response.size / len(layout.used_bins)
    )
    unit = (layout.fft_size * scale) ** -2
    reception = Reception(
        start_sample=offset + alignment.origin + advance + round(alignment.sfo * model.anchor),
        cfo_hz=(alignment.cfo_cycles - layout.subcarrier_shift / layout.fft_size)
        * layout.sample_rate_hz,
        sfo_ppm=1e6 * sfo.offset,
        sfo_error_ppm=1e6 * sfo.error,
        signal_power=unit * gain * layout.data_power * layout.fft_size / layout.occupancy,
        noise_power=unit * channel.noise,
        dc=alignment.dc,
        channel_moves=channel.moves,
    )
    whole_start = len(model.block_times) >= blocks
    return ReceivedFrame(reception, symbols, scale, advance, whole_start, alignment)


def _acquire(
    rough: Alignment, model: TapModel, advance: int
) -> tuple[Tracked, TrainingFit | None, TapModel]:
    """Fit a first channel, and follow the pilots with it. Return the blocks that can be used."""
    layout, samples, fit = rough.layout, rough.samples, None
    if layout.zero_guard:
        rough = overlapped(rough, advance)
    if len(model.block_times):
        rough, response, fit, model = _first_pass(rough, model)
    else:
        response = response_from_pilots(rough, model)
    if fit is not None and len(layout.pilot_rows) == 0:
        blocks = _known_blocks(rough, model)[0]
        rough = cfo_without_pilots(rough, advance, blocks, fit.model, model.block_times)
    tracked = track(rough, response)
    if layout.zero_guard:
        again = overlapped(replace(tracked.alignment, samples=samples), advance)
        tracked = replace(tracked, alignment=again)
    return tracked, fit, model


def _first_pass(
    rough: Alignment, model: TapModel
) -> tuple[Alignment, Complexes, TrainingFit, TapModel]:
    """Return a better DC, a first channel (fft_size,), its fit, and the blocks that can be used."""
    while True:
        blocks, starts = _known_blocks(rough, model)
        fit = first_fit(blocks, model)
        if (odd := odd_block(fit, model)) is None:
            break
        model = without_block(model, odd)
    response = model.response(fit.taps)
    dc = refined_dc(rough, starts, fit, model, response)
    return replace(rough, dc=dc), response, fit, model


def _known_blocks(alignment: Alignment, model: TapModel) -> tuple[Complexes, Integers]:
    """Return the known blocks (B, Nc), all on the anchor's timing, and their first indices."""
    starts, timing_offset = alignment.place(model.block_times)
    return cut_on_time(alignment, starts, timing_offset), starts


def _without_images(
    alignment: Alignment, fit: TrainingFit, model: TapModel
) -> tuple[Alignment, Complexes]:
    """Remove the receiver's IQ image from the samples, and return the transmitter's, (Nc,)."""
    plain, terms = alignment.samples, np.zeros((2, iq_imbalance.TERMS), np.complex64)
    bands = iq_imbalance.shapes(np.fft.fftfreq(alignment.layout.fft_size))
    for _ in range(4):  # At first the phase tracker takes a part of the images for phase noise.
        blocks, starts = _known_blocks(alignment, model)
        fit = refit(blocks, fit, model, terms[1] @ bands)
        terms += iq_imbalance.images(alignment, starts, fit, model, terms)
        alignment = iq_imbalance.without_image(alignment, plain, terms[0])
    return alignment, terms[1] @ bands


def _second_pass(
    tracked: Tracked,
    model: TapModel,
    fit: TrainingFit | None,
    advance: int,
    image: Complexes | None,
    offset: int,
) -> tuple[Symbols, FrameChannel]:
    """Return the symbols, and their channel with its noise."""
    alignment, layout = tracked.alignment, tracked.alignment.layout
    size, extra = layout.fft_size, layout.cyclic_prefix - advance
    rows = np.concatenate([layout.data_rows, layout.training_rows])
    data, training = slice(len(layout.data_rows)), slice(len(layout.data_rows), None)
    starts, timing_offset = alignment.place(layout.body_starts[rows])
    windows, before = cut_symbols(alignment, starts, extra)

    pilots, known = layout.pilots, layout.training.take(layout.used_bins, axis=1)
    if image is not None:
        grid = layout.known_grid + image * layout.known_grid[:, -layout.bins].conj()
        pilots = grid[layout.data_rows[:, None], layout.pilot_bins] * layout.pilot_mask
        known = grid[layout.training_rows[:, None], layout.used_bins]
    sent = delayed(pilots, layout.pilot_bins, timing_offset[data], size)
    if fit is None:
        received = picked(scipy.fft.fft(windows[data]), layout.pilot_bins)
    else:  # Beside known blocks, the pilots that the first pass saw are as good as a second FFT's.
        moved = timing_offset[data] - tracked.timing_offset
        received = delayed(
            picked(tracked.spectra, layout.pilot_bins), layout.pilot_bins, moved, size
        )
    found = frame_channel(layout, model, fit, received * layout.pilot_mask, sent)
    known = delayed(
        known, layout.used_bins[None].repeat(len(known), axis=0), timing_offset[training], size
    )
    observation = Observation(
        samples=windows[data],
        pilot_bins=layout.pilot_bins,
        pilots=sent * picked(np.atleast_2d(found.response), layout.pilot_bins),
        starts=offset + starts[data],
        prefix=None if layout.zero_guard else before[data],
        empty_bins=layout.empty_bins,
        sent_pilots=sent if found.gains is None else sent * found.gains[:, None],
        channel=found.mean,
        training=Training(windows[training], offset + starts[training], known)
        if len(known) and not found.selective
        else None,
        pilot_mask=None if layout.pilot_mask.all() else layout.pilot_mask,
        data=data_elements(layout, found.response, timing_offset[data], image),
        noise_power=found.noise,
    )
    first_pass = tracked.spectra, tracked.timing_offset
    symbols = Symbols(
        layout,
        observation,
        found.response,
        timing_offset[data],
        0 if image is None else image,
        first_pass,
        alignment.scale,
        found.gains,
    )
    return symbols, found
