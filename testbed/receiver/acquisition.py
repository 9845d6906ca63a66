"""The first pass over a batch of frames: a rough channel, and from the pilots the CFO and SFO.

Frames stay together while they have the same taps and blocks. Those that need others go on apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from testbed.arrays import Complexes, Flags, Integers, Reals, power
from testbed.batches import FrameBatch, alike
from testbed.receiver import iq_imbalance
from testbed.receiver.cfo_correction import Alignment
from testbed.receiver.cfo_sfo import Tracked, cfo_without_pilots, track
from testbed.receiver.channel_taps import TapModel, tap_model, without_block
from testbed.receiver.dc import refined_dc
from testbed.receiver.far_echoes import far_echoes, window_for
from testbed.receiver.pilot_channel import response_from_pilots
from testbed.receiver.pilot_dc import dc_from_pilots
from testbed.receiver.pilot_match import first_pilot_rows
from testbed.receiver.sfo_correction import SLIGHT_DRIFT, cut_on_time
from testbed.receiver.training_fit import TrainingFit, first_fit, odd_blocks, refit
from testbed.receiver.zero_guard import overlapped

# Shares of a first fit's misfit. Its ICI blurs the SFO; its timing error only blurs the DC.
_SLIGHT_ICI, _SLIGHT_TIMING = 0.1, 1.0


@dataclass(frozen=True, eq=False)
class PilotsOnly(FrameBatch):
    """The first channels of F frames without known blocks."""

    rough: Alignment  # with which they were found
    response: Complexes  # (F, Nc)
    misfit: Reals  # (F,) as a share of the pilots' power


@dataclass(frozen=True, eq=False)
class Acquired(FrameBatch):
    """What the first pass found of F frames."""

    numbers: Integers  # (F,) their places in the batch that was given
    model: TapModel  # with the blocks that can be used
    tracked: Tracked
    fit: TrainingFit | PilotsOnly
    image: Complexes | None = None  # (F, Nc) the transmitter's IQ image, if it is corrected


def acquire(rough: Alignment, model: TapModel, correct_iq: bool) -> list[Acquired]:
    """Return the frames of the batch `rough`, in groups that go through the second pass alike."""
    layout = rough.layout

    def afresh(part: Acquired) -> Alignment:
        return replace(part.tracked.alignment, samples=rough.samples[part.numbers])

    # A large SFO and far echoes show only after a first pass, and spoil it.
    def with_sfo(part: Acquired) -> Iterator[Acquired]:
        drifts = np.abs(part.tracked.alignment.sfo - rough.sfo[part.numbers]) * layout.fft_size
        for large, frames in alike(drifts > SLIGHT_DRIFT):
            own = part[frames]
            yield from _follow(own.numbers, afresh(own), own.model) if large else [own]

    def with_echoes(part: Acquired) -> Iterator[Acquired]:
        fit = part.fit
        profiles = far_echoes(layout, part.model, fit) if isinstance(fit, TrainingFit) else {}
        for frame, profile in profiles.items():
            own, (later, advance, delays) = part[[frame]], window_for(profile, layout)
            origin = rough.origin[own.numbers] + later
            moved = replace(afresh(own), origin=origin, advance=np.array([advance]))
            yield from _follow(own.numbers, moved, tap_model(layout, delays.tolist()))
        if plain := [frame for frame in range(len(part.numbers)) if frame not in profiles]:
            yield part[plain if profiles else ...]

    parts = list(_follow(np.arange(len(rough.samples)), rough, model))
    for step in (with_sfo, with_echoes, partial(_refined, correct_iq=correct_iq)):
        parts = [found for part in parts for found in step(part)]
    return parts


def _follow(numbers: Integers, rough: Alignment, model: TapModel) -> Iterator[Acquired]:
    """Fit a first channel, and follow the pilots with it."""
    layout, samples = rough.layout, rough.samples
    if layout.zero_guard:
        rough = Alignment.of([overlapped(one) for one in rough.each()])
    for places, own, response, fit, usable in _first_channels(
        np.arange(len(numbers)), rough, model
    ):
        if isinstance(fit, TrainingFit) and len(layout.pilot_rows) == 0:
            each = zip(own.each(), _known_blocks(own, usable)[0], fit.model, strict=True)
            times = usable.block_times
            own = Alignment.of([cfo_without_pilots(a, y, x, times) for a, y, x in each])
        tracked = track(own, response)
        if layout.zero_guard:
            frames = replace(tracked.alignment, samples=samples[places]).each()
            again = Alignment.of([overlapped(one) for one in frames])
            tracked = replace(tracked, alignment=again)
        yield Acquired(numbers[places], usable, tracked, fit)


def _first_channels(
    numbers: Integers, rough: Alignment, model: TapModel
) -> Iterator[tuple[Integers, Alignment, Complexes, TrainingFit | PilotsOnly, TapModel]]:
    """Yield frames with a better DC, a first channel (F, Nc), its fit, and their usable blocks."""
    if not len(model.block_times):
        found = [response_from_pilots(one, model) for one in rough.each()]
        first = PilotsOnly(rough, *map(np.array, zip(*found, strict=True)))
        yield numbers, rough, first.response, first, model
        return
    blocks, starts = _known_blocks(rough, model)
    fits = first_fit(blocks, model)
    for odd, frames in alike(odd_blocks(fits, model)):
        own, fit = rough[frames], fits[frames]
        if odd >= 0:
            yield from _first_channels(numbers[frames], own, without_block(own.layout, model, odd))
            continue
        response = model.response(fit.taps)
        dc = refined_dc(own, starts[frames], fit, model, response)
        yield numbers[frames], replace(own, dc=dc), response, fit, model


def _refined(part: Acquired, correct_iq: bool) -> Iterator[Acquired]:
    """With both offsets known, improve the DC or the known blocks' fit, and remove IQ images."""
    alignment, model, fit = part.tracked.alignment, part.model, part.fit
    if isinstance(fit, PilotsOnly):
        yield from _refined_by_pilots(part, fit)
    elif correct_iq:
        clean = [_without_images(one, fit[n], model) for n, one in enumerate(alignment.each())]
        rough, images = Alignment.of([one[0] for one in clean]), np.array([one[1] for one in clean])
        for places, own, response, fit, usable in _first_channels(
            np.arange(len(clean)), rough, model
        ):
            tracked, numbers = track(own, response), part.numbers[places]
            again = Acquired(numbers, usable, tracked, fit, images[places])
            yield from _refined(again, False)
    else:
        yield replace(part, fit=refit(_known_blocks(alignment, model)[0], fit, model, part.image))


def _refined_by_pilots(part: Acquired, first: PilotsOnly) -> Iterator[Acquired]:
    """Find the DC. Fit the channel and follow the pilots again, if the first errors mattered."""
    alignment = part.tracked.alignment

    def response_of(one: Alignment) -> Complexes:
        return response_from_pilots(one, part.model)[0]

    stale = _spoilt(first, alignment)
    found = [
        dc_from_pilots(one, response_of(one) if again else response, response_of)
        for one, response, again in zip(alignment.each(), first.response, stale, strict=True)
    ]
    dc, responses = map(np.array, zip(*found, strict=True))
    alignment = replace(alignment, dc=dc)
    for again, frames in alike(stale | _spoilt(first, alignment)):
        own = part[frames]
        if again:
            yield replace(own, tracked=track(alignment[frames], responses[frames]))
        else:
            yield replace(own, tracked=replace(own.tracked, alignment=alignment[frames]))


def _spoilt(first: PilotsOnly, better: Alignment) -> Flags:
    """Say where the errors that `better` corrects are more than a slight part of the misfit."""
    rough, layout, size = first.rough, better.layout, better.layout.fft_size
    ici = (np.pi * size * (better.cfo_cycles - rough.cfo_cycles)) ** 2 / 3
    # At worst the DC's error falls on a pilot, against a symbol's power of 1.
    dc = power((better.dc - rough.dc) * rough.scale) * len(layout.used_bins) / layout.pilot_count
    span = layout.body_starts[layout.data_rows[first_pilot_rows(layout)[-1]]] + size - rough.anchor
    timing = (np.pi * layout.occupancy * span * (better.sfo - rough.sfo) / 3) ** 2
    return (ici + dc) / _SLIGHT_ICI + timing / _SLIGHT_TIMING > first.misfit


def _known_blocks(alignment: Alignment, model: TapModel) -> tuple[Complexes, Integers]:
    """Return the known blocks (..., B, Nc), on the anchor's timing, and their first indices."""
    starts, timing_offset = alignment.place(model.block_times)
    return cut_on_time(alignment, starts, timing_offset), starts


def _without_images(
    alignment: Alignment, fit: TrainingFit, model: TapModel
) -> tuple[Alignment, Complexes]:
    """Remove the receiver's IQ image from one frame, and return the transmitter's, (Nc,)."""
    plain, terms = alignment.samples, np.zeros((2, iq_imbalance.TERMS), np.complex64)
    bands = iq_imbalance.shapes(np.fft.fftfreq(alignment.layout.fft_size))
    for _ in range(4):  # At first the phase tracker takes a part of the images for phase noise.
        blocks, starts = _known_blocks(alignment, model)
        fit = refit(blocks, fit, model, terms[1] @ bands)
        terms += iq_imbalance.images(alignment, starts, fit, model, terms)
        alignment = iq_imbalance.without_image(alignment, plain, terms[0])
    return alignment, terms[1] @ bands
