"""LTE cell search: a cell's identity, timing, carrier frequency offset (CFO) and layout.

`sync` finds the cells at 1.92 MS/s, and `layout` what the chosen one fills at the full rate.
"""

import math
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from testbed.arrays import Complexes, power
from testbed.errors import InputError, TestbedError, argument
from testbed.recordings import Recording, resampled
from testbed.recordings.blind_ofdm import find_ofdm
from testbed.recordings.recording import checked_rate
from testbed.waveform.standards.lte.layout import downlink_symbols, holds, live_symbols
from testbed.waveform.standards.lte.measures import (
    FRAME,
    RATE_HZ,
    Sync,
    central,
    crs_channel,
    crs_power,
    crs_products,
    ratio,
)
from testbed.waveform.standards.lte.signals import (
    BANDWIDTHS,
    CELL_IDS,
    SPACING_HZ,
)
from testbed.waveform.standards.lte.sync import CFOS_HZ, SSS_ALONE, confirmed, sync_guesses

_EXCERPT, _EXCERPTS = 6 * FRAME, 3
_USABLE_RATE = 0.48  # The highest frequency that a capture can hold, over its rate.


@dataclass(frozen=True)
class LteCell:
    """An LTE cell as one recording holds it.

    `resource_blocks` is the widest standard bandwidth that both the cell and the capture hold.
    `downlink` lists the symbols, of a frame's 140, that are surely downlink with their CRS.
    `frame_start` is a radio frame's first sample, by the channel's strongest path.
    If `mirrored`, I and Q are swapped, and `cfo_hz` is that of the conjugated samples.
    `others` are the identities of the other cells seen, strongest first.
    `port` is the antenna port, 0 or 1, whose CRS arrive stronger.
    """

    cell_id: int
    duplex: str
    resource_blocks: int
    downlink: tuple[int, ...]
    cfo_hz: float
    frame_start: int
    mirrored: bool
    others: tuple[int, ...]
    port: int


def find_cell(
    recording: Recording,
    rate_hz: float,
    cell_id: int | None = None,
    resource_blocks: int | None = None,
) -> LteCell:
    """Find the strongest cell, or `cell_id`, in a recording that was sampled at `rate_hz`.

    It searches the first 60 ms, and failing that the middle and the end.
    """
    rate_hz = checked_rate(rate_hz)
    _check(recording.sample_count, rate_hz, cell_id, resource_blocks)
    recording = replace(recording, sample_rate_hz=rate_hz)
    first, cells = _search(recording, cell_id)

    fft_size = 128 * min(math.ceil(rate_hz / RATE_HZ - 1e-3), 16)
    room_hz = _USABLE_RATE * rate_hz - abs(cells[0].cfo_hz)
    sizes = [size for size in BANDWIDTHS if size == 6 or 6 * size * SPACING_HZ <= room_hz]
    samples, channels = _read(recording, first, fft_size), {}
    for cell in cells:
        h = crs_channel(samples, cell, sizes[-1], fft_size)
        channels[cell] = central(h, max(size for size in sizes if size == 6 or holds(h, size)))
    cells.sort(key=lambda cell: -crs_power(channels[cell]))  # The middle alone may lie in a fade.
    sync = next(cell for cell in cells if cell_id in (None, cell.cell_id))
    fits = channels[sync].shape[-1] // 2
    if resource_blocks is not None and resource_blocks > fits:
        cause = "the sample rate holds" if fits == sizes[-1] else "its reference signals show"
        raise TestbedError(
            f"Cell {sync.cell_id} cannot be received over {resource_blocks} resource blocks: "
            f"{cause} {fits}. Give `resource_blocks` as {fits}, or leave it out."
        )
    products = crs_products(channels[sync])
    live = live_symbols(products)
    starts = sync.start + np.flatnonzero(live[:, 0]) * FRAME * (1 + sync.sfo)
    start = next(iter(starts[starts > -1]), sync.start % (FRAME * (1 + sync.sfo)))
    levels = [
        crs_power(crs_channel(samples, sync, resource_blocks or fits, fft_size, port))
        for port in (0, 1)
    ]
    return LteCell(
        sync.cell_id,
        sync.duplex,
        int(resource_blocks or fits),
        downlink_symbols(products * live[..., None], sync.duplex),
        sync.cfo_hz,
        max(round((first + start) * rate_hz / RATE_HZ), 0),
        sync.mirrored,
        tuple(cell.cell_id for cell in cells if cell is not sync),
        int(np.argmax(levels)),
    )


def _check(count: int, rate_hz: float, cell_id: object, resource_blocks: object) -> None:
    limits = {"cell_id": (cell_id, 0, CELL_IDS - 1), "resource_blocks": (resource_blocks, 6, 100)}
    for name, (value, low, high) in limits.items():
        if value is not None and not (isinstance(value, Integral) and low <= int(value) <= high):
            raise InputError(f"`{name}` is {value!r}; give a whole number from {low} to {high}.")
    if rate_hz < 0.999 * RATE_HZ:
        raise InputError(
            f"LTE needs a sample rate of at least 1.92 MS/s, not {rate_hz / 1e6:g}; "
            f"check {argument('rate_hz')}."
        )
    if count < round(0.01 * rate_hz):
        raise TestbedError(
            f"The recording is too short: {1e3 * count / rate_hz:.3g} ms at {rate_hz / 1e6:g} "
            "MS/s, and an LTE radio frame is 10 ms. Record 20 ms or more."
        )


def _search(recording: Recording, cell_id: int | None) -> tuple[int, list[Sync]]:
    """Return the first sample of an excerpt that has the cell, and all the cells there."""
    spare = max(resampled(recording, RATE_HZ).sample_count - _EXCERPT, 0)
    count = min(1 + math.ceil(spare / _EXCERPT), _EXCERPTS)
    seen: list[Sync] = []
    for first in np.linspace(0, spare, count, dtype=int).tolist():
        cells = _cells(recording, first, cell_id)
        if sync := _chosen(cells, cell_id):
            # A cell that comes on as the excerpt ends shows too little of its frame.
            live = live_symbols(crs_products(crs_channel(_read(recording, first, 128), sync)))
            if first < spare and not live[1:4].any():
                later = min(first + 4 * FRAME, spare)
                if _chosen(again := _cells(recording, later, cell_id), cell_id):
                    return later, again
            return first, cells
        seen += cells
    raise TestbedError(_absence(recording, cell_id, seen))


def _chosen(cells: list[Sync], cell_id: int | None) -> Sync | None:
    return next((c for c in cells if cell_id in (None, c.cell_id) and not c.extended_prefix), None)


def _absence(recording: Recording, cell_id: int | None, seen: list[Sync]) -> str:
    for cell in seen:
        if cell.extended_prefix and cell_id in (None, cell.cell_id):
            return (
                f"LTE cell {cell.cell_id} seems to use the extended cyclic prefix, and only the "
                "normal one can be received. Record another cell."
            )
    if there := dict.fromkeys(str(cell.cell_id) for cell in seen if not cell.extended_prefix):
        return (
            f"LTE cell {cell_id} was not found; the recording has {', '.join(there)}. "
            "Give one of those as `cell_id`, or leave it out for the strongest."
        )
    rate_hz, samples = recording.sample_rate_hz or RATE_HZ, _cleaned(recording.read(0, 1 << 19))
    advice = (
        f"Check {argument('rate_hz')} and the sample format, and tune to within 300 kHz of the "
        "centre of a downlink."
    )
    if not samples.any():
        advice = "The recording begins with constant samples; check the radio and its gain."
    elif ofdm := find_ofdm(samples):
        lte_rate_hz = ofdm.fft_samples * SPACING_HZ
        is_like_lte = abs(ofdm.symbol_samples / ofdm.fft_samples - 15 / 14) < 0.005
        if is_like_lte and abs(lte_rate_hz / rate_hz - 1) > 0.005:
            advice = (
                f"It holds OFDM that would be LTE's at about {lte_rate_hz / 1e6:.3g} MS/s; "
                f"check {argument('rate_hz')}."
            )
    return f"No LTE cell was found at {rate_hz / 1e6:g} MS/s. {advice}"


def _read(recording: Recording, first: int, fft_size: int) -> Complexes:
    scale = fft_size // 128
    return _cleaned(resampled(recording, scale * RATE_HZ).read(scale * first, scale * _EXCERPT))


def _cleaned(samples: Complexes) -> Complexes:
    """Remove the DC offset and what is not finite, and scale to a peak of about 1."""
    samples = np.where(np.isfinite(samples), samples, 0)
    samples = ratio(samples, np.abs(samples).max())
    return samples - samples.mean()


def _without_spurs(samples: Complexes) -> Complexes:
    """Hold the spectrum to 6 dB over its upper quartile, against tones and adjacent channels."""
    from scipy import fft, ndimage

    spectrum = fft.fft(samples)
    level = ndimage.uniform_filter1d(
        power(spectrum).astype(float), len(samples) // 512, mode="wrap"
    )
    limit = 4 * np.quantile(level[np.abs(fft.fftfreq(len(level))) < 0.25], 0.75)
    return fft.ifft(spectrum * np.sqrt(ratio(limit, np.maximum(level, limit))).astype(np.float32))


def _cells(recording: Recording, first: int, wanted: int | None) -> list[Sync]:
    """Return the cells in an excerpt, strongest first; or else one with the extended prefix."""
    samples = _without_spurs(_read(recording, first, 128))
    guesses = [*sync_guesses(samples, False, CFOS_HZ, 1), *sync_guesses(samples, True, CFOS_HZ, 1)]
    if not (cells := confirmed(samples, guesses, wanted, [])):
        best = max(guesses, key=lambda guess: guess.score, default=None)
        return [best] if best and best.extended_prefix and best.score > SSS_ALONE else []
    # Neighbours share the CFO to within their Doppler shifts, so look deeper there.
    guesses = list(sync_guesses(samples, cells[0].mirrored, np.array([cells[0].cfo_hz]), 12))
    # A cell in step with the strongest, as a mast's other sectors are, has its SSS swamped.
    mast = cells[0].cell_id // 3 * 3
    in_step = {mast, mast + 1, mast + 2, mast if wanted is None else int(wanted)}
    guesses += [replace(cells[0], cell_id=n, score=SSS_ALONE / 2) for n in sorted(in_step)]
    return confirmed(samples, guesses, wanted, cells)
