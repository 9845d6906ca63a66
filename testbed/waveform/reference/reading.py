"""From a reference's samples and keys to its format and payload."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.arrays import Complexes, Flags, phasor, power
from testbed.errors import InputError
from testbed.waveform.fitting.data import listed, sent_data
from testbed.waveform.format import UNKNOWN_MODULATION, FrameFormat
from testbed.waveform.grid import data_of, from_grid, hold_out
from testbed.waveform.grid_arrays import centred, fft_order
from testbed.waveform.payload import Payload, held_out_payload, sent_payload
from testbed.waveform.reference.content import Content, best_content, content_at
from testbed.waveform.reference.guards import SHIFTED, SILENT
from testbed.waveform.reference.pilots import check_pilots, fixed_pilots, moving_pilots
from testbed.waveform.reference.placing import place_frame, without_delay
from testbed.waveform.reference.plain import EMPTY
from testbed.waveform.reference.settings import ReferenceSettings


@dataclass(frozen=True)
class ReferenceFrame:
    """What a reference holds. Its samples are `scale` times the frame of `layout`."""

    layout: FrameFormat
    payload: Payload
    scale: complex
    findings: tuple[str, ...] = ()


def work_out(settings: ReferenceSettings, samples: Complexes, mask: Flags | None) -> ReferenceFrame:
    """Find the frame in `samples`. `mask` (symbols, subcarriers) marks further known elements."""
    level = np.float32(np.abs(samples.view(np.float32)).max())
    samples = (samples.view(np.float32) / level).view(np.complex64)
    content, known, shift, said = _pilots(_content(samples, settings, mask), settings, mask)
    content = without_delay(content, settings)
    placing = place_frame(content, settings)
    _check(content, settings, mask)
    findings = [*placing.findings, *_remarks(content, known, shift), *said]

    def ordered(array: NDArray[Any]) -> NDArray[Any]:
        """Return it in FFT order. A shift down is a shift up of the subcarriers below."""
        return np.roll(fft_order(array), int(shift < 0), axis=1)

    if shift < 0:  # It was undone as a shift up, which is a whole subcarrier too much.
        turns = phasor(2 * np.pi / len(content.used) * content.timing.starts)[:, None]
        content = replace(content, grid=content.grid * turns, phases=content.phases * turns)
    grid, bits, data, gains = content.grid, content.found.bits * ~known, None, None
    if _is_understood(content):
        bins, level_grid = content.bins + (shift < 0), grid / content.phases
        data = sent_data(level_grid, bits, content.found.gains, bins, settings.modulation)
        scale, gains, findings = data.scale, data.gains, [*findings, *data.findings]
        if abs(content.phases - 1).max() > 1e-3:
            gains = content.phases * (np.ones_like(grid) if gains is None else gains)
    else:
        bits = (content.used & ~known) * np.uint8(UNKNOWN_MODULATION)
        scale = complex(np.sqrt(power(grid[bits > 0]).mean()))
        kind = "are DFT-spread" if content.is_spread() else "lie on no known constellation"
        findings.append(f"The data {kind}, so held-out pilots are scored.")

    # Training may use subcarriers that the data do not; distortion there is not a signal.
    values = grid / np.complex64(scale)
    known &= ~content.images & (power(values) > np.where(content.used, EMPTY, 0.1))
    values, bits = ordered(values * known), ordered(bits)
    if data is None:
        values, bits, held = hold_out(values, bits)
    preamble = samples[: placing.first] / scale
    if not (values.any() or preamble.any()):
        raise InputError(
            "nothing in the frame is known, so no receiver could measure its channel. Give "
            "pilot_carriers, training_symbols or a known mask, or start it with a preamble."
        )
    training = np.isin(np.arange(len(grid)), settings.reference.training_symbols)
    layout = from_grid(
        settings.sample_rate_hz,
        values,
        bits,
        placing.prefixes,
        gaps=placing.gaps,
        gains=None if gains is None else ordered(gains),
        preamble=preamble * phasor(-2 * np.pi * shift / grid.shape[1] * np.arange(len(preamble))),
        training_rows=np.flatnonzero(training)
        if training.any() and values[~training].any(axis=1).all()
        else None,
        zero_guard=content.timing.guards.kind == SILENT,
        subcarrier_shift=shift,
    )
    if data is None:
        payload = held_out_payload(layout, held)
    else:
        payload = sent_payload(layout, data_of(layout, ordered(data.symbols)))
    return ReferenceFrame(layout, payload, scale * float(level), tuple(findings))


def _remarks(content: Content, known: Flags, shift: float) -> Iterator[str]:
    timing, levels = content.timing, power(content.grid).mean(axis=0)
    if timing.prefix and not timing.sharp and timing.guards.kind != SILENT:
        yield "The prefixes are inexact, as after a filter or window; the cleanest part was read."
    if shift:
        phase = "restarts with each symbol" if timing.restarts in (1, 2) else "is continuous"
        yield f"The subcarriers are shifted by {shift:+g}, with a phase that {phase}."
    if (levels[content.images] > 1e-3 * levels[content.used].mean()).any():
        low, high = content.bins[content.used][[0, -1]]
        yield f"What lies beyond subcarriers {low} to {high} is images, and no data."
    empty = (content.found.bits == 0) & content.found.bits.any(axis=0) & ~known
    if empty.any() and _is_understood(content):
        rows = listed("symbol", np.flatnonzero(empty.any(axis=1)))
        yield f"Data subcarriers are left empty in {rows}."


def _is_understood(content: Content) -> bool:
    return content.fits and not content.unfit.any()


def _content(samples: Complexes, settings: ReferenceSettings, mask: Flags | None) -> Content:
    """Return the best content. Symbols that fit nothing are left off an end that no key fixes."""
    content, place = best_content(samples, settings, mask), settings.reference
    if content is None:
        raise InputError(
            f"no OFDM symbols show in the {len(samples):,} samples of {place.file}. Check its "
            "format, and give fft_size, cyclic_prefix, first_symbol_sample and symbols."
        )
    if content.fits and content.unfit.any():
        low = int(np.argmin(content.unfit)) if place.first_symbol_sample is None else 0
        high = int(np.argmin(content.unfit[::-1])) if place.symbols is None else 0
        if low or high:
            starts = content.timing.starts[low : len(content.unfit) - high]
            if low and place.symbols:
                place = place.model_copy(
                    update={"first_symbol_sample": int(starts[0]) - content.timing.prefix}
                )
                return _content(samples, settings.model_copy(update={"reference": place}), mask)
            return content_at(replace(content.timing, starts=starts), settings, mask) or content
    return content


def _pilots(
    content: Content, settings: ReferenceSettings, mask: Flags | None
) -> tuple[Content, Flags, float, list[str]]:
    """Return the content, its known elements, the subcarriers' shift, and what was found."""
    given, findings = settings.pilot_carriers, []
    shift = 0.5 * (content.timing.guards.kind == SHIFTED)
    moving = moving_pilots(content) & ~content.unfit[:, None] & content.fits
    fixed = fixed_pilots(content)
    if given and (shift or moving.any() or len(fixed)):  # Look at the declared ones too.
        free = settings.model_copy(update={"pilot_carriers": None})
        whole = content_at(content.timing, free, mask) or content
        if whole.fits and whole.unfit.sum() <= content.unfit.sum():
            odd, fixed = moving_pilots(whole), fixed_pilots(whole)
            evident = np.union1d(fixed, content.bins[odd[np.argmax(odd.any(axis=1))]])
            lower = np.array(given) - 1
            if shift and np.isin(lower, evident).sum() > np.isin(given, evident).sum():
                given, shift = lower.tolist(), -0.5
                settings = settings.model_copy(update={"pilot_carriers": given})
                content = content_at(content.timing, settings, mask) or content
                moving = moving_pilots(content)
            check_pilots(given, evident, content)
            # A declared subcarrier on which pilots come and go carries data in between.
            listed_here = np.isin(content.bins, given)
            stays = listed_here & ~(odd.any(axis=0) & (odd.sum(axis=0) < 0.8 * len(odd)))
            if moving.any() and (listed_here & ~stays).any():
                content, moving = replace(whole, declared=whole.declared | stays), odd & ~stays
    if given:
        check_pilots(given, fixed, content)
    if given is None and mask is None and len(fixed):
        settings = settings.model_copy(update={"pilot_carriers": fixed.tolist()})
        content = content_at(content.timing, settings, mask) or content
        moving = moving_pilots(content) & ~content.unfit[:, None] & content.fits
        findings.append(f"Pilots were found on {listed('subcarrier', fixed)}.")
    elif given is None and mask is None and not moving.any():
        findings.append("No subcarrier stands out as a pilot, so there are none.")
    elif given and len(missed := np.setdiff1d(fixed, given)):
        findings.append(
            f"pilot_carriers leaves out {listed('subcarrier', missed)}, scored as data."
        )
    if moving.any():
        findings.append(
            f"{moving.sum()} elements of {listed('symbol', np.flatnonzero(moving.any(axis=1)))} "
            "stand out from the data, and are taken as pilots."
        )
    return content, content.declared | moving, shift, findings


def _check(content: Content, settings: ReferenceSettings, mask: Flags | None) -> None:
    place, (count, size) = settings.reference, content.grid.shape
    if max(place.training_symbols, default=0) >= count:
        raise InputError(f"training_symbols must lie in 0 to {count - 1}.")
    if mask is not None:
        if len(mask) != count:
            advice = f"Set transposed = {'false' if place.transposed else 'true'}."
            raise InputError(
                f"the known mask has {len(mask)} symbols of {mask.shape[1]} subcarriers, and the "
                f"frame has {count} symbols. "
                + (advice if mask.shape[1] == count else "Give it a row for each, training too.")
            )
        beside_data = content.found.bits.any(axis=1, keepdims=True)
        if (silent := (centred(mask, size) & beside_data).any(axis=0) & ~content.used).any():
            raise InputError(
                f"the known mask marks subcarrier {content.bins[silent][0]}, on which nothing is "
                f"sent. Its columns ascend in frequency, with DC in column {mask.shape[1] // 2}."
            )
    if _is_understood(content) or (settings.payload == "unknown" and not content.fits):
        return
    remedy = 'To score held-out pilots in place of the data, set payload = "unknown".'
    if content.fits:
        rows = np.flatnonzero(content.unfit)
        training = sorted({*place.training_symbols, *rows.tolist()})
        raise InputError(
            f"no constellation fits {listed('symbol', rows)} of {place.file}. If that is known to "
            f"the receiver, set training_symbols = {training}; if not, correct symbols."
        )
    if content.is_spread():
        raise InputError(
            f"{place.file} is DFT-spread OFDM (SC-FDMA), whose data cannot be scored. {remedy}"
        )
    raise InputError(
        f"the data subcarriers of {place.file} lie on no known constellation, or too far off it. "
        f"Check fft_size, cyclic_prefix and first_symbol_sample. {remedy}"
    )
