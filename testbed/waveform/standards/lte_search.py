"""LTE cell search: a cell's identity, timing, carrier frequency offset (CFO) and layout.

1. At 1.92 MS/s, correlate with each PSS at each CFO, and add the powers of the half frames at
   each sampling frequency offset (SFO). A PSS that is whole subcarriers off correlates nearly as
   well at another time, so a peak is only a guess.
2. With the PSS as the channel estimate, correlate every SSS at each place where it may lie.
3. Believe only the CRS. With h = received / sent, the products h1 h2* of CRS at a given lag in
   time or frequency have one phase if the cell is there, and random phases if it is not.
4. At the full rate, the same products show which subcarriers and symbols bear CRS.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np

from testbed.arrays import Complexes, Flags, Integers, Reals, phasor, power
from testbed.errors import InputError, TestbedError, argument
from testbed.recordings import Recording, resampled
from testbed.recordings.blind_ofdm import find_ofdm
from testbed.recordings.recording import checked_rate
from testbed.waveform.standards.lte_signals import (
    BANDWIDTHS,
    CELL_IDS,
    CRS_SYMBOLS,
    SPACING_HZ,
    SYNC_BINS,
    crs,
    prefixes,
    pss,
    sss,
)

# Times are in samples at the search's rate, at which the FFT size is 128.
_RATE_HZ = 1.92e6
_FRAME, _HALF, _SLOT = 19200, 9600, 960
_EXCERPT, _EXCERPTS = 6 * _FRAME, 3
_BODIES = np.cumsum(prefixes(128) + 128) - 128  # Where each symbol's CP ends.
_EARLY = 3  # How far into the CP an FFT's window begins.
_CFOS_HZ = np.arange(-40, 41) * SPACING_HZ / 2
_MAX_SFO = 110e-6
_PSS_SYMBOL = {"FDD": 6, "TDD": 16}
_SSS_LEADS = {("FDD", False): 137, ("TDD", False): 412, ("FDD", True): 160, ("TDD", True): 480}

# Lags in CRS symbols and CRS subcarriers. Two long echoes can cancel any one of them.
_LAGS = ((0, 1), (0, 2), (0, 3), (2, -1), (2, 0), (2, 1))
_ALWAYS = (np.arange(40) % 20 <= 4)[:, None]  # The CRS symbols that TDD and MBSFN never take.

# Noise exceeds a `_significance` of x with probability exp(-x).
_SSS_GUESS, _SSS_ALONE, _CRS_IN_BAND = 9, 35, 12
_CRS_GUESS, _CRS_CERTAIN = 18, 36  # For a sum over the six lags: 3e-4 and 1e-10.
_MAX_PEAKS, _MAX_GUESSES = 100, 24
_USABLE_RATE = 0.48  # The highest frequency that a capture can hold, over its rate.
_ROLL_OFF = 0.1  # The least power at the band's edges, over the median.

_TDD_PATTERNS = (  # TS 36.211, table 4.2-2: downlink, special and uplink subframes.
    *("DSUUUDSUUU", "DSUUDDSUUD", "DSUDDDSUDD", "DSUUUDDDDD"),
    *("DSUUDDDDDD", "DSUDDDDDDD", "DSUUUDSUUD"),
)
_DWPTS = (3, 6, 9, 12)  # The shortest downlink part of a special subframe with 1 to 4 CRS symbols.
_MBSFN_SUBFRAMES = {"FDD": (1, 2, 3, 6, 7, 8), "TDD": (3, 4, 7, 8, 9)}


@dataclass(frozen=True)
class Cell:
    """An LTE cell as one recording holds it.

    `resource_blocks` is the widest standard bandwidth that both the cell and the capture hold.
    `downlink` lists the symbols, of a frame's 140, that are surely downlink with their CRS.
    `frame_start` is a radio frame's first sample, by the channel's strongest path.
    If `mirrored`, I and Q are swapped, and `cfo_hz` is that of the conjugated samples.
    `others` are the identities of the other cells seen, strongest first.
    """

    cell_id: int
    duplex: str
    resource_blocks: int
    downlink: tuple[int, ...]
    cfo_hz: float
    frame_start: int
    mirrored: bool
    others: tuple[int, ...]


@dataclass(frozen=True)
class _Sync:
    """A guess at a cell in an excerpt. Its time t is the excerpt's `start` + t (1 + `sfo`)."""

    cell_id: int
    duplex: str
    extended_prefix: bool
    mirrored: bool
    cfo_hz: float
    start: float
    sfo: float
    score: float  # The SSS's significance; once the cell is confirmed, the power of its CRS.


def find_cell(
    recording: Recording,
    rate_hz: float,
    cell_id: int | None = None,
    resource_blocks: int | None = None,
) -> Cell:
    """Find the strongest cell, or `cell_id`, in a recording that was sampled at `rate_hz`.

    It searches the first 60 ms, and failing that the middle and the end.
    """
    rate_hz = checked_rate(rate_hz)
    _check(recording.sample_count, rate_hz, cell_id, resource_blocks)
    recording = replace(recording, sample_rate_hz=rate_hz)
    first, cells = _search(recording, cell_id)

    fft_size = 128 * min(math.ceil(rate_hz / _RATE_HZ - 1e-3), 16)
    room_hz = _USABLE_RATE * rate_hz - abs(cells[0].cfo_hz)
    sizes = [size for size in BANDWIDTHS if size == 6 or 6 * size * SPACING_HZ <= room_hz]
    samples, channels = _read(recording, first, fft_size), {}
    for cell in cells:
        h = _channel(samples, cell, sizes[-1], fft_size)
        channels[cell] = _central(h, max(size for size in sizes if size == 6 or _holds(h, size)))
    cells.sort(key=lambda cell: -_level(channels[cell]))  # The middle alone may lie in a fade.
    sync = next(cell for cell in cells if cell_id in (None, cell.cell_id))
    fits = channels[sync].shape[-1] // 2
    if resource_blocks is not None and resource_blocks > fits:
        cause = "the sample rate holds" if fits == sizes[-1] else "its reference signals show"
        raise TestbedError(
            f"Cell {sync.cell_id} cannot be received over {resource_blocks} resource blocks: "
            f"{cause} {fits}. Give `resource_blocks` as {fits}, or leave it out."
        )
    products = _products(channels[sync])
    live = _live(products)
    starts = sync.start + np.flatnonzero(live[:, 0]) * _FRAME * (1 + sync.sfo)
    start = next(iter(starts[starts > -1]), sync.start % (_FRAME * (1 + sync.sfo)))
    return Cell(
        sync.cell_id,
        sync.duplex,
        int(resource_blocks or fits),
        _downlink(products * live[..., None], sync.duplex),
        sync.cfo_hz,
        max(round((first + start) * rate_hz / _RATE_HZ), 0),
        sync.mirrored,
        tuple(cell.cell_id for cell in cells if cell is not sync),
    )


def _check(count: int, rate_hz: float, cell_id: object, resource_blocks: object) -> None:
    limits = {"cell_id": (cell_id, 0, CELL_IDS - 1), "resource_blocks": (resource_blocks, 6, 100)}
    for name, (value, low, high) in limits.items():
        if value is not None and not (isinstance(value, Integral) and low <= int(value) <= high):
            raise InputError(f"`{name}` is {value!r}; give a whole number from {low} to {high}.")
    if rate_hz < 0.999 * _RATE_HZ:
        raise InputError(
            f"LTE needs a sample rate of at least 1.92 MS/s, not {rate_hz / 1e6:g}; "
            f"check {argument('rate_hz')}."
        )
    if count < round(0.01 * rate_hz):
        raise TestbedError(
            f"The recording is too short: {1e3 * count / rate_hz:.3g} ms at {rate_hz / 1e6:g} "
            "MS/s, and an LTE radio frame is 10 ms. Record 20 ms or more."
        )


def _search(recording: Recording, cell_id: int | None) -> tuple[int, list[_Sync]]:
    """Return the first sample of an excerpt that has the cell, and all the cells there."""
    spare = max(resampled(recording, _RATE_HZ).sample_count - _EXCERPT, 0)
    count = min(1 + math.ceil(spare / _EXCERPT), _EXCERPTS)
    seen: list[_Sync] = []
    for first in np.linspace(0, spare, count, dtype=int).tolist():
        cells = _cells(recording, first, cell_id)
        if sync := _chosen(cells, cell_id):
            # A cell that comes on as the excerpt ends shows too little of its frame.
            live = _live(_products(_channel(_read(recording, first, 128), sync)))
            if first < spare and not live[1:4].any():
                later = min(first + 4 * _FRAME, spare)
                if _chosen(again := _cells(recording, later, cell_id), cell_id):
                    return later, again
            return first, cells
        seen += cells
    raise TestbedError(_absence(recording, cell_id, seen))


def _chosen(cells: list[_Sync], cell_id: int | None) -> _Sync | None:
    return next((c for c in cells if cell_id in (None, c.cell_id) and not c.extended_prefix), None)


def _absence(recording: Recording, cell_id: int | None, seen: list[_Sync]) -> str:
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
    rate_hz, samples = recording.sample_rate_hz or _RATE_HZ, _cleaned(recording.read(0, 1 << 19))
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
    return _cleaned(resampled(recording, scale * _RATE_HZ).read(scale * first, scale * _EXCERPT))


def _cleaned(samples: Complexes) -> Complexes:
    """Remove the DC offset and what is not finite, and scale to a peak of about 1."""
    samples = np.where(np.isfinite(samples), samples, 0)
    samples = _ratio(samples, np.abs(samples).max())
    return samples - samples.mean()


def _without_spurs(samples: Complexes) -> Complexes:
    """Hold the spectrum to 6 dB over its upper quartile, against tones and adjacent channels."""
    from scipy import fft, ndimage

    spectrum = fft.fft(samples)
    level = ndimage.uniform_filter1d(
        power(spectrum).astype(float), len(samples) // 512, mode="wrap"
    )
    limit = 4 * np.quantile(level[np.abs(fft.fftfreq(len(level))) < 0.25], 0.75)
    return fft.ifft(spectrum * np.sqrt(_ratio(limit, np.maximum(level, limit))).astype(np.float32))


def _cells(recording: Recording, first: int, wanted: int | None) -> list[_Sync]:
    """Return the cells in an excerpt, strongest first; or else one with the extended prefix."""
    samples = _without_spurs(_read(recording, first, 128))
    guesses = [*_guesses(samples, False, _CFOS_HZ, 1), *_guesses(samples, True, _CFOS_HZ, 1)]
    if not (cells := _confirmed(samples, guesses, wanted, [])):
        best = max(guesses, key=lambda guess: guess.score, default=None)
        return [best] if best and best.extended_prefix and best.score > _SSS_ALONE else []
    # Neighbours share the CFO to within their Doppler shifts, so look deeper there.
    guesses = list(_guesses(samples, cells[0].mirrored, np.array([cells[0].cfo_hz]), 12))
    # A cell in step with the strongest, as a mast's other sectors are, has its SSS swamped.
    mast = cells[0].cell_id // 3 * 3
    in_step = {mast, mast + 1, mast + 2, mast if wanted is None else int(wanted)}
    guesses += [replace(cells[0], cell_id=n, score=_SSS_ALONE / 2) for n in sorted(in_step)]
    return _confirmed(samples, guesses, wanted, cells)


def _guesses(samples: Complexes, mirrored: bool, cfos_hz: Reals, each: int) -> Iterator[_Sync]:
    """Yield the cells whose SSS lies before one of the `each` best peaks of a PSS and a CFO."""
    samples = samples.conj() if mirrored else samples
    peaks = sorted(_pss_peaks(samples, cfos_hz, each), reverse=True)[:_MAX_PEAKS]
    for _, n_id_2, cfo_hz, time, sfo in peaks:
        folded = _equalised_sss(samples, n_id_2, cfo_hz, time, sfo)
        scores = _ratio(power(folded @ _sss_table(n_id_2)), power(folded).sum(1, keepdims=True))
        for place, column in np.argwhere(scores > _SSS_GUESS).tolist():
            (duplex, extended), (n_id_1, half) = list(_SSS_LEADS)[place], divmod(column, 2)
            start = time - (_BODIES[_PSS_SYMBOL[duplex]] + half * _HALF) * (1 + sfo)
            start -= _FRAME * (1 + sfo) * (start > 0)
            score = scores[place, column]
            yield _Sync(3 * n_id_1 + n_id_2, duplex, extended, mirrored, cfo_hz, start, sfo, score)


def _equalised_sss(
    samples: Complexes, n_id_2: int, cfo_hz: float, time: float, sfo: float
) -> Complexes:
    """Equalise by the PSS at `time` what lies at each of `_SSS_LEADS`, and add the frames.

    The shape is (4, 124): the half frame of `time`, then the other.
    """
    halves = np.arange(math.ceil((len(samples) - time) / _HALF))
    times = time + halves * _HALF * (1 + sfo) - np.array([0, *_SSS_LEADS.values()])[:, None]
    spectra = _limited(_spectra(samples, times, cfo_hz, SYNC_BINS))
    channel = (spectra[0] * pss(n_id_2).conj()) @ (np.abs(SYNC_BINS - SYNC_BINS[:, None]) <= 5)
    equalised = spectra[1:] * channel.conj()
    return np.hstack([equalised[:, half::2].sum(axis=1) for half in (0, 1)])


@cache
def _sss_table(n_id_2: int) -> Complexes:
    """Both halves' SSS for each N_ID1, from subframe 0 and then from 5: shape (124, 2 x 168)."""
    signals = map(sss, range(n_id_2, CELL_IDS, 3))
    return np.array([both[::step].ravel() for both in signals for step in (1, -1)], complex).T


def _pss_peaks(
    samples: Complexes, cfos_hz: Reals, each: int
) -> Iterator[tuple[float, int, float, float, float]]:
    """Yield each peak's height, N_ID2, CFO, time within the first half frame, and SFO."""
    from scipy import fft, ndimage

    count = math.ceil(len(samples) / _HALF)
    # Level the power, or a burst of uplink outshines the PSS.
    level = ndimage.uniform_filter1d(power(samples).astype(float), 128)
    gains = _ratio(1.0, np.sqrt(np.maximum(level, 1e-2 * level.mean()))).astype(np.float32)
    # The drift over the excerpt goes in steps of two samples, so each end errs by half a one.
    steps = round(_MAX_SFO * _HALF * (count - 1) / 2)
    drifts = 2 * np.arange(-steps, steps + 1) / max(count - 1, 1)
    middle, margin, size = (count - 1) / 2, steps + 1, 10240
    shifts = margin + np.rint(np.outer(drifts, np.arange(count) - middle)).astype(int)
    padded = np.pad(samples * gains, (margin, size))
    spectra = fft.fft([padded[half * _HALF :][:size] for half in range(count)])
    for n_id_2 in range(3):
        symbol = np.exp(2j * np.pi * np.outer(np.arange(128), SYNC_BINS) / 128) @ pss(n_id_2)
        matched = fft.fft(symbol, size).conj().astype(np.complex64)
        for cfo_hz in cfos_hz:
            shifted = np.roll(matched, round(cfo_hz / _RATE_HZ * size))
            powers = np.abs(fft.ifft(spectra * shifted, overwrite_x=True)) ** 2
            sums = np.zeros((len(drifts), _HALF), np.float32)
            for total, row in zip(sums, shifts.tolist(), strict=True):
                for half, shift in zip(powers, row, strict=True):
                    total += half[shift : shift + _HALF]
            heights = sums.max(axis=0)
            for _ in range(each):
                time = int(heights.argmax())
                drift = drifts[sums[:, time].argmax()]
                yield heights[time], n_id_2, cfo_hz, time - middle * drift, drift / _HALF
                heights[max(time - 4, 0) : time + 5] = 0


def _confirmed(
    samples: Complexes, guesses: list[_Sync], wanted: int | None, known: list[_Sync]
) -> list[_Sync]:
    """Add to `known` the guesses that their CRS bear out; return them all, strongest first."""
    cells, tested = list(known), 0
    for guess in sorted(guesses, key=lambda guess: (guess.cell_id != wanted, -guess.score)):
        is_known = any((c.cell_id, c.mirrored) == (guess.cell_id, guess.mirrored) for c in cells)
        if is_known or guess.extended_prefix or (tested := tested + 1) > _MAX_GUESSES:
            continue
        if _evidence(samples, guess) > _CRS_GUESS:
            # A neighbour with a weak SSS keeps the strongest cell's CFO, to within 1 kHz.
            reaches = (0,) if known and guess.score < _SSS_ALONE else (5, 1)
            cell = _retuned(samples, _retimed(samples, guess), reaches)
            if _evidence(samples, cell) > _CRS_CERTAIN:
                cells.append(replace(cell, score=_level(_channel(samples, cell))))
    cells.sort(key=lambda cell: -cell.score)
    return [cell for cell in cells if cell.mirrored == cells[0].mirrored]  # Not IQ images.


def _evidence(samples: Complexes, sync: _Sync) -> float:
    """Return the significance of the CRS: of all, or of those that every cell sends."""
    h = _limited(_channel(samples, sync))
    return max(
        sum(_significance(_lagged(part, *lag)) for lag in _LAGS) for part in (h, h * _ALWAYS)
    )


def _retimed(samples: Complexes, sync: _Sync) -> _Sync:
    """Correct the timing and the SFO: find the strongest line in the delay profile over time."""
    h, delays = _limited(_channel(samples, sync)), np.linspace(-3, 3, 121)
    steering = np.exp(2j * np.pi * crs(sync.cell_id, 6)[0][..., None] * delays / 128)
    profiles = power(h.swapaxes(0, 1) @ steering).swapaxes(0, 1).reshape(-1, 4, 121).sum(axis=1)
    times = sync.start + (np.arange(len(profiles)) + 0.5) * _FRAME / 10
    shares = (times / len(samples)).clip(0, 1)[:, None, None]
    ends = np.arange(20, 101)  # The line's places among `delays` at the excerpt's two ends.
    lines = np.rint((1 - shares) * ends[:, None] + shares * ends).astype(int)
    sums = sum(profile[line] for profile, line in zip(profiles, lines, strict=True))
    first, last = delays[ends[list(np.unravel_index(np.argmax(sums), lines.shape[1:]))]]
    sfo = (last - first) / len(samples)
    return replace(sync, start=sync.start * (1 + sfo) + first, sfo=sync.sfo + sfo)


def _retuned(samples: Complexes, sync: _Sync, reaches: tuple[int, ...]) -> _Sync:
    """Correct the CFO. Successive slots give it modulo 2 kHz, and the SSS's phase the rest.

    Each pass tries so many `reaches` of 2 kHz either way.
    """
    period_hz, cfo_hz = _RATE_HZ / _SLOT, sync.cfo_hz
    upright = samples.conj() if sync.mirrored else samples
    time = sync.start + _BODIES[_PSS_SYMBOL[sync.duplex]] * (1 + sync.sfo)
    place = list(_SSS_LEADS).index((sync.duplex, False))
    for reach in reaches:
        h = _limited(_channel(samples, replace(sync, cfo_hz=cfo_hz)))
        turns = np.angle(_lagged(h, 2, 0).sum()) / (2 * np.pi) + np.arange(-reach, reach + 1)
        cfos_hz = cfo_hz + turns * period_hz
        heard = [_equalised_sss(upright, sync.cell_id % 3, f, time, sync.sfo) for f in cfos_hz]
        cfo_hz = float(cfos_hz[np.argmax(np.real(heard)[:, place] @ sss(sync.cell_id).ravel())])
    return replace(sync, cfo_hz=cfo_hz)


def _spectra(
    samples: Complexes,
    times: Reals,
    cfo_hz: float,
    bins: Integers,
    fft_size: int = 128,
) -> Complexes:
    """Return `bins` of the symbols whose CPs end at `times`; zeros for those not in `samples`."""
    from scipy import fft

    scale = fft_size // 128
    firsts = np.rint((times[..., None] - _EARLY) * scale).astype(int)
    inside = (firsts >= 0) & (firsts + fft_size <= len(samples))
    windows = np.lib.stride_tricks.sliding_window_view(samples, fft_size)[(firsts * inside)[..., 0]]
    step_rad = -2 * np.pi * cfo_hz / (scale * _RATE_HZ)
    windows = windows * phasor(step_rad * np.arange(fft_size))
    bins = np.broadcast_to(bins, (*times.shape, bins.shape[-1]))
    phase_rad = (
        step_rad * firsts + 2 * np.pi * bins * (scale * times[..., None] - firsts) / fft_size
    )
    return np.take_along_axis(fft.fft(windows), bins, -1) * phasor(phase_rad) * inside


def _channel(samples: Complexes, sync: _Sync, blocks: int = 6, fft_size: int = 128) -> Complexes:
    """Return h at each CRS, shape (frames, 40, 2 x blocks)."""
    frames = np.arange(math.ceil((len(samples) * 128 / fft_size - sync.start) / _FRAME))
    times = sync.start + (frames[:, None] * _FRAME + _BODIES[CRS_SYMBOLS]) * (1 + sync.sfo)
    bins, values = crs(sync.cell_id, blocks)
    upright = samples.conj() if sync.mirrored else samples
    return _spectra(upright, times, sync.cfo_hz, bins, fft_size) * values.conj()


def _central(h: Any, blocks: int) -> Any:
    return h[..., h.shape[-1] // 2 - blocks :][..., : 2 * blocks]


def _limited(values: Complexes) -> Complexes:
    """Clip each symbol's spurs, and give it unit power, so that no interferer prevails."""
    sizes = np.abs(values)
    values = _ratio(values, np.maximum(sizes, 2 * np.median(sizes, axis=-1, keepdims=True)))
    return _ratio(values, np.sqrt(power(values).mean(axis=-1, keepdims=True)))


def _lagged(h: Complexes, symbols: int, subcarriers: int) -> Complexes:
    """Return h times the conjugate of the h that is this lag before it in the frame, or zero."""
    padded = np.pad(h, ((0, 0), (symbols, 0), (3, 3)))
    return h * padded[:, :40, 3 - subcarriers :][..., : h.shape[-1]].conj()


def _level(h: Complexes) -> float:
    """Return the power of a CRS, free of noise and other cells."""
    products = _lagged(h * _ALWAYS, 2, 0)
    return float(_ratio(abs(products.sum()), np.count_nonzero(products)))


def _products(h: Complexes) -> Complexes:
    """Combine the lags within a symbol: positive on average with CRS; of unit variance without."""
    h = _limited(h)
    products = np.array([_lagged(h, *lag) for lag in _LAGS if lag[0] == 0])
    means = products.mean(axis=(1, 2, 3))
    return np.tensordot(_ratio(means.conj(), np.linalg.norm(means)), products, 1)


def _significance(terms: Complexes) -> float:
    """Return |sum|^2 / sum of |.|^2, which is exponential with mean 1 if the phases are random.

    Frames (the first axis) repeat, interference and all, so they count as one.
    """
    return float(_ratio(abs(terms.sum()) ** 2, power(terms.sum(axis=0)).sum()))


def _ratio(top: Any, bottom: Any) -> Any:
    return top / np.where(bottom > 0, bottom, np.inf)


def _holds(h: Complexes, blocks: int) -> bool:
    """Say whether CRS reach the edges of this bandwidth, and the receiver's filter passes them."""
    h, ring = _central(h, blocks), blocks - BANDWIDTHS[BANDWIDTHS.index(blocks) - 1]
    products = _products(h)
    sides = products[..., :ring], products[..., -ring:]  # One may lie in a fade.
    levels = np.abs(np.convolve(_lagged(h * _ALWAYS, 2, 0).sum(axis=(0, 1)), np.ones(4), "valid"))
    is_passed = levels[[0, -1]].mean() > _ROLL_OFF * np.median(_central(levels, blocks // 2))
    return bool(is_passed) and max(map(_significance, sides)) > _CRS_IN_BAND


def _live(products: Complexes) -> Flags:
    """Mark the CRS symbols that were recorded while the cell was there, shape (frames, 40)."""
    recorded = products.any(axis=-1)
    # Subframes 0 and 5 always bear CRS.
    counts = recorded.reshape(-1, 20)[:, :4].sum(axis=1)
    levels = _ratio(products.real.mean(axis=-1).reshape(-1, 20)[:, :4].sum(axis=1), counts)
    typical = np.average(levels, weights=counts * levels.clip(1e-9))
    spread = np.sqrt(_ratio(0.5, counts * products.shape[-1]))
    there = (counts == 0) | (levels > np.minimum(typical / 3, typical - 6 * spread))
    halves = np.repeat(there & np.append(there[1:], True), 20).reshape(-1, 20)
    halves[:, :4] = there[:, None]
    return halves.reshape(-1, 40)


def _downlink(products: Complexes, duplex: str) -> tuple[int, ...]:
    """Return the symbols of the likeliest layout of uplink, special and MBSFN subframes."""
    along = products.real.mean(axis=-1).reshape(-1, 10, 4)
    heard = products.any(axis=-1).reshape(-1, 10, 4)
    level = along[:, ::5].sum() / max(heard[:, ::5].sum(), 1)
    # The log-likelihood ratio for CRS: a mean of `level`, not 0, with a variance of 1 / 2n.
    llrs = 2 * products.shape[-1] * level * (along - level / 2) * heard
    total, lengths = llrs.sum(axis=0), np.full(10, 14)
    for subframe in _MBSFN_SUBFRAMES[duplex]:
        # A subframe may be MBSFN in only some frames. It keeps the CRS of symbol 0.
        control, rest = llrs[:, subframe, 0], llrs[:, subframe, 1:].sum(axis=1)
        if rest.sum() < -2 or np.any((control > 0) & (rest < -10)):
            lengths[subframe] = 1
    if duplex == "TDD":
        kinds = np.array([list(pattern) for pattern in _TDD_PATTERNS])
        layouts = np.vstack([lengths * (kinds == "D") + n * (kinds == "S") for n in _DWPTS])
        lengths = max(layouts, key=lambda layout: total[CRS_SYMBOLS[:4] < layout[:, None]].sum())
    lengths = lengths * heard.any(axis=(0, 2))
    return tuple(np.flatnonzero(np.arange(14) < lengths[:, None]).tolist())
